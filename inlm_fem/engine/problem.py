"""The equation F(x) = y with its inner products and bounds, and F evaluated at one point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from inlm_fem.engine.arrays import Array, finite_vector, real_array
from inlm_fem.engine.bounds import Bounds, limits
from inlm_fem.engine.differences import ERROR, differences
from inlm_fem.engine.jacobian import Cost, Jacobian, JacobianLike, as_jacobian
from inlm_fem.engine.metrics import (
    AdaptiveMetric,
    DiagonalMetric,
    Metric,
    MetricLike,
    as_metric,
    norm,
)
from inlm_fem.support.errors import EvaluationError, InputError

Model = Callable[[Array], tuple[ArrayLike, JacobianLike] | ArrayLike]


@dataclass(frozen=True)
class Point:
    x: Array
    residual: Array  # y - F(x)
    residual_norm: float
    jacobian: Jacobian
    source: "Point | None" = None  # what a loss or a penalty made this of

    @property
    def plain(self) -> "Point":
        """With the residual of the readings, as they are."""
        return self.source or self


def call_model(
    model: Model, x: Array, cost: Cost, rows: int | None = None
) -> tuple[Array, Jacobian | None]:
    """F(x), and F'(x) if given. Every way in which arithmetic fails is an EvaluationError."""
    cost.evaluations += 1
    try:
        # Overflow at a wild trial point is expected, and answered by a shorter step.
        with np.errstate(all="ignore"):
            output: object = model(x.copy())
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise EvaluationError(str(error)) from error
    given = None
    if isinstance(output, tuple | list) and len(output) == 2:
        is_two_values = rows == 2 and np.ndim(output[0]) == np.ndim(output[1]) == 0
        output, given = (output, None) if is_two_values else output
    if output is None:
        raise InputError("the model must return its value, or the pair (value, jacobian)")
    if isinstance(output, np.ma.MaskedArray):
        output = np.where(output.mask, np.nan, output.data)  # numpy.ma masks where others give NaN
    value = np.atleast_1d(real_array(output, "the model's value"))
    if value.ndim != 1:
        raise InputError(f"the model's value must be a vector, but has shape {value.shape}")
    if not np.isfinite(value).all():
        raise EvaluationError(f"entry {np.argmin(np.isfinite(value))} of its value is not finite")
    return value, None if given is None else as_jacobian(given, (value.size, x.size), cost)


class Problem:
    def __init__(
        self,
        model: Model,
        data: ArrayLike,
        size: int,
        bounds: Bounds | None,
        x_metric: MetricLike | None,
        y_metric: MetricLike | None,
    ) -> None:
        self.model = model
        self.data = finite_vector(data, "data")
        self.lower, self.upper = limits(bounds, size)
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.x_metric_given = x_metric is not None
        self.x_metric = as_metric(x_metric, size, "x_metric")
        self.y_metric = as_metric(y_metric, self.data.size, "y_metric")
        self.data_norm = norm(self.y_metric, self.data)
        self.is_penalised = False
        self.cost = Cost()
        # A loss and a penalty each turn a point into one of the problem that they stand for.
        self.stages: tuple[Callable[[Point], Point], ...] = ()
        self._readings, self._weights = self.data, self.y_metric

    def evaluate(self, x: Array) -> Point:
        value, jacobian = self._call(x)
        if jacobian is None:
            make = partial(
                differences, lambda x: self._call(x)[0], x, value, self.lower, self.upper
            )
            jacobian = Jacobian(make, (value.size, x.size), self.cost, is_dense=True, error=ERROR)
        with np.errstate(all="ignore"):
            residual = self._readings - value
            point = Point(x, residual, norm(self._weights, residual), jacobian)
        if not np.isfinite(point.residual_norm):
            raise EvaluationError("the residual overflows")
        return self.staged(point)

    def staged(self, plain: Point) -> Point:
        return reduce(lambda point, stage: stage(point), self.stages, plain)

    def _call(self, x: Array) -> tuple[Array, Jacobian | None]:
        rows = self._readings.size
        value, jacobian = call_model(self.model, x, self.cost, rows)
        if value.size != rows:
            raise InputError(f"the model gives {value.size} values, but data has {rows}")
        return value, jacobian

    def attempt(self, x: Array) -> Point | None:
        try:
            return self.evaluate(x)
        except EvaluationError:
            return None

    def metric_at(self, x: Array) -> Metric:
        metric = self.x_metric
        # A penalty is one fixed norm, in which its steps are best measured too.
        if isinstance(metric, AdaptiveMetric) and not self.is_penalised:
            return metric.adapt(x)
        return metric

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def mobility(self, x: Array, descent: Array, metric: Metric) -> Array | None:
        """0 where x lies on a bound and descent points out, else up to 1. None if unbounded."""
        if not self.bounded:
            return None
        held = ((x <= self.lower) & (descent <= 0)) | ((x >= self.upper) & (descent >= 0))
        spread, pull = np.ptp(x), np.abs(descent)
        if isinstance(metric, DiagonalMetric) or self.is_penalised or spread == 0 or not pull.any():
            return np.where(held, 0.0, 1.0)
        # Under a smoothing metric it fades in, or the step would jump where the held part ends.
        gap = np.minimum(x - self.lower, self.upper - x)
        return ~held * np.minimum(1, gap / (0.05 * spread) + pull / (2 * pull.mean()))
