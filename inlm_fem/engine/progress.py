"""The history of a run, its best iterate, and the stops that follow from these alone."""

from typing import Any

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.problem import Point
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State

# The validation misfit must fall by this share within so many steps, or a quarter of the run.
_VALIDATION_FALL, _VALIDATION_PATIENCE = 0.01, 12


def record(
    last: State | None,
    point: Point,
    base: Array,
    step: dict[str, Any],
    settings: Settings,
    memory: dict[str, Any],
) -> State:
    """The state at `point`, reached from `last` by a step to `base` and its extrapolation."""
    iteration = last.iteration + 1 if last else 0
    row = {"iteration": iteration, "residual_norm": point.residual_norm, **step}
    if settings.validation:
        row["validation"] = float(settings.validation(point.x))
    score = row.get("validation", point.residual_norm)
    if not last or score < memory["best_score"]:
        memory.update(best_score=score, best_iteration=iteration, best_x=point.x)
    if settings.monitor:
        extra = settings.monitor(point.x)
        row |= {name: float(value) for name, value in extra.items() if name not in row}
    for vector in (point.x, base):
        vector.flags.writeable = False  # callbacks see the very arrays that the run goes on with
    return State(
        iteration=iteration,
        x=point.x,
        base=base,
        previous=last.base if last else base,
        start=last.start if last else base,
        residual_norm=point.residual_norm,
        history=[*last.history, row] if last else [row],
        _memory=dict(memory),
    )


def best_iterate(state: State) -> tuple[Array, float]:
    """With its residual norm. Best is by the validation misfit, where there is one."""
    row = state.history[int(state._memory["best_iteration"])]
    return state._memory["best_x"], row["residual_norm"]


def check_progress(state: State, settings: Settings) -> None:
    patience = max(_VALIDATION_PATIENCE, state.iteration // 4)
    if settings.validation and state.iteration >= patience:
        earlier = min(row["validation"] for row in state.history[:-patience])
        if state._memory["best_score"] > earlier - _VALIDATION_FALL * abs(earlier):
            raise Stop("validation")
    if state.iteration >= settings.iteration_limit:
        # Given inertia or damping can make the first few misfits rise and still converge.
        rose = state.residual_norm > state.history[0]["residual_norm"]
        raise Stop("diverged" if rose and state.iteration >= 10 else "max_iterations")
