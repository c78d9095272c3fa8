"""Whether a fit has come as near to its minimum as the model's own precision lets it."""

import numpy as np

from inlm_fem.engine.arrays import EPSILON
from inlm_fem.engine.metrics import norm
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Situation, resolution


def is_at_precision(problem: Problem, now: Situation, trial: Point) -> bool:
    """For a trial point that gained less than it should have."""
    return little_is_left(problem, now) and is_noise(problem, now.point, trial)


def little_is_left(problem: Problem, now: Situation) -> bool:
    """Whether an undamped step would vanish beside the standard errors, or the model's terms."""
    linearised, point = now.linearised, now.point
    gain, variance = float(linearised.gain(0.0)), point.residual_norm**2 / point.plain.residual.size
    # Where parameters cannot be told apart, errors of the Jacobian promise what chance would gain.
    firm = float(linearised.gain(1e-14 * linearised.operator_norm_squared))
    if firm <= min(1e-4 * point.residual_norm**2, 0.1 * variance) and gain <= 12 * variance:
        return True
    # A wrong derivative also leaves a residual that is small beside the terms, if these are huge.
    has_fallen = now.state.residual_norm <= 1e-2 * now.state.history[0]["residual_norm"]
    return bool(gain**0.5 <= (1e-6 if has_fallen else 1e-13) * resolution(problem, now))


def is_noise(problem: Problem, point: Point, trial: Point) -> bool:
    """Whether curvature fails to explain why the misfit at `trial` is not the predicted one."""
    step, metric = trial.x - point.x, problem.y_metric
    slope = point.jacobian.apply(step)
    turn, predicted = trial.jacobian.apply(step) - slope, point.residual - slope
    if not norm(metric, turn) <= 0.1 * norm(metric, slope):
        return False
    surprise = (trial.residual - predicted) @ metric.apply(trial.residual + predicted)
    return bool(abs(predicted @ metric.apply(turn)) + norm(metric, turn) ** 2 <= abs(surprise) / 4)


def is_flat(problem: Problem, now: Situation) -> bool:
    """Whether the gradient vanishes. Where the Jacobian is singular, steps still promise gains."""
    linearised, point = now.linearised, now.point
    allowed = 1e-5 * point.residual_norm + 1e4 * EPSILON * problem.data_norm
    if not point.jacobian.is_formed:
        slope = np.linalg.norm(linearised.gradient) / np.sqrt(linearised.operator_norm_squared)
        return bool(slope <= allowed)
    # Unknown by unknown, or the most sensitive one would hide the others.
    matrix = point.jacobian.to_dense()
    weighted = problem.y_metric.apply(matrix)
    slopes, lengths = np.abs(point.residual @ weighted), np.sqrt((matrix * weighted).sum(axis=0))
    if linearised.mobility is not None:
        slopes *= linearised.mobility
    # A column can vanish with its unknown, as that of x^2 does, and then no angle is telling.
    start = np.abs(now.state.start)
    is_level = (np.abs(point.x) < 1e-3 * start) & (slopes * start <= 1e-7 * point.residual_norm**2)
    return bool(np.all((slopes <= 10 * allowed * lengths) | is_level))


def is_plateau(problem: Problem, state: State, point: Point) -> bool:
    """Whether the model has ceased to depend on x, as a peak does that has left the data."""
    if not point.jacobian.is_formed:
        return False
    sizes = np.abs(point.x) + np.abs(state.start)
    effect = np.abs(point.jacobian.to_dense()) @ np.where(sizes > 0, sizes, 1.0)
    if not norm(problem.y_metric, effect) < 1e-9 * point.residual_norm:
        return False
    # A true minimum can have a Jacobian of zero too, but the misfit rises beside it.
    beside = problem.attempt(point.x + 0.01 * (state.start - point.x))
    return beside is None or beside.residual_norm <= (1 + 1e-9) * point.residual_norm
