"""Stopping rules. A rule sees each iterate, and may hold the next step back or end the run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State

Proposal = Callable[[], float]


def misfit_rounding(problem: Problem, point: Point) -> float:
    """Changes of |r|^2 below this are lost in the rounding of F(x) - y."""
    return 16 * EPSILON * point.residual_norm * (problem.data_norm + point.residual_norm)


class Convergence:
    """Iterate to a minimum of the misfit. The other rules stop sooner."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings

    def check(self, state: State, point: Point, memory: dict[str, Any]) -> None:
        """Raise Stop if the run ends at this iterate."""
        if point.residual_norm <= 2 * EPSILON * self.problem.data_norm:
            raise Stop("converged")

    def restrain(
        self,
        state: State,
        point: Point,
        linearised: Linearised,
        propose: Proposal,
        memory: dict[str, Any],
    ) -> tuple[float, bool]:
        """The next step's damping, no less than the proposed one, and whether it was raised."""
        damping = linearised.resolve(propose)
        gain, rounding = float(linearised.gain(0.0)), misfit_rounding(self.problem, point)
        # Steps too small to show in the misfit still add digits, for as long as they shrink.
        if gain <= rounding and not 1e-6 * rounding < gain < 0.99 * memory.get("gain", np.inf):
            raise Stop(self.at_minimum(point))
        memory["gain"] = gain if gain <= rounding else np.inf
        return damping, False

    def at_minimum(self, point: Point) -> str:
        """The reason to give when the misfit can fall no further."""
        return "converged"

    def noise_level(self, residual_norm: float, memory: dict[str, Any]) -> float | None:
        given = self.settings.noise_level
        return None if given is None else float(given)
