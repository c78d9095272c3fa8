"""The stopping rules for automatic steps, which hold the last steps back to land on the stop."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.evidence import Belief, best_damping
from inlm_fem.engine.level_check import Finding, check_level, is_held_by_bounds, is_smooth
from inlm_fem.engine.linearised import Spectrum
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.noise_rules import GivenSteps, NoiseRule
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation

_LADDER = 10 ** np.arange(0, 8, 0.1)
# A best damping is believed once the spectrum is known this far beyond it.
_LOOK_AHEAD = 3.0
# A damping above this share of |A|^2 lets little noise through.
_SHALLOW = 5e-4
# A gain, in noise variances, that chance does not produce.
_SURELY_SIGNAL = 15.0
# Fewer readings say too little about their own noise to raise a given level.
_FEWEST_READINGS = 30
_FEW_UNKNOWNS = 10
_MOST_LANDINGS = 4


def stopping_rule(problem: Problem, settings: Settings, memory: Memory) -> Convergence:
    rule: type[Convergence]
    if not settings.regularising:
        rule = Convergence
    elif settings.damping is not None or settings.cg_steps is not None:
        rule = GivenSteps
    else:
        rule = Discrepancy if settings.delta and settings.tau else LeastError
    return rule(problem, settings, memory)


@dataclass
class NoiseState:
    estimate: float | None = None  # of the noise level, by the data alone
    landings: int = 0  # steps in a row that were held back
    final_misfit: float | None = None  # that the last step promised, if it left nothing to gain


class LeastError(NoiseRule):
    """Stop where no step lowers the error that is to be expected, given the data."""

    reason = "predictive_risk"

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        super().__init__(problem, settings, memory)
        self.state = memory.keep("noise", NoiseState())
        self._replaced = False  # whether the run ended by the estimate, and not by a given level

    def check(self, state: State) -> None:
        super().check(state)
        promised, self.state.final_misfit = self.state.final_misfit, None
        misfit = state.residual_norm**2
        if promised and misfit <= self.tolerated and self.size * abs(misfit / promised - 1) < 2:
            raise Stop(self.reason_at_minimum(state))  # arrived, with no need to linearise again
        if state.iteration >= 20 and abs(self.gain_since(state, -21)) < 1:
            raise Stop(self.reason_at_minimum(state))

    def restrain(self, now: Situation) -> float:
        linearised, history = now.linearised, now.state.history
        # The data have been used down to this damping, so new gains lie beyond it.
        used = min((row["damping"] for row in history[1:]), default=0.0)
        depth = linearised.resolve(lambda: max(now.proposed(), used / _LOOK_AHEAD))
        if self._fits_only_signal(now, depth):
            depth = linearised.resolve(now.proposed)
            if self._fits_only_signal(now, depth):
                self.state.landings = 0
                return depth
        return self._least_error(now, depth, used or linearised.operator_norm_squared)

    def _fits_only_signal(self, now: Situation, damping: float) -> bool:
        """A test that spares an operator the count of its eigenvalues in the first steps."""
        linearised = now.linearised
        if linearised.complete or damping < _SHALLOW * linearised.operator_norm_squared:
            return False
        misfit, before = linearised.misfit(np.array([damping, 3 * damping]))
        needed = _SURELY_SIGNAL + min(0.05 * self.size, 2 * _SURELY_SIGNAL)
        return bool(before - misfit > needed * misfit / self.size)

    def _least_error(self, now: Situation, depth: float, used: float) -> float:
        spectrum, finding, best = self._look_ahead(now, depth, used)
        belief, proposed, state = finding.belief, now.proposed(), self.state
        state.estimate, misfit = finding.estimate, now.state.residual_norm**2
        if misfit > self.tolerated and not (belief.shows_noise or now.linearised.complete):
            return proposed  # the rest of the misfit lies outside the subspace
        is_fit = now.point.x.size <= _FEW_UNKNOWNS
        if state.landings >= _MOST_LANDINGS or _is_spent(now, belief, best, used):
            if is_fit and is_smooth(self.problem, now.point):
                return Convergence.restrain(self, now)  # far from the minimum, on a slight slope
            self._replaced = self._replaces_level(now, finding)
            raise Stop(self.reason_at_minimum(now.state))
        floor = self._least_misfit(finding)
        if misfit <= floor:
            raise Stop("discrepancy")
        damping = max(best, _damping_for(now, 0.98 * floor))
        state.landings = state.landings + 1 if damping > proposed else 0
        is_final = best_damping(spectrum.after(damping), belief, proposed) == np.inf
        if is_final and not (is_fit or finding.overruled):
            state.final_misfit = float(now.linearised.misfit(damping))
        return damping

    def _look_ahead(
        self, now: Situation, depth: float, used: float
    ) -> tuple[Spectrum, Finding, float]:
        """Resolve the spectrum until it shows the best damping, which is returned last."""
        while True:
            spectrum = now.linearised.spectrum(now.state.start, depth)
            finding = check_level(spectrum, self.settings.delta, now.state)
            proposed = now.proposed()
            best = best_damping(spectrum, finding.belief, proposed)
            needed = max(min(best, used) / _LOOK_AHEAD, proposed)
            is_contested = finding.overruled and (finding.estimate or 0.0) > 2 * self.level
            if is_contested and finding.belief.freedom > self.size / 8:
                # With so few readings left over, unresolved signal may pass for noise.
                needed = proposed / 1000
            if now.linearised.complete or needed > depth / 1.5:
                return spectrum, finding, best
            depth = needed

    def _least_misfit(self, finding: Finding) -> float:
        """Errors of the model look like signal, so a level that is about right limits the fit."""
        delta, estimate = self.settings.delta, finding.estimate
        if not (delta and estimate and estimate > 0.6 * delta):
            return 0.0
        return delta**2 * (1 - finding.belief.freedom / self.size - 2 * (2 / self.size) ** 0.5)

    def _replaces_level(self, now: Situation, finding: Finding) -> bool:
        delta, estimate = self.settings.delta, finding.estimate
        if not (delta and estimate) or self.settings.tau:
            return False
        if finding.overruled and estimate < delta:
            return True
        misfit = max(now.state.residual_norm, estimate if finding.overruled else 0.0) ** 2
        is_too_low = misfit > self.tolerated and self.size >= _FEWEST_READINGS
        if not is_too_low or is_smooth(self.problem, now.point):
            return False
        return not is_held_by_bounds(self.problem, now.point, now.linearised.metric)

    def reason_at_minimum(self, state: State) -> str:
        if not self.settings.delta or self._replaced:
            return "cross_validation"
        return super().reason_at_minimum(state)

    def noise_level(self, residual_norm: float) -> float | None:
        if self.settings.delta and not self._replaced:
            return self.settings.delta
        return self.state.estimate or residual_norm

    def estimated_noise_level(self) -> float | None:
        return self.state.estimate

    def message(self, reason: str) -> str:
        delta, estimate = self.settings.delta, self.state.estimate
        if not (delta and estimate):
            return super().message(reason)
        said = (
            f"The readings indicate a noise level of {estimate:.3g}, "
            f"{estimate / delta:.3g} times the given one"
        )
        if self._replaced:
            advice = ", and whether the model fits" if estimate > delta else ""
            return f"{said}, and the run stopped by that. Check the given level{advice}."
        if reason == "predictive_risk" and estimate < delta / 2:
            return f"Further steps would fit noise of the given level. {said}."
        return super().message(reason)


def _damping_for(now: Situation, misfit: float) -> float:
    """The greatest damping that reaches this misfit, but no less than the proposed one."""
    dampings = now.proposed() * _LADDER
    return float(dampings[now.linearised.misfit(dampings) <= misfit].max(initial=dampings[0]))


def _is_spent(now: Situation, belief: Belief, best: float, used: float) -> bool:
    if best == np.inf:
        return True
    # Bounds can keep the steps from a small gain that the linearisation goes on promising.
    proposed = now.proposed()
    allowed, promised = now.linearised.gain(np.array([proposed, best])) / belief.variance
    return bool(proposed >= used and allowed < 0.1 and promised < _SURELY_SIGNAL)


class Discrepancy(LeastError):
    """Stop at the first iterate with |r| <= tau delta, or where the misfit levels off above it."""

    reason = "discrepancy"

    def check(self, state: State) -> None:
        if state.residual_norm <= self.level:
            raise Stop("discrepancy")
        super().check(state)

    def restrain(self, now: Situation) -> float:
        # A few noise variances below the level, so that curvature does not leave us above it.
        aim = self.level**2 * max(1 - 5 / self.size, 0.8)
        damping = now.linearised.resolve(lambda: _damping_for(now, aim))
        # Whether the level is far off, by what the last threefold fall of the damping gained.
        here, before = now.linearised.misfit(np.array([damping, 3 * damping]))
        return super().restrain(now) if here - self.tolerated > 3 * (before - here) else damping
