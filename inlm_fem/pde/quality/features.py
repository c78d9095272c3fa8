"""A small feature of a field, as against a slip.

To a smooth prior both are a row far off. But a feature leaves a trace in the readings around it.
"""

import numpy as np
from scipy.sparse.linalg import aslinearoperator
from scipy.special import logsumexp

from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import noise_shape
from inlm_fem.pde.quality.regression import Estimate

_SPOTS = 20
_SHARPNESS = 5  # a power of the sensitivity, which narrows it to its peak
# Logs of odds: that it takes to believe in a feature, and against any one row being a slip.
_WITNESSED, _SLIP = 1.0, 5.0


def spot_responses(problem: InverseProblem, x: np.ndarray, row: int) -> np.ndarray:
    """How the readings change with the field at single places, among those this row sees best."""
    unknowns, jacobian = problem.unknowns, aslinearoperator(problem.model(x)[1])
    gradient, shares = jacobian.rmatvec(np.eye(1, len(problem.data), row)[0]), []
    for block in unknowns.fields:
        volumes = block.field_space.volumes
        density = np.abs(unknowns.part(block, gradient)) / volumes
        share = volumes * (density / (density.max() or 1.0)) ** _SHARPNESS
        shares.append(share / (share.sum() or 1.0))
    total = np.cumsum(np.concatenate(shares))
    places = np.searchsorted(total, total[-1] * (np.arange(_SPOTS) + 0.5) / _SPOTS)
    changes = np.zeros((len(x), _SPOTS))
    changes[places, np.arange(_SPOTS)] = 1
    return jacobian.matmat(changes) / noise_shape(problem)[:, None]


def witnessed(
    estimate: Estimate, aside: np.ndarray, row: int, spots: np.ndarray
) -> np.ndarray | None:
    """The spot that explains this row, if the others bear that out. `estimate` is without it."""
    spots = spots[:, spots[row] != 0] / spots[row][spots[row] != 0]
    if not spots.size:
        return None
    kept, deviation = estimate.kept, np.sqrt(estimate.variance)
    # What the smooth fields leave of each spot and of the signal, in standard deviations.
    traces, errors = estimate.unexplained(spots) / deviation, estimate.residuals / deviation
    overlap, size = errors[kept] @ spots[kept] / deviation, (spots * traces)[kept].sum(axis=0)
    size = np.maximum(size, 1e-12 / deviation)  # Rounding can take it below zero.
    traces, errors = traces / estimate.widths[:, None], errors / estimate.widths
    overlap, size = overlap + errors[row] * traces[row], size / deviation + traces[row] ** 2
    # Each size is fitted, as that of a slip is.
    odds = (overlap**2 / size - errors[row] ** 2) / 2
    odds -= np.log(size * (deviation * estimate.widths[row]) ** 2) / 2
    others = np.setdiff1d(np.flatnonzero(aside), row)
    left = errors[others, None] - traces[others] * overlap / size
    odds += np.maximum(np.minimum(errors[others, None] ** 2 / 2, _SLIP) - left**2 / 2, 0).sum(
        axis=0
    )
    return spots[:, odds.argmax()] if logsumexp(odds) - np.log(len(odds)) > _WITNESSED else None
