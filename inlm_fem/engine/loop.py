"""The inertial Levenberg-Marquardt iteration: the one loop of this package."""

from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.damping import learn_from_step, propose_damping, relative_metric, room
from inlm_fem.engine.direct import Direct, suits_direct, whitened
from inlm_fem.engine.errors import EvaluationError, InputError
from inlm_fem.engine.inertia import Step, as_inertia_rule
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.noise_rules import stopping_rule
from inlm_fem.engine.problem import Cost, Point, Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings, as_schedule
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import misfit_rounding

_MOST_REJECTIONS = 20
_VALIDATION_PATIENCE = 20


class Iteration:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self.stopping = stopping_rule(problem, settings)
        self._inertia = as_inertia_rule(settings.inertia)
        given = settings.damping
        self._damping = None if given is None else as_schedule(given, "damping")
        # The rules' notes on the way to the next state; at a stop, their last word.
        self.memory: dict[str, Any] = {}

    def begin(self, start: Array | State) -> tuple[State, Point]:
        x = start.x if isinstance(start, State) else self.problem.project(start)
        try:
            point = self.problem.evaluate(x)
        except EvaluationError as error:
            raise InputError(f"the model cannot be evaluated at the start: {error}") from error
        if isinstance(start, State):
            self.problem.cost.evaluations = int(start._memory["evaluations"])
            self.problem.cost.applications = int(start._memory["applications"])
            self.memory = dict(start._memory)
            return start, point
        return self._record(None, point, x, inertia=0.0, damping=0.0, cg_steps=0), point

    def advance(self, state: State, point: Point) -> tuple[State, Point]:
        """From w_k to w_{k+1}, or Stop."""
        problem = self.problem
        self._check(state, point)
        linearised = self._linearise(point)  # A = F'(w_k), r = y - F(w_k)
        for rejections in range(_MOST_REJECTIONS):
            damping, held_back = self._choose_damping(state, point, linearised, rejections)
            x = problem.project(point.x + linearised.step(damping))  # (A*A + damping) s = A*r
            step = Step(state, point, linearised, damping, x)
            inertia = self._choose_inertia(step, held_back)
            trial = self._try(problem.project(x + inertia * (x - state.base)))  # w_{k+1}
            trial, inertia = self._accept(step, trial, inertia)
            if trial is not None:
                return self._record(state, trial, x, inertia, damping, linearised.cg_steps), trial
        raise Stop(self._why_stuck(point, linearised))

    def _check(self, state: State, point: Point) -> None:
        self.stopping.check(state, point, self.memory)
        if self.settings.validation:
            best = int(state._memory["best_iteration"])
            if state.iteration - best >= max(_VALIDATION_PATIENCE, best // 4):
                raise Stop("validation")
        if state.iteration >= self.settings.iteration_limit:
            # Given inertia or damping can make the first few misfits rise and still converge.
            rose = state.residual_norm > state.history[0]["residual_norm"]
            raise Stop("diverged" if rose and state.iteration >= 10 else "max_iterations")

    def _linearise(self, point: Point) -> Linearised:
        problem, settings = self.problem, self.settings
        metric = problem.metric_at(point.x)
        steps, tolerance = settings.cg_steps, settings.cg_tolerance
        linearised: Linearised
        if steps is None and tolerance is None and suits_direct(problem, point):
            matrix, residual = whitened(problem, point)
            if not (problem.x_metric_given or settings.regularising or self._damping):
                metric = relative_metric(point, matrix, self.memory)
            linearised = Direct(problem, point, metric, matrix, residual)
        else:
            if steps is None and tolerance is None and self._damping:
                tolerance = 1e-8  # a given damping means the paper's step, not a rough one
            linearised = Krylov(problem, point, metric, steps=steps, tolerance=tolerance)
        if linearised.eigenvalues.size == 0:
            on_bound = (point.x <= problem.lower) | (point.x >= problem.upper)
            raise Stop(self.stopping.at_minimum(point) if on_bound.any() else "stagnation")
        return linearised

    def _choose_damping(
        self, state: State, point: Point, linearised: Linearised, rejections: int
    ) -> tuple[float, bool]:
        def propose() -> float:
            if self._damping:
                return self._damping(state.iteration)
            return propose_damping(linearised, self.memory)

        if rejections:
            return linearised.resolve(propose), False
        return self.stopping.restrain(state, point, linearised, propose, self.memory)

    def _choose_inertia(self, step: Step, held_back: bool) -> float:
        if self.settings.inertia is not None:
            return self._inertia(self.problem, step)
        spare = room(self.memory, float(step.linearised.step_norm(step.damping)))
        return 0.0 if held_back or spare < 2 else self._inertia(self.problem, step)

    def _try(self, x: Array) -> Point | None:
        try:
            return self.problem.evaluate(x)
        except EvaluationError:
            return None

    def _accept(
        self, step: Step, trial: Point | None, inertia: float
    ) -> tuple[Point | None, float]:
        """The next iterate with the inertia that led to it; None if the step must be shorter."""
        judged = trial
        fell = trial is not None and trial.residual_norm < step.point.residual_norm
        if inertia and not fell and (self.settings.inertia is None or not self._damping):
            # Step or inertia may be at fault. Without the inertia, we know.
            judged = self._try(step.x)
            if self.settings.inertia is None or trial is None:
                trial, inertia = judged, 0.0
        if self._damping:
            if trial is None:
                raise Stop("evaluation_failed")
            return trial, inertia
        agreement = self._agreement(step, judged)
        length = float(step.linearised.step_norm(step.damping))
        learn_from_step(self.memory, step.damping, length, agreement)
        return (trial if agreement > 0 else None), inertia

    def _agreement(self, step: Step, trial: Point | None) -> float:
        if trial is None:
            return -np.inf
        predicted = float(step.linearised.gain(step.damping))
        before, after = step.point.residual_norm, trial.residual_norm
        actual = (before - after) * (before + after)
        rounding = misfit_rounding(self.problem, step.point)
        if predicted <= rounding:
            if float(step.linearised.gain(0.0)) <= 100 * rounding and actual >= -rounding:
                return 1.0
            if actual <= 0:
                raise Stop(self._why_stuck(step.point, step.linearised))
        return actual / predicted

    def _why_stuck(self, point: Point, linearised: Linearised) -> str:
        slope = np.linalg.norm(linearised.gradient) / np.sqrt(linearised.operator_norm_squared)
        flat = slope <= 1e-5 * point.residual_norm + 1e4 * EPSILON * self.problem.data_norm
        return self.stopping.at_minimum(point) if flat else "stagnation"

    def _record(
        self,
        last: State | None,
        point: Point,
        base: Array,
        inertia: float,
        damping: float,
        cg_steps: int,
    ) -> State:
        iteration = last.iteration + 1 if last else 0
        row = {
            "iteration": iteration,
            "residual_norm": point.residual_norm,
            "inertia": inertia,
            "damping": damping,
            "cg_steps": cg_steps,
        }
        if self.settings.validation:
            row["validation"] = float(self.settings.validation(point.x))
        score = row.get("validation", point.residual_norm)
        if not last or score < self.memory["best_score"]:
            self.memory.update(best_score=score, best_iteration=iteration, best_x=point.x)
        if self.settings.monitor:
            extra = self.settings.monitor(point.x)
            row |= {name: float(value) for name, value in extra.items() if name not in row}
        cost: Cost = self.problem.cost
        self.memory.update(evaluations=cost.evaluations, applications=cost.applications)
        return State(
            iteration=iteration,
            x=point.x,
            base=base,
            previous=last.base if last else base,
            start=last.start if last else base,
            residual_norm=point.residual_norm,
            history=[*last.history, row] if last else [row],
            _memory=dict(self.memory),
        )
