"""A metric that measures each parameter against its own size, so that a fit is free of units."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import DiagonalMetric, Metric
from inlm_fem.engine.problem import Point

_FEW = 10


def are_parameters(start: Array, jacobian: Array) -> bool:
    """Whether the unknowns have units of their own, unlike the values of one field.

    A field's Euclidean norm is what regularises it. So parameters must be few, or else have effects
    of very unlike size that the sizes of their starts even out.
    """
    rows, size = jacobian.shape
    return (size <= _FEW and rows > size) or _evens_out(start, jacobian)


def _evens_out(start: Array, jacobian: Array) -> bool:
    columns = np.linalg.norm(jacobian, axis=0)
    known = (columns > 0) & (start != 0)
    if 2 * known.sum() < start.size:
        return False
    effects, sizes = np.log10(columns[known]), np.log10(np.abs(start[known]))
    return bool(np.ptp(effects) > 2 and np.std(effects + sizes) < 0.6 * np.std(effects))


@dataclass
class ScalingState:
    sizes: Array | None = None
    largest_residual: float = 0.0


class Scaling:
    """Scaling by the Jacobian's columns instead would let a parameter of little effect run away."""

    def __init__(self, memory: Memory) -> None:
        self.state = memory.keep("scaling", ScalingState())

    @property
    def is_in_use(self) -> bool:
        return self.state.sizes is not None

    def metric(self, point: Point, jacobian: Array) -> Metric:
        columns, recent = np.linalg.norm(jacobian, axis=0), self.state.sizes
        # The change that would explain the whole residual: the only scale of a parameter at zero.
        reach = point.residual_norm / np.where(columns > 0, columns, np.inf)
        sizes = np.maximum(np.abs(point.x), 0.0 if recent is None else 0.7 * recent)
        # A parameter next to zero must grow, or rounding would hide it from the step.
        visible = np.maximum(sizes, np.minimum(1e-10 * reach, 1e6 * sizes))
        sizes = self.state.sizes = np.where(sizes > 0, visible, reach)
        # Nor may it be left behind by the others, as a logarithm that passes zero would be.
        sizes = np.maximum(sizes, np.minimum(1e-3 * reach, 100 * sizes))
        # A date, say, is far larger than the changes over which the model is linear in it.
        largest = self.state.largest_residual = max(
            self.state.largest_residual, point.residual_norm
        )
        sizes = sizes / np.maximum(1.0, sizes * columns / (100 * largest or 1.0))
        return DiagonalMetric(np.clip(np.where(sizes > 0, sizes, 1.0), 1e-100, 1e100) ** -2)
