"""Stopping rules. A rule sees each iterate, and may hold the next step back or end the run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import norm
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import REASONS, Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State


@dataclass(frozen=True)
class Situation:
    """What is known before the step from w_k."""

    state: State
    point: Point
    linearised: Linearised
    # The damping rule's wish. It may change while a Krylov space grows.
    proposed: Callable[[], float]


def misfit_rounding(problem: Problem, point: Point) -> float:
    """Changes of |r|^2 below this are lost in the rounding of F(x) - y."""
    return 16 * EPSILON * point.residual_norm * (problem.data_norm + point.residual_norm)


def resolution(problem: Problem, now: Situation) -> float:
    """The size of the terms in F(x) - y, to which its errors are relative. The data may be zero."""
    jacobian, x = now.point.jacobian, now.point.x
    sizes = np.abs(x) + 1e-3 * np.abs(now.state.start)  # a root may lie at zero
    if jacobian.is_formed:
        terms = np.abs(jacobian.to_dense()) @ sizes
    else:
        terms = jacobian.apply(sizes * np.sign(np.sin(np.arange(1, x.size + 1) ** 1.5)))
    return problem.data_norm + norm(problem.y_metric, terms)


@dataclass
class ConvergenceState:
    gain: float = np.inf  # that the last step promised, if the misfit was too coarse to show it
    distance: float = np.inf  # from a penalised minimum, as the gain of an undamped step


class Convergence:
    """Iterate to a minimum of the misfit. The other rules stop sooner."""

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        self.problem = problem
        self.settings = settings
        self._last = memory.keep("convergence", ConvergenceState())

    def check(self, state: State) -> None:
        """Raise Stop if the run ends at this iterate."""
        is_exact = state.residual_norm <= 2 * EPSILON * self.problem.data_norm
        if is_exact and not self.settings.penalty:
            raise Stop(self.reason_at_minimum(state))

    def restrain(self, now: Situation) -> float:
        """The next step's damping, no less than the proposed one; or Stop."""
        damping = now.linearised.resolve(now.proposed)
        gain, rounding = float(now.linearised.gain(0.0)), misfit_rounding(self.problem, now.point)
        # Steps too small to show in the misfit still add digits, for as long as they shrink.
        shrinking = 1e-6 * rounding < gain < 0.99 * self._last.gain
        if (gain <= rounding and not shrinking) or self._has_arrived(now, gain):
            raise Stop(self.reason_at_minimum(now.state))
        self._last.gain = gain if gain <= rounding else np.inf
        return damping

    def _has_arrived(self, now: Situation, gain: float) -> bool:
        """Whether an undamped step, which would gain this much, is not worth an evaluation."""
        linearised, point = now.linearised, now.point
        is_slight = gain <= 1e-12 * point.residual_norm**2
        if self.settings.penalty and not self.settings.cg_steps:
            # A mode needs few digits. More are taken while they come quickly.
            is_slow, self._last.distance = gain > self._last.distance / 10, gain
            if is_slight or (is_slow and gain <= 1e-8 * point.residual_norm**2):
                return True
        if not linearised.complete:
            return False  # without a penalty to bound the spectrum, CG can miss most of the gain
        if point.residual_norm <= 2 * EPSILON * resolution(self.problem, now):
            return True
        digits = 1e-9 + 100 * point.plain.jacobian.error
        return is_slight and bool(np.all(np.abs(linearised.step(0.0)) <= digits * np.abs(point.x)))

    def reason_at_minimum(self, state: State) -> str:
        """The reason to give when no step is left to take."""
        return "converged"

    def message(self, reason: str) -> str:
        return REASONS[reason].message

    def estimated_noise_level(self) -> float | None:
        """By the data alone, whatever was given."""
        return None

    def noise_level(self, residual_norm: float) -> float | None:
        """As given, or as estimated."""
        given = self.settings.noise_level
        if isinstance(given, str):  # with a penalty
            return residual_norm
        return None if given is None else float(given)
