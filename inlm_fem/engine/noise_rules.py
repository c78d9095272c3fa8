"""Stopping rules for noisy data: the discrepancy principle, and two that estimate the risk."""

from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.freedom import Spectrum, sample_spectrum
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Proposal

# The dampings that a rule weighs, as multiples of the proposed one.
_LADDER = 10 ** np.arange(0, 8, 0.1)
# Plain risk estimates now and then fit much noise; counting each degree of freedom more is the
# usual cure.
CAUTION = 1.4
# A step must lower the risk by this many noise variances to be worth an evaluation.
WORTHWHILE = 1.0
PROBE = True


def _first_below(dampings: Array, misfits: Array, target: float) -> float:
    """The greatest damping whose step reaches the target; the least if none does."""
    return float(dampings[misfits <= target].max(initial=dampings[0]))


class CrossValidation(Convergence):
    """Stop where the generalised cross-validation score is least. Needs no noise level."""

    reason = "cross_validation"

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.size = problem.data.size
        self.steps_are_given = settings.damping is not None or settings.cg_steps is not None

    def risk(self, misfit: Any, freedom: Any) -> Any:
        """An estimate of the squared error of predicting new data, in noise variances."""
        share = np.clip(1 - CAUTION * freedom / self.size, 1e-3, None)
        return self.size * np.log(np.maximum(misfit, 1e-300) / share**2)

    def least_misfit(self) -> float:
        return 0.0

    def restrain(
        self,
        state: State,
        point: Point,
        linearised: Linearised,
        propose: Proposal,
        memory: dict[str, Any],
    ) -> tuple[float, bool]:
        gain = 0.0

        def least_risk() -> float:
            nonlocal gain
            spectrum = self._spectrum(linearised, memory)
            unfitted = spectrum.unfitted(state.history)
            memory["freedom"] = float(spectrum.freedom(unfitted))
            dampings = propose() * _LADDER
            misfits = linearised.misfit(dampings)
            risks = self.risk(misfits, spectrum.freedom(unfitted, dampings))
            risks[dampings < _first_below(dampings, misfits, self.least_misfit())] = np.inf
            gain = self.risk(point.residual_norm**2, memory["freedom"]) - risks.min()
            return float(dampings[risks.argmin()])

        damping = linearised.resolve(propose)
        if PROBE and self._needs_probe(linearised, damping, memory):
            reach = damping
            sample = sample_spectrum(
                self.problem, point, linearised.metric, reach, self.settings.seed
            )
            memory.update(eigenvalues=sample.eigenvalues, counts=sample.counts, reach=reach)
        chosen = linearised.resolve(least_risk)
        held = chosen > propose()
        if gain < WORTHWHILE and (held or gain <= 0):
            raise Stop(self.at_minimum(point))
        if held:
            memory["hold"] = damping
        return chosen, held

    def _needs_probe(self, linearised: Linearised, damping: float, memory: dict[str, Any]) -> bool:
        if linearised.complete or damping >= 0.3 * memory.get("reach", np.inf):
            return False
        return bool(linearised.misfit(damping) > 0.8 * linearised.residual_norm**2)

    def _spectrum(self, linearised: Linearised, memory: dict[str, Any]) -> Spectrum:
        if "counts" in memory:
            return Spectrum(memory["eigenvalues"], memory["counts"])
        return Spectrum(linearised.eigenvalues, np.ones(linearised.eigenvalues.size))

    def at_minimum(self, point: Point) -> str:
        return self.reason

    def noise_level(self, residual_norm: float, memory: dict[str, Any]) -> float | None:
        return residual_norm / np.sqrt(max(1 - memory.get("freedom", 0.0) / self.size, 0.01))


class PredictiveRisk(CrossValidation):
    def risk(self, misfit: Any, freedom: Any) -> Any:
        return self.size * misfit / self.settings.delta**2 + 2 * CAUTION * freedom

    def at_minimum(self, point: Point) -> str:
        return "predictive_risk"

    def noise_level(self, residual_norm: float, memory: dict[str, Any]) -> float | None:
        return self.settings.delta


class Discrepancy(Convergence):
    """Stop at the first iterate with |r| <= tau delta."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.level = (settings.tau or 1.0) * (settings.delta or 0.0)

    def check(self, state: State, point: Point, memory: dict[str, Any]) -> None:
        if point.residual_norm <= self.level:
            raise Stop("discrepancy")

    def restrain(
        self,
        state: State,
        point: Point,
        linearised: Linearised,
        propose: Proposal,
        memory: dict[str, Any],
    ) -> tuple[float, bool]:
        if self.settings.damping is not None:
            return super().restrain(state, point, linearised, propose, memory)
        # Aim a few noise variances below the level, so that curvature does not leave us above it.
        target = self.level**2 * max(1 - 5 / self.problem.data.size, 0.8)

        def landing() -> float:
            dampings = propose() * _LADDER
            return _first_below(dampings, linearised.misfit(dampings), target)

        damping, _ = super().restrain(state, point, linearised, landing, memory)
        return damping, damping > propose()

    def at_minimum(self, point: Point) -> str:
        return "noise_level_not_reached"


def stopping_rule(problem: Problem, settings: Settings) -> Convergence:
    if settings.noise_level == "estimate":
        return CrossValidation(problem, settings)
    if settings.delta is None:
        return Convergence(problem, settings)
    if settings.tau is None and settings.damping is None:
        return PredictiveRisk(problem, settings)
    return Discrepancy(problem, settings)
