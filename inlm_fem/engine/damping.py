"""The damping: as given, or falling from the operator's norm as fast as the linearisation holds."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import DiagonalMetric
from inlm_fem.engine.problem import Point
from inlm_fem.engine.settings import Settings, as_schedule

# The first damping over |A|^2, and the most that it falls by in one step.
BRISK = (0.01, 10.0)
# Inertia that the user has fixed would overshoot after brisk steps.
GENTLE = (1.0, 2.0)
# The agreement below which a step is rejected, below which the trust region shrinks, and above
# which it grows.
_LENIENT, _STRICT = (0.0, 0.25, 0.7), (0.7, 0.78, 0.9)


@dataclass
class DampingState:
    least: float | None = None  # the least damping of the next step
    radius: float = np.inf  # of the trust region
    sizes: Array | None = None  # of the parameters, for the relative metric


class Damping:
    """Unless it is given: a geometric fall, held up where the step would leave a trust region."""

    def __init__(self, settings: Settings, memory: Memory) -> None:
        self.state = memory.keep("damping", DampingState())
        self.given = None if settings.damping is None else as_schedule(settings.damping, "damping")
        self._first, self._fall = GENTLE if settings.has_fixed_inertia else BRISK

    def propose(self, linearised: Linearised, iteration: int) -> float:
        if self.given:
            return self.given(iteration)
        scale, radius = linearised.operator_norm_squared, self.state.radius
        damping = max(self.state.least or self._first * scale, EPSILON**2 * scale)
        # Newton's method on 1 / |s|, which is nearly linear in the damping.
        for _ in range(30):
            squares = linearised.coefficients(damping) ** 2
            length = np.sqrt(squares.sum())
            if length <= 1.05 * radius:
                break
            slope = (squares / (linearised.eigenvalues + damping)).sum()
            damping += length**2 / slope * (length / radius - 1)
        return float(damping)

    def accepts(self, damping: float, length: float, agreement: float, *, strictly: bool) -> bool:
        """Judge a step, and learn from it. `agreement` is actual over predicted gain."""
        state = self.state
        least, poor, good = _STRICT if strictly else _LENIENT
        if agreement < poor:
            state.radius = length * (0.5 if agreement > -1 else 0.25)
        elif agreement > good:
            state.radius = max(state.radius, 2 * length)
        if agreement > least:
            state.least = damping / self._fall
        return agreement > least

    def trusts(self, length: float) -> bool:
        return length <= self.state.radius

    def relative_metric(self, point: Point, jacobian: Array) -> DiagonalMetric:
        """Measures each parameter against its own recent size, so that a fit is free of units.

        Scaling by the Jacobian's columns instead lets a parameter of little effect run away.
        """
        columns = np.linalg.norm(jacobian, axis=0)
        # The change that would explain the whole residual: the only scale of a parameter at zero.
        reach = point.residual_norm / np.where(columns > 0, columns, np.inf)
        state = self.state
        sizes = np.maximum(np.abs(point.x), 0.0 if state.sizes is None else 0.7 * state.sizes)
        # A parameter next to zero must grow, or rounding would hide it from the step.
        visible = np.maximum(sizes, np.minimum(1e-10 * reach, 1e6 * sizes))
        sizes = state.sizes = np.where(sizes > 0, visible, reach)
        if state.radius == np.inf:
            state.radius = 1.0
        return DiagonalMetric(np.clip(np.where(sizes > 0, sizes, 1.0), 1e-100, 1e100) ** -2)
