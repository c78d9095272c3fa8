"""One step over any decades of time, for a linear equation whose modes decay as exp(-r t).

Its stages are those of the implicit midpoint rule, with a few sizes of step. They span a rational
Krylov space, and their weights are fitted to be right for every rate r >= 0. Loads that follow
series are at all times a mix of those at a few moments, each of which gets such a run of stages.
"""

from collections.abc import Sequence
from math import ceil, log

import numpy as np
from scipy import linalg

from inlm_fem.fem.transient.signals import Series
from inlm_fem.fem.transient.steps import Step

# The largest ratio of neighbouring shifts, and the stages that share each shift.
_SHIFT_RATIO, _REPEATS, _FINE_REPEATS = 30, 10, 16


def leap(
    a: float, b: float, read: slice, times: np.ndarray, series: Sequence[Series], is_fine: bool
) -> Step:
    """From a to b, between which nothing jumps."""
    knots = np.unique(np.concatenate([[a, b], *(each.knots.clip(a, b) for each in series)]))
    wanted = np.append(times[read].clip(max=b), b)
    youngest = min(wanted[0] - a, max(np.diff(knots).min(), 1e-9 * (b - a)))
    slowest = 12 / (b - a)
    fastest = max(8 / youngest, 4 * slowest)
    distinct = np.geomspace(fastest, slowest, 1 + ceil(log(fastest / slowest, _SHIFT_RATIO)))
    shifts = distinct.repeat(_FINE_REPEATS if is_fine else _REPEATS)
    rates = np.geomspace(slowest / 1000, fastest * 1000, 4 * len(shifts) + 40)
    # The slow modes have hardly begun to decay, and inflows magnify the fast ones.
    importance = (1 + 1 / (rates * (b - a))) * (1 + rates / (4 * fastest))
    gains = _gains(shifts, rates)
    fit = np.linalg.pinv((importance * (gains[1:] - gains[0])).T, 1e-12)
    moments, mixes = _mixes(knots, series)
    weights = []
    for mix in mixes:
        shares = np.interp(wanted, knots, mix)[:, None]
        others = (importance * (_lags(knots, mix, rates, wanted) - shares * gains[0])) @ fit.T
        weights += [shares - others.sum(axis=1, keepdims=True), others]
    combined = np.hstack(weights)
    bases = np.vstack([_bases(len(shifts), len(moments)), np.append(0, combined[-1])])
    stages = moments.repeat(len(shifts)), np.tile(shifts, len(moments))
    return Step(*stages, bases, read, combined[:-1])


def _gains(shifts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """What each stage leaves of a mode with each rate."""
    shifts = shifts[:, None]
    mirrored = np.vstack([np.ones_like(rates), (shifts - rates) / (shifts + rates)])
    return mirrored.cumprod(axis=0)[:-1] * shifts / (shifts + rates)


def _bases(stages: int, runs: int) -> np.ndarray:
    """All runs start from one state. Each later base is the last one, mirrored in its stage."""
    signs = (-1.0) ** np.arange(stages)
    within = np.kron(np.eye(runs), -2 * np.tril(np.outer(signs, signs), -1))
    return np.column_stack([np.tile(signs, runs), within])


def _mixes(knots: np.ndarray, series: Sequence[Series]) -> tuple[np.ndarray, np.ndarray]:
    """A few moments, and for each its share in the data at each knot."""
    # Within the intervals, since a series has two values where it jumps.
    samples = knots[:-1] + np.diff(knots) * np.array([[1 / 3], [2 / 3]])
    levels = [each(samples) for each in series]
    scaled = ((each - each.mean()) / np.ptp(each) for each in levels if np.ptp(each))
    values = np.array([np.ones_like(samples), *scaled])
    flat = values.reshape(len(values), -1)
    triangle, order = linalg.qr(flat, mode="r", pivoting=True)
    chosen = order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]
    early, late = values.swapaxes(0, 1)
    at_knots = np.column_stack([2 * early - late, (2 * late - early)[:, -1]])
    return samples.ravel()[chosen], np.linalg.lstsq(flat[:, chosen], at_knots, rcond=None)[0]


def _lags(knots: np.ndarray, mix: np.ndarray, rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How far modes lag, at the rising times, behind a load that is `mix` at the knots."""
    lags, lag = np.empty((len(times), len(rates))), np.full(len(rates), mix[0])
    ends = np.append(0, times.searchsorted(knots[1:], side="right"))
    for i, slope in enumerate(np.diff(mix) / np.diff(knots)):
        ages = np.append(times[ends[i] : ends[i + 1]], knots[i + 1])[:, None] - knots[i]
        own = lag * np.exp(-rates * ages)
        if slope:
            own += slope * np.expm1(-rates * ages) / -rates
        lags[ends[i] : ends[i + 1]], lag = own[:-1], own[-1]
    return lags
