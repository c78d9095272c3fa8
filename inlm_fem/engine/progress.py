"""The history of a run, its best iterate, and the stops that follow from these alone."""

from dataclasses import dataclass, field

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State
from inlm_fem.support.errors import EvaluationError, InputError

# The validation misfit must fall by this share within so many steps, or a quarter of the run.
_VALIDATION_FALL, _VALIDATION_PATIENCE = 0.01, 12


@dataclass
class Best:
    """The iterate of least score: the validation misfit where there is one, else the residual."""

    score: float = np.inf
    residual_norm: float = np.inf
    x: Array = field(default_factory=lambda: np.empty(0))


class Progress:
    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        self._problem, self._settings, self._memory = problem, settings, memory
        self.best = memory.keep("best", Best())
        memory.keep("cost", problem.cost)

    def begin(self, start: Array | State) -> tuple[State, Point]:
        x = start.x if isinstance(start, State) else self._problem.project(start)
        try:
            point = self._problem.evaluate(x)
        except EvaluationError as error:
            raise InputError(f"the model cannot be evaluated at the start: {error}") from error
        if not isinstance(start, State):
            return self.record(None, point, x, 0.0, 0.0, 0), point
        # Loosely, since a later release may round or discretise a little differently.
        tolerance = 1e-2 * start.residual_norm + 1e-6 * start.history[0]["residual_norm"]
        now = point.plain.residual_norm
        if abs(now - start.residual_norm) > tolerance:
            raise InputError(
                f"the data or the model has changed since iteration {start.iteration} was stored: "
                f"its residual was {start.residual_norm:.6g}, and is now {now:.6g}"
            )
        self._memory.restore(start._memory)
        return start, self._problem.staged(point.plain)

    def record(
        self,
        last: State | None,
        point: Point,
        base: Array,
        inertia: float,
        damping: float,
        cg_steps: int,
    ) -> State:
        """The state at `point`, reached from `last` by a step to `base` and its extrapolation."""
        settings, best = self._settings, self.best
        iteration = last.iteration + 1 if last else 0
        residual_norm = point.plain.residual_norm
        row = {"iteration": iteration, "residual_norm": residual_norm}
        row |= {"inertia": inertia, "damping": damping, "cg_steps": cg_steps}
        if settings.validation:
            row["validation"] = float(settings.validation(point.x))
        score = row.get("validation", point.residual_norm)
        if settings.monitor:
            extra = settings.monitor(point.x)
            row |= {name: float(value) for name, value in extra.items() if name not in row}
        if not last or score < best.score:
            best.score, best.residual_norm, best.x = score, residual_norm, point.x
        for vector in (point.x, base):
            vector.flags.writeable = False  # callbacks see the very arrays that the run uses
        return State(
            iteration=iteration,
            x=point.x,
            base=base,
            previous=last.base if last else base,
            start=last.start if last else base,
            residual_norm=residual_norm,
            history=[*last.history, row] if last else [row],
            _memory=self._memory.snapshot(),
        )

    def check(self, state: State) -> None:
        patience = max(_VALIDATION_PATIENCE, state.iteration // 4)
        if self._settings.validation and state.iteration >= patience:
            earlier = min(row["validation"] for row in state.history[:-patience])
            if self.best.score > earlier - _VALIDATION_FALL * abs(earlier):
                raise Stop("validation")
        if state.iteration >= self._settings.iteration_limit:
            # Given inertia or damping can make the first few misfits rise and still converge.
            rose = state.residual_norm > state.history[0]["residual_norm"]
            raise Stop("diverged" if rose and state.iteration >= 10 else "max_iterations")
