"""Robust losses: each residual r is shrunk until its square is scale^2 rho((r / scale)^2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.jacobian import Jacobian
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import DiagonalMetric, norm
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.support.errors import InputError


class Shape(NamedTuple):
    """Functions of z = (r / scale)^2."""

    share: Callable[[Array], Array]  # rho(z) / z
    weight: Callable[[Array], Array]  # rho'(z)
    stiffness: Callable[[Array], Array]  # rho'(z) + 2 z rho''(z)
    width: float  # the scale in standard deviations: 95 % efficient for Gaussian noise


def _huber_weight(z: Array) -> Array:
    return np.maximum(z, 1) ** -0.5


LOSSES = {
    "huber": Shape(
        lambda z: _huber_weight(z) * (2 - _huber_weight(z)),
        _huber_weight,
        lambda z: np.where(z <= 1, 1.0, 0.0),
        1.345,
    ),
    "soft_l1": Shape(
        lambda z: 2 / (1 + np.sqrt(1 + z)),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
        1.287,
    ),
    "cauchy": Shape(
        lambda z: np.log1p(z) / z,
        lambda z: 1 / (1 + z),
        lambda z: (1 - z) / (1 + z) / (1 + z),
        2.385,
    ),
}
_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable


@dataclass
class LossState:
    scale: float | None = None


class Loss:
    """A stage of the problem. Its scale starts wide, and narrows each time the fit has settled.

    A narrow scale from the start would take all that the start misses for outliers.
    """

    def __init__(self, name: str, problem: Problem, memory: Memory) -> None:
        if not isinstance(name, str) or name not in LOSSES:
            raise InputError(f"loss must be one of {', '.join(LOSSES)}, or None, not {name!r}")
        if not isinstance(problem.y_metric, DiagonalMetric):
            raise InputError("loss judges each reading alone, so y_metric must be a vector")
        self.state = memory.keep("loss", LossState())
        self._shape, self._metric, self._cost = LOSSES[name], problem.y_metric, problem.cost

    def __call__(self, point: Point) -> Point:
        if self.state.scale is None:
            wide = max(self._scale(point, 0.75), 5 * self._scale(point, 0.5))
            self.state.scale = min(self._scale(point, 0.9), wide)
        squares = self._squares(point)
        shrink = np.sqrt(self._shape.share(squares))
        residual = shrink * point.residual
        jacobian = self._weighted(point.jacobian, self._shape.weight(squares) / shrink)
        return Point(point.x, residual, norm(self._metric, residual), jacobian, point)

    def narrows(self, point: Point) -> bool:
        """Adopt the scale of these residuals, if it is clearly less."""
        scale = self._scale(point, 0.5)
        if scale >= 0.98 * (self.state.scale or np.inf):
            return False
        self.state.scale = scale
        return True

    def squares(self, point: Point) -> float:
        """What stands in for the sum of squares in the covariance, by Huber's formula."""
        z = self._squares(point)
        pulls, stiffness = self._shape.weight(z) * point.residual, self._shape.stiffness(z)
        mean = max(float(stiffness.mean()), 1 / z.size)
        correction = 1 + point.x.size / z.size * float(stiffness.var()) / mean**2
        return (correction * norm(self._metric, pulls) / mean) ** 2

    def _squares(self, point: Point) -> Array:
        ratios = np.sqrt(self._metric.weights) * np.abs(point.residual) / (self.state.scale or 1.0)
        return np.clip(ratios, 1e-100, 1e100) ** 2

    def _scale(self, point: Point, quantile: float) -> float:
        sizes = np.sort(np.sqrt(self._metric.weights) * np.abs(point.residual))
        # The fit can make as many residuals vanish as it has parameters, whatever the noise.
        free = sizes[min(point.x.size - 1, sizes.size // 4) :]
        deviation = np.quantile(free, quantile, method="lower") / _MEDIAN_DEVIATION
        # Most readings may be met exactly, and a scale of zero would end all descent.
        return float(self._shape.width * max(deviation, 1e-9 * sizes[-1], 1e-150))

    def _weighted(self, jacobian: Jacobian, factors: Array) -> Jacobian:
        inner = jacobian.uncounted()

        def make() -> Array | LinearOperator:
            if inner.is_dense:
                return factors[:, None] * inner.to_dense()
            return LinearOperator(
                inner.shape,
                lambda direction: factors * inner.apply(direction),
                lambda weights: inner.transpose(factors * weights),
                dtype=float,
            )

        return Jacobian(make, inner.shape, self._cost, is_dense=inner.is_dense)
