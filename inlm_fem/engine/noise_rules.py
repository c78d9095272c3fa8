"""Stopping rules for noisy data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.risk import LADDER, Risk, RiskCurve
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation

# Unbiased estimates of the risk now and then fit much noise. The usual cure is to count each
# degree of freedom a little more than once.
CAUTION = 1.4
# Gains in noise variances: one that is worth a step, one that is worth fitting finer detail for,
# and one that chance does not produce.
WORTHWHILE, SIGNIFICANT, DECISIVE = 1.0, 3.0, 10.0


def stopping_rule(problem: Problem, settings: Settings, memory: Memory) -> Convergence:
    rule: type[Convergence]
    if not settings.regularising:
        rule = Convergence
    elif settings.damping is not None or settings.cg_steps is not None:
        rule = GivenSteps
    elif settings.delta is None:
        rule = CrossValidation
    else:
        rule = PredictiveRisk if settings.tau is None else Discrepancy
    return rule(problem, settings, memory)


@dataclass
class NoiseState:
    freedom: float = 0.0  # the degrees of freedom fitted so far
    # The damping of the last step, and the misfit that it promised, if it aimed at the least risk.
    held_at: float | None = None
    expected_misfit: float | None = None


class NoiseRule(Convergence):
    reason: str

    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        super().__init__(problem, settings, memory)
        self.state = memory.keep("noise", NoiseState())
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
        share = max(1 - self.state.freedom / self.size, 0.01)
        return self.settings.delta or residual_norm / float(np.sqrt(share))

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


class CrossValidation(NoiseRule):
    """Stop where the generalised cross-validation score is least. Needs no noise level."""

    reason = "cross_validation"
    needs_spectrum = True

    def check(self, state: State) -> None:
        super().check(state)
        expected, self.state.expected_misfit = self.state.expected_misfit, None
        if expected is not None and state.history[-1]["damping"] == self.state.held_at:
            # The last step aimed at the least risk: it arrived, or gets no nearer.
            shortfall = self.size * (1 - expected / state.residual_norm**2)
            if abs(shortfall) < 2 * WORTHWHILE or abs(self.gain_since(state, -2)) < WORTHWHILE:
                raise Stop(self.reason_at_minimum(state))
        if state.iteration >= 20 and abs(self.gain_since(state, -21)) < WORTHWHILE:
            raise Stop(self.reason_at_minimum(state))

    def restrain(self, now: Situation) -> float:
        return self.least_risk(now, self.cross_validation)

    def cross_validation(self, misfit: Any, freedom: Any) -> Any:
        """size * log(GCV), with the caution added so that nearly all data may still be fitted."""
        left = np.maximum(1 - freedom / self.size, 1e-3)
        floor = (EPSILON * self.problem.data_norm) ** 2 + np.finfo(float).tiny
        caution = (CAUTION - 1) * (1 - left - np.log(left))
        score = self.size * (np.log((misfit + floor) / left**2) + caution)
        return np.where(left > 1e-3, score, 1e300)

    def least_risk(self, now: Situation, risk: Risk) -> float:
        curve = RiskCurve(self.problem, now, self.settings.seed)
        damping, gain = curve.minimise(risk, now.proposed)
        self.state.freedom = float(curve.freedom())
        finer = damping < curve.last_damping() / 2
        done = gain < SIGNIFICANT and finer
        # Fixed inertia carries on past the minimum, whatever the next step itself would do.
        done |= self.settings.has_fixed_inertia and gain < DECISIVE and curve.last_gain(risk) < 0
        if damping <= now.proposed() and not done:
            return damping
        if self.more_lies_beyond(now, curve, risk, damping):
            return now.linearised.resolve(now.proposed)
        if done or gain < WORTHWHILE:
            raise Stop(self.reason_at_minimum(now.state))
        linearised = now.linearised
        heavy = damping > 0.01 * linearised.operator_norm_squared
        if heavy and linearised.gain(damping) > linearised.misfit(damping):
            # One such step would shrink the whole signal; several go as far with much less bias.
            return 3 * damping
        self.state.freedom, self.state.held_at = float(curve.freedom(damping)), damping
        self.state.expected_misfit = float(linearised.misfit(damping))
        return damping

    def more_lies_beyond(
        self, now: Situation, curve: RiskCurve, risk: Risk, damping: float
    ) -> bool:
        """Whether this minimum of the risk is only a gap in the spectrum."""
        linearised = now.linearised
        if linearised.complete:
            deeper = now.proposed() * np.logspace(-16, 0, 49)
            risks = risk(linearised.misfit(deeper), curve.freedom(deeper))
            if risks.min() < risk(linearised.misfit(damping), curve.freedom(damping)) - DECISIVE:
                return True
        misfit = linearised.misfit(damping)
        if misfit <= self.tolerated:
            return False
        # To overrule the user's noise level takes a real plateau.
        values = linearised.eigenvalues
        far = values[values < now.proposed()].max(initial=0.0) / 100 or now.proposed() / 100
        enough = max(misfit / 4, self.level**2 / (1 if self.settings.tau else 2))
        linearised.resolve(lambda: far if linearised.misfit(far) > enough else damping)
        return bool(linearised.misfit(far) <= enough)


class Discrepancy(CrossValidation):
    """Stop at the first iterate with |r| <= tau delta, or where the misfit levels off above it."""

    reason = "discrepancy"
    needs_spectrum = False

    def check(self, state: State) -> None:
        if state.residual_norm <= self.level:
            raise Stop("discrepancy")
        super().check(state)

    def restrain(self, now: Situation) -> float:
        # A few noise variances below the level, so that curvature does not leave us above it.
        damping = self.aim_at(now, self.level**2 * max(1 - 5 / self.size, 0.8))
        return super().restrain(now) if self.levels_off(now, damping) else damping

    def aim_at(self, now: Situation, misfit: float) -> float:
        return now.linearised.resolve(lambda: self.damping_for(now, misfit))

    def damping_for(self, now: Situation, misfit: float) -> float:
        """The greatest damping that reaches this misfit, but no less than the proposed one."""
        dampings = now.proposed() * LADDER
        return float(dampings[now.linearised.misfit(dampings) <= misfit].max(initial=dampings[0]))

    def levels_off(self, now: Situation, damping: float) -> bool:
        """Whether the level is far off, by what the last threefold fall of the damping gained."""
        here, before = now.linearised.misfit(np.array([damping, 3 * damping]))
        return bool(here - self.tolerated > 3 * (before - here))


class PredictiveRisk(Discrepancy):
    """Stop where an unbiased estimate of the error of predicting new data is least."""

    reason = "predictive_risk"
    needs_spectrum = True

    def check(self, state: State) -> None:
        if state.residual_norm**2 <= self.least_misfit(self.state.freedom):
            raise Stop("discrepancy")
        CrossValidation.check(self, state)

    def restrain(self, now: Situation) -> float:
        near = 1.5 * self.tolerated
        damping = self.aim_at(now, near)
        if now.linearised.misfit(damping) > near:
            levels_off = self.levels_off(now, damping)
            return self.least_risk(now, self.cross_validation) if levels_off else damping
        return self.least_risk(now, self.predictive_risk)

    def least_misfit(self, freedom: Any) -> Any:
        """Below this the fit has taken in more than noise with that level could hide."""
        share = 1 - freedom / self.size - 2 * np.sqrt(2 / self.size)
        return self.level**2 * np.maximum(share, 0.25)

    def predictive_risk(self, misfit: Any, freedom: Any) -> Any:
        credited = np.maximum(misfit, 0.98 * self.least_misfit(freedom))
        chi_square = self.size * credited / self.level**2
        # The risk is flat around its minimum. Of fits that are as good, one at the level wins.
        bonus = SIGNIFICANT * (chi_square <= self.size - 1)
        return chi_square + 2 * CAUTION * freedom - bonus
