"""Stopping rules for noisy data: what they share, and the rule for steps that the user fixed."""

import numpy as np

from inlm_fem.engine.evidence import best_damping, weigh
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation


class NoiseRule(Convergence):
    reason: str

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        super().__init__(problem, settings, memory)
        self.size = problem.data.size
        self.level = (settings.tau or 1.0) * (settings.delta or np.inf)
        # The greatest misfit that counts as the noise level: three standard deviations of a
        # chi-square above it, or a tenth of the level, which is seldom known any better.
        slack = 0.0 if settings.tau else max(3 * np.sqrt(2 / self.size), 0.21)
        self.tolerated = self.level**2 * (1 + slack)

    def reason_at_minimum(self, state: State) -> str:
        reached = state.residual_norm**2 <= self.tolerated
        return self.reason if reached else "noise_level_not_reached"

    def noise_level(self, residual_norm: float) -> float | None:
        return self.settings.delta or residual_norm

    def gain_since(self, state: State, iteration: int) -> float:
        """The fall of the misfit since that iterate, in noise variances."""
        before = state.history[iteration]["residual_norm"]
        return self.size * ((before / state.residual_norm) ** 2 - 1)


class GivenSteps(NoiseRule):
    """The user has fixed the steps, so only the iterates can be judged.

    This is the discrepancy principle. Unless tau is given, a misfit that has levelled off ends
    the run too, since a level that is only known statistically may never be met.
    """

    reason = "plateau"

    def check(self, state: State) -> None:
        if self.settings.delta and state.residual_norm <= self.level:
            raise Stop("discrepancy")
        super().check(state)
        under_way = state.iteration >= 4 and self.gain_since(state, 0) > self.size
        if self.settings.tau is None and under_way:
            gain = self.gain_since(state, state.iteration // 2)
            if abs(gain) < 4 + 0.1 * np.sqrt(self.size):
                raise Stop(self.reason_at_minimum(state))

    def restrain(self, now: Situation) -> float:
        damping, linearised = super().restrain(now), now.linearised
        if self.settings.tau or not linearised.looks_back:
            return damping
        # Kept directions fit noise too briskly for the misfit to level off.
        if linearised.gain(damping) > linearised.misfit(damping):
            return damping
        spectrum = linearised.spectrum(now.state.start, damping)
        best = best_damping(spectrum, weigh(spectrum, None), damping)
        if best == np.inf:
            raise Stop(self.reason_at_minimum(now.state))
        return max(best, damping)
