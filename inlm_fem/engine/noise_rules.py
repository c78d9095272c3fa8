"""Stopping rules for noisy data."""

from dataclasses import dataclass, replace

import numpy as np

from inlm_fem.engine.evidence import Belief, best_damping, is_held_by_bounds, is_smooth, weigh
from inlm_fem.engine.linearised import Spectrum
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation

# The dampings that are weighed, as multiples of the proposed one.
_LADDER = 10 ** np.arange(0, 8, 0.1)
_WIDE_LADDER = np.r_[10.0 ** np.arange(-16, 0, 0.25), _LADDER]
# A best damping is believed once the spectrum is known this far beyond it.
_LOOK_AHEAD = 3.0
# A damping above this share of |A|^2 lets little noise through.
_SHALLOW = 5e-4
# A gain, in noise variances, that chance does not produce.
_SURELY_SIGNAL = 15.0
# The log evidence that it takes to overrule a given noise level, for each factor of e.
_DOUBT = 0.4
# Fewer readings say too little about their own noise to replace a given level.
_FEWEST_READINGS = 30
_MOST_LANDINGS = 4
_FEW_UNKNOWNS = 10


def stopping_rule(problem: Problem, settings: Settings, memory: Memory) -> Convergence:
    rule: type[Convergence]
    if not settings.regularising:
        rule = Convergence
    elif settings.damping is not None or settings.cg_steps is not None:
        rule = GivenSteps
    else:
        rule = Discrepancy if settings.delta and settings.tau else LeastError
    return rule(problem, settings, memory)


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
        best = best_damping(spectrum, weigh(spectrum, None), damping * _WIDE_LADDER)
        if best == np.inf:
            raise Stop(self.reason_at_minimum(now.state))
        return max(best, damping)


@dataclass
class NoiseState:
    estimate: float | None = None  # of the noise level, by the data alone
    landings: int = 0  # steps in a row that were held back to land on the least error


class LeastError(NoiseRule):
    """Stop where no step lowers the error that is to be expected, given the data."""

    reason = "predictive_risk"

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        super().__init__(problem, settings, memory)
        self.state = memory.keep("noise", NoiseState())
        self._replaced = False  # whether the run ended by the estimate, and not by a given level

    def check(self, state: State) -> None:
        super().check(state)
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
        return bool(before - misfit > misfit * min(0.05 + _SURELY_SIGNAL / self.size, 3 * _SURELY_SIGNAL / self.size))

    def _least_error(self, now: Situation, depth: float, used: float) -> float:
        linearised, state = now.linearised, self.state
        while True:
            spectrum = linearised.spectrum(now.state.start, depth)
            (belief, overruled), proposed = self._believe(now, spectrum), now.proposed()
            best = best_damping(spectrum, belief, proposed * _WIDE_LADDER)
            needed = max(min(best, used) / _LOOK_AHEAD, proposed)
            if overruled and belief.freedom > self.size / 8:
                # With so few readings left over, unresolved signal may pass for noise.
                needed = min(needed, proposed / 1000)
            if linearised.complete or needed > depth / 1.5:
                break
            depth = needed
        is_short = now.state.residual_norm**2 > self.tolerated and not self._shows_noise(belief)
        if is_short and not linearised.complete:
            return proposed  # the rest of the misfit lies outside the subspace
        if state.landings >= _MOST_LANDINGS or _is_spent(now, belief, best, used):
            if now.point.x.size <= _FEW_UNKNOWNS and is_smooth(self.problem, now.point):
                return Convergence.restrain(self, now)  # far from the minimum, on a slight slope
            self._replaced = self._replaces_level(now, overruled)
            raise Stop(self.reason_at_minimum(now.state))
        floor = self._least_misfit(belief)
        if now.state.residual_norm**2 <= floor:
            raise Stop("discrepancy")
        best = max(best, _damping_for(now, 0.98 * floor))
        state.landings = state.landings + 1 if best > proposed else 0
        return max(best, proposed)

    def _believe(self, now: Situation, spectrum: Spectrum) -> tuple[Belief, bool]:
        """By the given noise level, unless the data contradict it; and whether they do."""
        own, delta = weigh(spectrum, None), self.settings.delta
        self.state.estimate = estimate = (self.size * own.variance) ** 0.5
        if not delta:
            return own, False
        if spectrum.rest < 1e-3 * estimate**2:  # not noise, but what a subspace has yet to reach
            spectrum = replace(spectrum, rest=0.0)
        given = weigh(spectrum, delta**2 / self.size)
        # A high level may be meant to cover errors of the model, unless it covers the signal too.
        is_too_high = delta > max(5 * estimate, now.state.history[0]["residual_norm"] / 4)
        is_too_low = delta < estimate < 3 * now.state.residual_norm and self._shows_noise(own)
        is_off = is_too_low or is_too_high
        overruled = is_off and own.log_evidence > given.log_evidence + _DOUBT * abs(
            np.log(estimate / delta)
        )
        if not (overruled or self._shows_noise(given)):
            self.state.estimate = None
        return own if overruled else given, overruled

    def _least_misfit(self, belief: Belief) -> float:
        """Errors of the model look like signal, so a level that is about right limits the fit."""
        delta, estimate = self.settings.delta, self.state.estimate
        if not (delta and estimate and estimate > 0.6 * delta):
            return 0.0
        return delta**2 * (1 - belief.freedom / self.size - 2 * (2 / self.size) ** 0.5)

    def _shows_noise(self, belief: Belief) -> bool:
        """Noise shows itself only in the readings that the signal leaves over."""
        return self.size - belief.freedom >= min(self.size / 2, 4)

    def _replaces_level(self, now: Situation, overruled: bool) -> bool:
        delta, estimate = self.settings.delta, self.state.estimate
        if not (delta and estimate) or self.settings.tau:
            return False
        if overruled and estimate < delta:
            return True
        misfit = max(now.state.residual_norm, estimate if overruled else 0.0) ** 2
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
        said = f"The readings indicate {estimate / delta:.3g} times the given noise level"
        if self._replaced:
            advice = "Check it, and whether the model fits." if estimate > delta else "Check it."
            return f"{said}, so the run stopped by their own estimate. {advice}"
        if reason == "predictive_risk" and estimate < delta / 2:
            return f"Further steps would fit noise of the given level. {said}; less shows more."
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
