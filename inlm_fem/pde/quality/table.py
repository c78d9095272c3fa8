"""What a table shows before any fit: copied rows, repeated readings, and rounding."""

import numpy as np
from scipy.sparse.linalg import aslinearoperator
from scipy.special import chdtri, ndtri

from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import given_noise, with_noise, without
from inlm_fem.pde.quality.places import coordinates, listed
from inlm_fem.support.errors import EvaluationError

_UNLIKELY = 1e-3
_SAMPLE = 2_000  # so many values show a rounding
_FEWEST_LEVELS = 5  # fewer distinct values lie on some lattice by chance
_NOTICEABLE = 1.1  # a factor on sigma


def tidied(problem: InverseProblem) -> tuple[InverseProblem, np.ndarray, list[str]]:
    """The problem without copies and with the noise that its table shows; a label for each of its
    data, which readings of the very same quantity share; and warnings.
    """
    if problem.readings.is_field:
        return problem, np.arange(len(problem.data)), []
    warnings = []
    groups, step = _groups(problem), rounding_step(problem.data)
    if (copies := _copies(groups, problem.data, step)).any():
        warnings.append(
            f"Exact copies of earlier rows are no new evidence, and are left out: "
            f"{listed(problem.readings, copies)}."
        )
        problem, groups = without(problem, copies), groups[~copies]
    if problem.sigma is None or (sigma := given_noise(problem)) is None:
        return problem, groups, warnings
    rounded = np.hypot(sigma, step / np.sqrt(12))
    # A sigma of half a step or more may be meant to cover the rounding.
    if step > 2 * np.median(sigma) and np.median(rounded / sigma) > _NOTICEABLE:
        warnings.append(
            f"The readings are rounded to steps of {step:.3g}, which is noise too: sigma is taken "
            f"as {np.median(rounded):.3g} in place of {np.median(sigma):.3g}."
        )
        problem, sigma = with_noise(problem, rounded), rounded
    ratio, freedom = scatter_of_repeats(groups, problem.data, sigma)
    if ratio > _NOTICEABLE and ratio**2 * freedom > chdtri(freedom, _UNLIKELY):
        warnings.append(
            f"Repeated readings scatter {ratio:.3g} times as much as sigma says, so sigma is taken "
            f"as {ratio * np.median(sigma):.3g}."
        )
        problem = with_noise(problem, ratio * sigma)
    return problem, groups, warnings


def rounding_step(values: np.ndarray) -> float:
    """The step of the lattice on which the values lie, decimal or a converter's; or 0."""
    levels = np.unique(values[:: len(values) // _SAMPLE + 1])
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    gaps = np.diff(levels)
    decimals = 10.0 ** (np.floor(np.log10(gaps.min() * 1.001)) - np.arange(3))
    for step in sorted([*(gaps.min() / np.arange(1, 6)), *decimals], reverse=True):
        if np.abs(gaps / step - np.round(gaps / step)).max() < 0.02:
            return float(step)
    return 0.0


def _groups(problem: InverseProblem) -> np.ndarray:
    readings, x0 = problem.readings, problem.unknowns.x0
    if readings.points is not None:
        places = coordinates(readings, np.flatnonzero(readings.is_used))
        # One sort, by a key that different places hardly ever share.
        order = np.argsort(sum(column * np.pi**power for power, column in enumerate(places.T)))
        is_new = np.diff(places[order], axis=0).any(axis=1)
    else:  # Then the model tells: it answers a random change alike.
        try:
            jacobian = aslinearoperator(problem.model(x0)[1])
            answers = jacobian.matvec(np.random.default_rng(0).standard_normal(len(x0)))
        except EvaluationError:
            return np.arange(len(problem.data))
        order = np.argsort(answers)
        is_new = np.diff(answers[order]) >= 1e-13 * np.abs(answers[order[1:]])
    labels = np.empty(len(order), int)
    labels[order] = np.cumsum(np.r_[0, is_new])
    return labels


def _copies(groups: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
    """Marks all but the first of equal readings, unless rounding has made true repeats equal."""
    copies = np.zeros(len(values), bool)
    if groups.max() + 1 == len(groups):
        return copies
    order = np.lexsort((values, groups))
    is_same, gaps = np.diff(groups[order]) == 0, np.diff(values[order])
    copies[order[1:]] = is_same & (gaps == 0)
    # Where repeats differ by a few steps only, some are bound to agree.
    differences = gaps[is_same & (gaps > 0)]
    if len(differences) and np.median(differences) < 5 * step:
        copies &= ~np.isin(groups, groups[order[1:]][is_same & (gaps > 0)])
    return copies


def scatter_of_repeats(
    groups: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> tuple[float, float]:
    """In units of sigma, and its degrees of freedom. No model enters, and outliers do not."""
    if groups.max() + _FEWEST_LEVELS >= len(groups):
        return 0.0, 0.0
    order = np.argsort(groups, kind="stable")
    is_same, variances = np.diff(groups[order]) == 0, sigma[order] ** 2
    differences = np.abs(np.diff(values[order]) / np.sqrt(variances[1:] + variances[:-1]))[is_same]
    squares = differences[differences <= 4 * np.median(differences) / ndtri(0.75)] ** 2
    # Successive differences overlap, which costs a third of their freedom.
    return float(np.sqrt(squares.mean())), 2 * len(squares) / 3
