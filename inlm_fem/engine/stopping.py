"""Stopping rules. A rule sees each iterate, and may hold the next step back or end the run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import Stop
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


@dataclass
class ConvergenceState:
    gain: float = np.inf  # that the last step promised, if the misfit was too coarse to show it


class Convergence:
    """Iterate to a minimum of the misfit. The other rules stop sooner."""

    needs_spectrum = False

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        self.problem = problem
        self.settings = settings
        self._last = memory.keep("convergence", ConvergenceState())

    def check(self, state: State) -> None:
        """Raise Stop if the run ends at this iterate."""
        if state.residual_norm <= 2 * EPSILON * self.problem.data_norm:
            raise Stop(self.reason_at_minimum(state))

    def restrain(self, now: Situation) -> float:
        """The next step's damping, no less than the proposed one; or Stop."""
        damping = now.linearised.resolve(now.proposed)
        gain, rounding = float(now.linearised.gain(0.0)), misfit_rounding(self.problem, now.point)
        # Steps too small to show in the misfit still add digits, for as long as they shrink.
        shrinking = 1e-6 * rounding < gain < 0.99 * self._last.gain
        if gain <= rounding and not shrinking:
            raise Stop(self.reason_at_minimum(now.state))
        self._last.gain = gain if gain <= rounding else np.inf
        return damping

    def reason_at_minimum(self, state: State) -> str:
        """The reason to give when no step is left to take."""
        return "converged"

    def noise_level(self, residual_norm: float) -> float | None:
        """As given, or as estimated."""
        given = self.settings.noise_level
        return None if given is None else float(given)
