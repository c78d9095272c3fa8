"""Rows that the others predict badly.

Outliers hide each other, by pulling the fit and by raising the estimate of the noise. So the worst
rows are taken out one after the other, well beyond the first that looks sound, as in Rosner's
generalised ESD test. Then all that the rest predict well enough come back.
"""

import numpy as np
from scipy.special import ndtri

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.quality.pattern import correlation
from inlm_fem.pde.quality.places import coordinates, neighbours
from inlm_fem.pde.quality.regression import Estimate, Regression

# The share of runs on sound readings in which a row may be set aside, or be looked at again.
_FALSE_ALARMS, _FALSE_SUSPICIONS = 0.03, 0.1
# Where there is one outlier, there are likely more, so that share is this many times as large.
_COMPANY = 2
FEWEST_ROWS = 20
_MOST = 0.25  # of the rows: more are no exceptions
_MOST_PASSES, _QUIET_PASSES, MANY_ROWS = 60, 6, 300
_NEIGHBOURS = 8
_DESPITE_PATTERN = 9.0  # standard deviations of what the neighbours leave unexplained


def find_outliers(
    regression: Regression, readings: Readings, *, on_trial: bool, is_rough: bool = False
) -> np.ndarray:
    """Marks the outliers among the data; `on_trial`, those that are worth a closer look.

    If the regression `is_rough`, a pattern in its residuals says nothing of the model.
    """
    count = len(regression.signal)
    if count - regression.free.shape[1] < FEWEST_ROWS:
        return np.zeros(count, bool)
    chance = (_FALSE_SUSPICIONS if on_trial else _FALSE_ALARMS) / count
    aside = _worst_rows(regression, chance)
    if (smoother := regression.as_smooth_as(~aside)) is not regression:
        regression, aside = smoother, _worst_rows(smoother, chance)
    while aside.any():
        estimate, rows = Estimate(regression, ~aside), np.flatnonzero(aside)
        chances = estimate.chances(rows)
        sound = chances > chance * (_COMPANY if chances.min() < chance else 1)
        if not sound.any():
            aside[rows[_are_systematic(estimate.scores, aside, readings, is_rough)]] = False
            break
        if len(rows) < _QUIET_PASSES * 2:  # A row that is back may convict its neighbour.
            sound = chances == chances.max()
        aside[rows[sound]] = False
    return aside


def _worst_rows(regression: Regression, chance: float) -> np.ndarray:
    """All rows that were taken out, up to the last one that was too far off for chance."""
    count = len(regression.signal)
    aside, found = np.zeros(count, bool), np.zeros(count, bool)
    estimate, quiet = Estimate(regression, ~aside), 0
    for _ in range(_MOST_PASSES):
        sizes = np.abs(estimate.scores) * ~aside
        # The median is a scale that outliers cannot raise.
        glaring = -ndtri(chance / 2) * np.median(sizes[~aside]) / ndtri(0.75)
        if count >= MANY_ROWS and sizes.max() <= 0.9 * glaring:
            break
        # Those of like size go together. Lesser ones may only be pulled along by them.
        rows = np.flatnonzero(sizes >= np.clip(glaring, sizes.max() / 2, sizes.max()))
        rows = rows[np.argsort(-sizes[rows])[: max(count // 100, 1)]]
        if aside.sum() + len(rows) > _MOST * count:
            break
        aside[rows] = True
        estimate = Estimate(regression, ~aside)
        if estimate.chances(rows).min() < chance * (_COMPANY if found.any() else 1):
            found, quiet = aside.copy(), 0
        elif sizes.max() < glaring and (quiet := quiet + 1) >= _QUIET_PASSES:
            break
    return found


def _are_systematic(
    scores: np.ndarray, aside: np.ndarray, readings: Readings, is_rough: bool
) -> np.ndarray:
    """For each row that is aside, whether its neighbours share its misfit: then the model errs."""
    rows = np.flatnonzero(aside)
    places = coordinates(readings, np.flatnonzero(readings.is_used))
    near = scores[neighbours(places, rows, _NEIGHBOURS)] / scores[rows, None]
    shared = np.median(np.abs(near), axis=1) > 0.25
    # Where the model is known to err, a single neighbour is witness enough, and tails are long.
    if not is_rough and (alike := correlation(readings, scores, ~aside)):
        is_slight = np.abs(scores[rows]) < _DESPITE_PATTERN * np.sqrt(1 - alike**2)
        shared |= is_slight | (near[:, :2] > 0.3).any(axis=1)
    return shared
