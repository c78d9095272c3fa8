"""The damping: as given, or falling from the operator's norm as fast as the linearisation holds."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import AdaptiveMetric, Metric
from inlm_fem.engine.settings import Settings, as_schedule

# The first damping over |A|^2, and the most that it falls by in one step.
BRISK = (0.01, 10.0)
# Inertia that the user has fixed would overshoot after brisk steps.
GENTLE = (1.0, 2.0)
# Each step renews a metric that adapts, so shorter steps give sharper edges.
_ADAPTING_FALL = 5.0
# The agreement below which a step is rejected, below which the trust region shrinks, and above
# which it grows.
_LENIENT, _STRICT = (0.0, 0.25, 0.7), (0.7, 0.78, 0.9)
# In a fit, a step that was predicted this well lets the damping fall by that much.
_EXACT, _LEAP = 0.02, 1000.0
_PENALTY_SHARE = 0.1


@dataclass
class DampingState:
    least: float | None = None  # the least damping of the next step
    radius: float = np.inf  # of the trust region


class Damping:
    """Unless it is given: a geometric fall, held up where the step would leave a trust region."""

    def __init__(self, settings: Settings, memory: Memory, metric: Metric) -> None:
        self.state = memory.keep("damping", DampingState())
        self.given = None if settings.damping is None else as_schedule(settings.damping, "damping")
        self._first, self._fall = GENTLE if settings.has_fixed_inertia else BRISK
        if settings.regularising and isinstance(metric, AdaptiveMetric):
            self._fall = min(self._fall, _ADAPTING_FALL)
        self._penalty, self._leaps = settings.penalty or 0.0, settings.is_automatic_fit

    def propose(self, linearised: Linearised, iteration: int) -> float:
        if self.given:
            return self.given(iteration)
        scale, radius = linearised.operator_norm_squared, self.state.radius
        damping = max(self.state.least or self._first * scale, EPSILON**2 * scale)
        if not linearised.complete:
            # Much less than the penalty would hardly change the step, but ask more of CG.
            damping = max(damping, _PENALTY_SHARE * self._penalty)
        # Newton's method on 1 / |s|, which is nearly linear in the damping.
        for _ in range(30):
            squares = linearised.coefficients(damping) ** 2
            length = np.sqrt(squares.sum())
            if length <= 1.05 * radius:
                break
            slope = (squares / length**2 / (linearised.eigenvalues + damping)).sum()
            damping += (length / radius - 1) / slope
        return float(damping)

    def accepts(
        self, linearised: Linearised, damping: float, agreement: float, *, strictly: bool
    ) -> bool:
        """Judge a step, and learn from it. `agreement` is actual over predicted gain."""
        state, length = self.state, float(linearised.step_norm(damping))
        least, poor, good = _STRICT if strictly else _LENIENT
        if agreement < poor:
            state.radius = length * (0.5 if agreement > -1 else 0.25)
        elif agreement > good:
            state.radius = max(state.radius, 2 * length)
        if agreement > least:
            leaps = self._leaps and linearised.complete and abs(agreement - 1) < _EXACT
            state.least = damping / (_LEAP if leaps else self._fall)
        return agreement > least

    def trusts(self, length: float) -> bool:
        return length <= self.state.radius

    def limit_first_step(self, length: float) -> None:
        if self.state.radius == np.inf:
            self.state.radius = length
