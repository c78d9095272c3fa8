"""Residuals that are no noise: neighbours that err alike, and an offset."""

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.quality.places import coordinates, neighbours
from inlm_fem.pde.quality.regression import Estimate, Regression

_PROBES, _POOL, _NEIGHBOURS = 300, 4_000, 3
_CLEAR, _SIGNIFICANT = 0.3, 3.8  # a correlation; standard deviations of it
_DISTINCT = 0.05  # the share of an offset that the constants must be unable to mimic


def correlation(readings: Readings, residuals: np.ndarray, kept: np.ndarray) -> float:
    """Of the residuals with those of their neighbours, if it is beyond chance; or else 0."""
    rows, random = np.flatnonzero(kept), np.random.default_rng(0)
    if len(rows) > _POOL:
        rows = rows[random.choice(len(rows), _POOL, replace=False)]
    if len(rows) <= _NEIGHBOURS:
        return 0.0
    probes = random.permutation(len(rows))[:_PROBES]
    places = coordinates(readings, np.flatnonzero(readings.is_used)[rows])
    near = neighbours(places, probes, _NEIGHBOURS)
    # Clipped, so that a few large ones neither make a pattern nor hide one.
    limit = 3 * np.median(np.abs(residuals[rows]))
    if not limit:
        return 0.0
    clipped = np.clip(residuals[rows] / limit, -1, 1)
    found = float(np.mean(clipped[probes, None] * clipped[near]) / np.mean(clipped**2))
    # Two probes are often each other's neighbours, and then count once.
    chance = np.sqrt((1 + 0.7 * len(probes) / len(rows)) / near.size)
    return min(found, 1.0) if found > max(_CLEAR, _SIGNIFICANT * chance) else 0.0


def offset_evidence(regression: Regression, ones: np.ndarray, kept: np.ndarray) -> float:
    """The log of the odds that a constant is added to every reading, which `ones` stands for."""
    free = regression.free[kept] / (np.linalg.norm(regression.free[kept], axis=0) + 1e-300)
    beyond = ones[kept] - free @ np.linalg.lstsq(free, ones[kept], rcond=None)[0]
    if np.linalg.norm(beyond) < _DISTINCT * np.linalg.norm(ones[kept]):
        return -np.inf
    plain, shifted = (
        Estimate(each.as_smooth_as(kept), kept) for each in (regression, regression.with_free(ones))
    )
    # Beforehand, the offset may be anything up to the size of the signal.
    span = np.sqrt(np.mean((regression.signal / ones)[kept] ** 2)) + 1e-300
    return shifted.log_evidence - plain.log_evidence - float(np.log(span))
