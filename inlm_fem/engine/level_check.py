"""A given noise level, held against what the readings themselves say."""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from inlm_fem.engine.evidence import Belief, weigh
from inlm_fem.engine.linearised import Spectrum
from inlm_fem.engine.metrics import Metric, norm
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.state import State

# The log evidence that it takes to overrule a given noise level, for each factor of e.
_DOUBT = 0.4


@dataclass(frozen=True)
class Finding:
    belief: Belief  # to go by
    estimate: float | None  # of the noise level, by the data alone
    overruled: bool = False  # whether the belief disregards a given level


def check_level(spectrum: Spectrum, delta: float | None, state: State) -> Finding:
    """Go by the given level `delta`, unless the data contradict it."""
    own = weigh(spectrum, None)
    estimate = (spectrum.size * own.variance) ** 0.5
    if not delta:
        return Finding(own, estimate)
    if spectrum.rest < 1e-3 * estimate**2:  # not noise, but what a subspace has yet to reach
        spectrum = replace(spectrum, rest=0.0)
    given = weigh(spectrum, delta**2 / spectrum.size)
    # A high level may be meant to cover errors of the model, unless it covers the signal too.
    is_too_high = delta > max(5 * estimate, state.history[0]["residual_norm"] / 4)
    is_too_low = delta < estimate < 3 * state.residual_norm and own.shows_noise
    margin = own.log_evidence - given.log_evidence
    if (is_too_low or is_too_high) and margin > _DOUBT * abs(log(estimate) - log(delta)):
        return Finding(own, estimate, overruled=True)
    return Finding(given, estimate if given.shows_noise else None)


def is_smooth(problem: Problem, point: Point) -> bool:
    """Whether the residual runs on from row to row, as noise does not."""
    residual = point.residual
    white = np.sign(residual) * np.sqrt(np.abs(residual * problem.y_metric.apply(residual)))
    return bool(white[1:] @ white[:-1] > 0.6 * (white @ white))


def is_held_by_bounds(problem: Problem, point: Point, metric: Metric) -> bool:
    """Whether one step across the bounds would remove a quarter of the misfit."""
    if not problem.bounded:
        return False
    descent = point.jacobian.transpose(problem.y_metric.apply(point.residual))
    direction = metric.solve(descent)
    reach = norm(problem.y_metric, point.jacobian.apply(direction))
    return bool(descent @ direction > reach * point.residual_norm / 2)
