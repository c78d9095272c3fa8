"""The covariance of a fit's parameters, from its Jacobian and the scatter of its residuals."""

import numpy as np
from scipy import linalg

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.direct import DIRECT_LIMIT
from inlm_fem.engine.metrics import DiagonalMetric
from inlm_fem.engine.problem import Point, Problem

_MOST_PRODUCTS, _MOST_ENTRIES = 100, 30_000_000


def covariance(problem: Problem, point: Point, squares: float) -> Array | None:
    """s^2 (J^T M J)^-1 with s^2 = squares / (readings - rank). None if it would cost too much.

    A parameter that the readings do not determine has an infinite variance, and NaN beside it.
    """
    jacobian, free = point.jacobian, problem.lower < problem.upper
    rows, size = jacobian.shape
    limit = DIRECT_LIMIT if jacobian.is_dense or jacobian.is_sparse else _MOST_PRODUCTS
    if (
        rows <= free.sum()
        or size > limit
        or (rows * size > _MOST_ENTRIES and not jacobian.is_dense)
    ):
        return None
    result = np.zeros((size, size))
    if not free.any():
        return result
    root = _root(problem, jacobian.to_dense()[:, free])
    # Columns of unit length make the rank independent of the parameters' units.
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths < 1e-140] = np.inf
    _, values, axes = linalg.svd(root / lengths, full_matrices=False, lapack_driver="gesvd")
    seen = values > max(jacobian.error, 100 * EPSILON * size**0.5) * values[0]
    spread = axes[seen] / values[seen, None] / lengths
    block = squares / (rows - seen.sum()) * (spread.T @ spread)
    lost = np.flatnonzero(np.linalg.norm(axes[~seen], axis=0) > 1e-6)
    block[lost], block[:, lost] = np.nan, np.nan
    block[lost, lost] = np.inf
    result[np.ix_(free, free)] = block
    return result


def _root(problem: Problem, matrix: Array) -> Array:
    """A square R with R^T R = J^T M J. Forming that product would lose half of the digits."""
    metric = problem.y_metric
    if isinstance(metric, DiagonalMetric):
        return np.asarray(np.linalg.qr(np.sqrt(metric.weights)[:, None] * matrix, mode="r"))
    basis, triangle = np.linalg.qr(matrix)
    return linalg.cholesky(basis.T @ metric.apply(basis)) @ triangle
