"""A whole run: the iteration with its checkpoints and callbacks, and the result."""

from collections.abc import Callable

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.checkpoint import Checkpoint
from inlm_fem.engine.covariance import covariance
from inlm_fem.engine.loop import Iteration
from inlm_fem.engine.loss import Loss
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.penalty import penalised
from inlm_fem.engine.precision import is_plateau
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import REASONS, Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import Result, State
from inlm_fem.support.errors import EvaluationError

_ENDS_WITH_BEST_ITERATE = ("stagnation", "diverged", "evaluation_failed", "interrupted")


class Run:
    def __init__(self, problem: Problem, settings: Settings, origin: Array) -> None:
        self._memory = Memory()
        self._loss = None if settings.loss is None else Loss(settings.loss, problem, self._memory)
        if self._loss:
            problem.stages = (self._loss,)
        if settings.penalty:
            problem = penalised(problem, float(settings.penalty), problem.project(origin))
        self._problem, self._settings = problem, settings
        self._iteration = Iteration(problem, settings, self._memory)

    def go(
        self,
        start: Array | State,
        callback: Callable[[State], object] | None,
        store: Checkpoint | None,
    ) -> Result:
        state, point = self._iteration.progress.begin(start)
        try:
            while True:
                if store:
                    store.save_if_due(state)
                if callback and _asks_to_stop(callback(state)):
                    raise Stop("callback")
                state, point = self._advance(state, point)
        except Stop as stop:
            reason = stop.reason
        except EvaluationError:
            reason = "evaluation_failed"
        except KeyboardInterrupt:
            reason = "interrupted"
        if store:
            store.save(state)
        if REASONS[reason].converged and is_plateau(self._problem, state, point):
            reason = "stagnation"
        return self._result(state, point, reason)

    def _advance(self, state: State, point: Point) -> tuple[State, Point]:
        while True:
            try:
                return self._iteration.advance(state, point)
            except Stop as stop:
                if not (
                    stop.reason == "converged" and self._loss and self._loss.narrows(point.plain)
                ):
                    raise
            # With another scale it is another problem, of which the rules know nothing yet.
            self._memory.forget("damping", "convergence", "curvature")
            point = self._problem.staged(point.plain)

    def _result(self, state: State, point: Point, reason: str) -> Result:
        x, residual_norm, best = state.x, state.residual_norm, self._iteration.progress.best
        if self._settings.validation or reason in _ENDS_WITH_BEST_ITERATE:
            x, residual_norm = best.x, best.residual_norm
        stopping = self._iteration.stopping
        return Result(
            x=x.copy(),
            covariance=self._covariance(point.plain) if reason == "converged" else None,
            converged=REASONS[reason].converged,
            stop_reason=reason,
            message=stopping.message(reason),
            iterations=state.iteration,
            residual_norm=residual_norm,
            noise_level=stopping.noise_level(residual_norm),
            estimated_noise_level=stopping.estimated_noise_level(),
            history=state.history,
            evaluations=self._problem.cost.evaluations,
            applications=self._problem.cost.applications,
        )

    def _covariance(self, point: Point) -> Array | None:
        if self._settings.penalty or self._settings.validation:
            return None
        squares = self._loss.squares(point) if self._loss else point.residual_norm**2
        try:
            return covariance(self._problem, point, squares)
        except EvaluationError:  # at an exact fit, the Jacobian is first asked for here
            return None


def _asks_to_stop(answer: object) -> bool:
    # Only a true boolean: a callback such as `file.write` returns a count by accident.
    return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))
