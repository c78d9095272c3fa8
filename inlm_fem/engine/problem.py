"""The equation F(x) = y with its inner products and bounds, and F evaluated at one point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from inlm_fem.engine.arrays import Array, finite_vector, real_array
from inlm_fem.engine.metrics import (
    AdaptiveMetric,
    DiagonalMetric,
    Metric,
    MetricLike,
    as_metric,
    norm,
)
from inlm_fem.support.errors import EvaluationError, InputError


@runtime_checkable
class Operator(Protocol):
    """A LinearOperator, or what SciPy can make one of."""

    def matvec(self, x: Array, /) -> Array: ...


JacobianLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | Operator
Model = Callable[[Array], tuple[ArrayLike, JacobianLike]]
Bounds = tuple[ArrayLike | None, ArrayLike | None]


@dataclass
class Cost:
    """Calls of the model, and products with a Jacobian or its transpose."""

    evaluations: int = 0
    applications: int = 0


class Jacobian:
    """F'(x) in any accepted form, with its products counted."""

    def __init__(self, given: Any, shape: tuple[int, int], cost: Cost) -> None:
        self.shape = shape
        self.is_sparse = sparse.issparse(given)
        self.is_dense = isinstance(given, np.ndarray) or not (
            self.is_sparse or isinstance(given, Operator)
        )
        self._given: Array | sparse.sparray | LinearOperator = given
        if self.is_dense:
            self._given = _dense(given, shape)
        if tuple(self._given.shape) != shape:
            raise InputError(
                f"the model's Jacobian has shape {self._given.shape}; "
                f"{shape[0]} data and {shape[1]} unknowns need {shape}"
            )
        self._operator = aslinearoperator(self._given)
        self._cost = cost

    def apply(self, direction: Array) -> Array:
        self._cost.applications += 1
        return np.asarray(self._operator.matvec(direction), dtype=float)

    def transpose(self, weights: Array) -> Array:
        self._cost.applications += 1
        return self._transposed(weights)

    def _transposed(self, weights: Array) -> Array:
        try:
            return np.array(self._operator.rmatvec(weights), dtype=float)
        except NotImplementedError as error:
            raise InputError("the model's Jacobian needs rmatvec, its transpose") from error

    def to_dense(self) -> Array:
        self._cost.applications += min(self.shape)
        if self.is_dense:
            return self._given
        if isinstance(self._given, sparse.sparray | sparse.spmatrix):
            return self._given.toarray()
        rows, columns = self.shape
        # SciPy's own block products pass (n, 1) arrays, which users' functions seldom expect.
        kind = type(self._operator)
        takes_blocks = not kind.__module__.startswith("scipy.") and "_rmatmat" in vars(kind)
        if rows < columns and takes_blocks:
            return self._operator.rmatmat(np.eye(rows)).T
        if rows < columns:
            return np.array([self._transposed(unit) for unit in np.eye(rows)])
        return np.column_stack([self._operator.matvec(unit) for unit in np.eye(columns)])


def _dense(given: ArrayLike, shape: tuple[int, int]) -> Array:
    matrix = real_array(given, "the model's Jacobian")
    if not np.isfinite(matrix).all():
        raise EvaluationError("the Jacobian is not finite")
    is_flat = matrix.ndim < 2 and 1 in shape and matrix.size == max(shape)
    return matrix.reshape(shape) if is_flat else matrix


@dataclass(frozen=True)
class Point:
    x: Array
    residual: Array  # y - F(x)
    residual_norm: float
    jacobian: Jacobian


def call_model(model: Model, x: Array, cost: Cost) -> tuple[Array, Jacobian]:
    """F(x) and F'(x), checked. Every way in which arithmetic fails is an EvaluationError."""
    cost.evaluations += 1
    try:
        # Overflow at a wild trial point is expected, and answered by a shorter step.
        with np.errstate(all="ignore"):
            output = model(x.copy())
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise EvaluationError(str(error)) from error
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise InputError("the model must return the pair (value, jacobian)")
    value = np.atleast_1d(real_array(output[0], "the model's value"))
    if value.ndim != 1:
        raise InputError(f"the model's value must be a vector, but has shape {value.shape}")
    if not np.isfinite(value).all():
        raise EvaluationError(f"entry {np.argmin(np.isfinite(value))} of its value is not finite")
    return value, Jacobian(output[1], (value.size, x.size), cost)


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
        self.lower, self.upper = _limits(bounds, size)
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.x_metric_given = x_metric is not None
        self.x_metric = as_metric(x_metric, size, "x_metric")
        self.y_metric = as_metric(y_metric, self.data.size, "y_metric")
        self.data_norm = norm(self.y_metric, self.data)
        self.cost = Cost()

    def evaluate(self, x: Array) -> Point:
        value, jacobian = call_model(self.model, x, self.cost)
        if value.size != self.data.size:
            raise InputError(f"the model gives {value.size} values, but data has {self.data.size}")
        with np.errstate(all="ignore"):
            residual = self.data - value
            residual_norm = norm(self.y_metric, residual)
        if not np.isfinite(residual_norm):
            raise EvaluationError("the residual overflows")
        return Point(x, residual, residual_norm, jacobian)

    def attempt(self, x: Array) -> Point | None:
        try:
            return self.evaluate(x)
        except EvaluationError:
            return None

    def metric_at(self, x: Array) -> Metric:
        metric = self.x_metric
        return metric.adapt(x) if isinstance(metric, AdaptiveMetric) else metric

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper) if self.bounded else x

    def mobility(self, x: Array, descent: Array, metric: Metric) -> Array | None:
        """0 where x lies on a bound and descent points out, else up to 1. None if unbounded."""
        if not self.bounded:
            return None
        held = ((x <= self.lower) & (descent <= 0)) | ((x >= self.upper) & (descent >= 0))
        spread, pull = np.ptp(x), np.abs(descent)
        if isinstance(metric, DiagonalMetric) or spread == 0 or not pull.any():
            return np.where(held, 0.0, 1.0)
        # Under a smoothing metric it fades in, or the step would jump where the held part ends.
        gap = np.minimum(x - self.lower, self.upper - x)
        return ~held * np.minimum(1, gap / (0.05 * spread) + pull / (2 * pull.mean()))


def _limits(bounds: Bounds | None, size: int) -> tuple[Array, Array]:
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError) as error:
        raise InputError("bounds must be the pair (lower, upper)") from error
    lower = _limit(-np.inf if lower is None else lower, size, "the lower bound")
    upper = _limit(np.inf if upper is None else upper, size, "the upper bound")
    crossed = np.flatnonzero(lower > upper)
    if crossed.size:
        i = crossed[0]
        raise InputError(f"bounds: lower {lower[i]:g} exceeds upper {upper[i]:g} at entry {i}")
    return lower, upper


def _limit(given: ArrayLike, size: int, name: str) -> Array:
    limit = real_array(given, name)
    if limit.shape not in ((), (size,)) or np.isnan(limit).any():
        raise InputError(f"{name} must be one number or {size} numbers, none of them NaN")
    return np.broadcast_to(limit, size)
