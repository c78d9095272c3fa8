"""Whether a step is taken, and why none can be."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.damping import Damping
from inlm_fem.engine.precision import is_at_precision, is_flat, is_noise, little_is_left
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.stopping import Convergence, Situation, misfit_rounding


@dataclass(frozen=True)
class Judge:
    problem: Problem
    settings: Settings
    damping: Damping
    stopping: Convergence

    def verdict(
        self, now: Situation, damping: float, x: Array, trial: Point | None, inertia: float
    ) -> tuple[Point | None, float]:
        """The next iterate with the inertia that led to it; None if the step must be shorter."""
        judged, adaptive = trial, self.settings.inertia is None
        fell = trial is not None and trial.residual_norm < now.point.residual_norm
        if inertia and not fell and (adaptive or not self.damping.given):
            # The step or the inertia may be at fault. Without the inertia, we know.
            judged = self.problem.attempt(x)
            if adaptive or trial is None:
                trial, inertia = judged, 0.0
        if self.damping.given:
            if trial is None:
                raise Stop("evaluation_failed")
            is_exact = not (self.settings.regularising or self.settings.cg_steps)
            if is_exact and not fell and is_at_precision(self.problem, now, trial):
                raise Stop("converged")
            return trial, inertia
        # A bold step of an ill-posed problem leaves marks that later steps cannot see to remove.
        gain, misfit = now.linearised.gain(damping), now.point.residual_norm**2
        agreement = self._agreement(now, damping, judged)
        strictly = self.settings.regularising and gain > misfit / 4
        accepted = self.damping.accepts(now.linearised, damping, agreement, strictly=strictly)
        return (trial if accepted else None), inertia

    def _agreement(self, now: Situation, damping: float, trial: Point | None) -> float:
        """The misfit's actual fall over its predicted fall."""
        if trial is None:
            return -np.inf
        predicted = float(now.linearised.gain(damping))
        before, after = now.point.residual_norm, trial.residual_norm
        actual = (before - after) * (before + after)
        rounding = misfit_rounding(self.problem, now.point)
        shortened = damping > 2 * (self.damping.state.least or np.inf)
        if actual < predicted / 4 and not self.settings.regularising:
            # A model that solves equations of its own is much less precise than rounding.
            if is_at_precision(self.problem, now, trial):
                raise Stop("converged")
            is_faint = not shortened and rounding < predicted - actual <= 1e-6 * before**2
            if is_faint and is_noise(self.problem, now.point, trial):
                return 1.0
        if predicted > rounding:
            return actual / predicted
        # The misfit is too coarse to judge this step, unless shortening has made it so small.
        if actual < -rounding or (shortened and now.linearised.gain(0.0) > 100 * rounding):
            raise Stop(self.why_stuck(now))
        return 1.0

    def why_stuck(self, now: Situation) -> str:
        flat = is_flat(self.problem, now) or (
            not self.settings.regularising and little_is_left(self.problem, now)
        )
        return self.stopping.reason_at_minimum(now.state) if flat else "stagnation"
