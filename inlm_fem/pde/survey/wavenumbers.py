"""A few wavenumbers and weights for the integral that turns 2.5D solutions into a potential."""

from functools import cache

import numpy as np
from scipy.special import k0, k1

from inlm_fem.engine.solve import solve

_MOST, _STEPS = 16, 8


@cache
def wavenumbers(
    shortest: float, longest: float, tolerance: float, has_poles: bool
) -> tuple[np.ndarray, np.ndarray]:
    """k and w with sum w K0(k r) = 1 / (2 r), for r between these distances.

    The slope in r has this relative RMS error. The value matters only to a pole read by a pole.
    """
    r = np.geomspace(1, longest / shortest, 60)[:, None]

    def fit(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kr = np.exp(logarithms.clip(-50, 50)) * r
        terms = np.vstack([2 * r * kr * k1(kr), *[2 * r * k0(kr)] * has_poles])
        weights = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
        return weights, terms @ weights - 1

    for count in range(int(np.clip(np.log(r[-1, 0]) + 1, 3, _MOST)), _MOST + 1):
        start = np.log(np.geomspace(0.5 / r[-1, 0], 2, count))
        best = solve(lambda x: fit(x)[1], 0 * fit(start)[1], start, max_iterations=_STEPS).x
        weights, errors = fit(best)
        if np.sqrt(np.mean(errors**2)) < tolerance:
            break
    return np.exp(best) / shortest, weights / shortest
