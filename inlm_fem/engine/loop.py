"""The inertial Levenberg-Marquardt iteration: the one loop of this package."""

from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.damping import AutomaticDamping
from inlm_fem.engine.direct import Direct, suits_direct, whitened
from inlm_fem.engine.inertia import as_inertia_rule
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.noise_rules import stopping_rule
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.progress import check_progress, record
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings, as_schedule
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Situation, misfit_rounding
from inlm_fem.support.errors import EvaluationError, InputError

_MOST_REJECTIONS = 20


class Iteration:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        # The rules' notes on the way to the next state, of which each state keeps a copy.
        self.memory: dict[str, Any] = {}
        self.stopping = stopping_rule(problem, settings, self.memory)
        self._inertia = as_inertia_rule(settings.inertia)
        self._damping = AutomaticDamping(self.memory, gentle=settings.has_fixed_inertia)
        given = settings.damping
        self._given_damping = None if given is None else as_schedule(given, "damping")

    def advance(self, state: State, point: Point) -> tuple[State, Point]:
        """From w_k to w_{k+1}, or Stop."""
        project = self.problem.project
        self.stopping.check(state)
        check_progress(state, self.settings)
        now = self._linearise(state, point)  # A = F'(w_k), r = y - F(w_k)
        damping = self.stopping.restrain(now)
        for _ in range(_MOST_REJECTIONS):
            x = project(point.x + now.linearised.step(damping))  # (A*A + damping) s = A*r
            inertia = self._choose_inertia(now, damping, x)
            trial = self._evaluate(project(x + inertia * (x - state.base)))  # w_{k+1}
            trial, inertia = self._judge(now, damping, x, trial, inertia)
            if trial is not None:
                step = {"inertia": inertia, "damping": damping, "cg_steps": now.linearised.cg_steps}
                return self._record(state, trial, x, step), trial
            damping = now.linearised.resolve(now.proposed)  # rejected: a shorter step
        raise Stop(self._why_stuck(now))

    def begin(self, start: Array | State) -> tuple[State, Point]:
        x = start.x if isinstance(start, State) else self.problem.project(start)
        try:
            point = self.problem.evaluate(x)
        except EvaluationError as error:
            raise InputError(f"the model cannot be evaluated at the start: {error}") from error
        if not isinstance(start, State):
            no_step = {"inertia": 0.0, "damping": 0.0, "cg_steps": 0}
            return self._record(None, point, x, no_step), point
        self.memory.update(start._memory)
        self.problem.cost.evaluations = int(self.memory["evaluations"])
        self.problem.cost.applications = int(self.memory["applications"])
        return start, point

    def _record(self, last: State | None, point: Point, x: Array, step: dict[str, Any]) -> State:
        self.memory.update(vars(self.problem.cost))
        return record(last, point, x, step, self.settings, self.memory)

    def _linearise(self, state: State, point: Point) -> Situation:
        problem, settings, given = self.problem, self.settings, self._given_damping
        metric = problem.metric_at(point.x)
        steps, tolerance = settings.cg_steps, settings.cg_tolerance
        automatic = steps is None and tolerance is None
        linearised: Linearised
        if automatic and suits_direct(problem, point, needs_spectrum=self.stopping.needs_spectrum):
            matrix, residual = whitened(problem, point)
            if not (problem.x_metric_given or settings.regularising or given):
                metric = self._damping.relative_metric(point, matrix)
            linearised = Direct(problem, point, metric, matrix, residual)
        else:
            if automatic and given:
                tolerance = 1e-8  # a given damping means the paper's step, not a rough one
            # The next step corrects this one, but degrees of freedom assume nearly exact steps.
            error = 0.3 if self.stopping.needs_spectrum else 0.7
            linearised = Krylov(
                problem, point, metric, steps=steps, tolerance=tolerance, step_error=error
            )
        if linearised.eigenvalues.size == 0:
            # No direction lowers the misfit: a minimum on the bounds, or a vanishing derivative.
            on_bound = np.any((point.x <= problem.lower) | (point.x >= problem.upper))
            minimum = on_bound or state.iteration > 0
            raise Stop(self.stopping.reason_at_minimum(state) if minimum else "stagnation")

        def proposed() -> float:
            return given(state.iteration) if given else self._damping.propose(linearised)

        return Situation(state, point, linearised, proposed)

    def _choose_inertia(self, now: Situation, damping: float, x: Array) -> float:
        if self.settings.inertia is None and not self._has_room_for_inertia(now, damping):
            return 0.0
        return self._inertia(self.problem, now, damping, x)

    def _has_room_for_inertia(self, now: Situation, damping: float) -> bool:
        """What limits the step limits inertia too: the trust region, or the noise coming near."""
        linearised = now.linearised
        if self._given_damping:
            return True
        misfit, delta = linearised.misfit(damping), self.settings.delta or 0.0
        if self.settings.regularising and (
            linearised.gain(damping) < misfit or misfit < 3 * delta**2
        ):
            return False
        length = float(linearised.step_norm(damping))
        return damping <= now.proposed() and self._damping.trusts(2 * length)

    def _evaluate(self, x: Array) -> Point | None:
        try:
            return self.problem.evaluate(x)
        except EvaluationError:
            return None

    def _judge(
        self, now: Situation, damping: float, x: Array, trial: Point | None, inertia: float
    ) -> tuple[Point | None, float]:
        """The next iterate with the inertia that led to it; None if the step must be shorter."""
        judged, adaptive = trial, self.settings.inertia is None
        fell = trial is not None and trial.residual_norm < now.point.residual_norm
        if inertia and not fell and (adaptive or not self._given_damping):
            # The step or the inertia may be at fault. Without the inertia, we know.
            judged = self._evaluate(x)
            if adaptive or trial is None:
                trial, inertia = judged, 0.0
        if self._given_damping:
            if trial is None:
                raise Stop("evaluation_failed")
            return trial, inertia
        # A bold step of an ill-posed problem leaves marks that later steps cannot see to remove.
        gain, misfit = now.linearised.gain(damping), now.point.residual_norm**2
        accepted = self._damping.accepts(
            damping,
            float(now.linearised.step_norm(damping)),
            self._agreement(now, damping, judged),
            strictly=self.settings.regularising and gain > misfit / 4,
        )
        return (trial if accepted else None), inertia

    def _agreement(self, now: Situation, damping: float, trial: Point | None) -> float:
        """The misfit's actual fall over its predicted fall."""
        if trial is None:
            return -np.inf
        predicted = float(now.linearised.gain(damping))
        before, after = now.point.residual_norm, trial.residual_norm
        actual = (before - after) * (before + after)
        rounding = misfit_rounding(self.problem, now.point)
        if predicted > rounding:
            return actual / predicted
        # The misfit is too coarse to judge this step, unless shortening has made it so small.
        shortened = damping > 2 * self.memory.get("least_damping", np.inf)
        if actual < -rounding or (shortened and now.linearised.gain(0.0) > 100 * rounding):
            raise Stop(self._why_stuck(now))
        return 1.0

    def _why_stuck(self, now: Situation) -> str:
        linearised = now.linearised
        slope = np.linalg.norm(linearised.gradient) / np.sqrt(linearised.operator_norm_squared)
        flat = slope <= 1e-5 * now.point.residual_norm + 1e4 * EPSILON * self.problem.data_norm
        return self.stopping.reason_at_minimum(now.state) if flat else "stagnation"
