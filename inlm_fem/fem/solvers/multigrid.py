"""A symmetric V-cycle on a hierarchy from PyAMG, as a preconditioner for CG."""

import numpy as np
from pyamg.aggregation import fit_candidates, jacobi_prolongation_smoother, standard_aggregation
from pyamg.relaxation.relaxation import gauss_seidel
from pyamg.strength import classical_strength_of_connection
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from inlm_fem.engine.arrays import magnitude
from inlm_fem.fem.solvers.indefinite import Indefinite

_COARSEST = 200
# A cycle waits for memory, so it runs in single precision unless the diagonal spans more than this.
_LEAST_FOR_SINGLE = 1e-5


class Multigrid:
    """An approximate inverse of `matrix`, which is the given one with its unknowns in `order`."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        diagonal = matrix.diagonal()
        if not (np.isfinite(matrix.data).all() and diagonal.min() > 0):
            raise Indefinite
        # Neighbours get close numbers, which serves the cache and makes the coarsening regular.
        self.order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        self.matrix = matrix[self.order][:, self.order]
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()
        self._scale = 1 / diagonal.max()  # PyAMG has absolute thresholds.
        self._dtype = np.float32 if self._scale * diagonal.min() > _LEAST_FOR_SINGLE else np.float64
        coarsest, smooth = self._scale * self.matrix, np.ones((len(diagonal), 1))
        self._levels = [_Level(coarsest, self._dtype)]
        while coarsest.shape[0] > _COARSEST:
            prolongation, smooth = _prolongation(coarsest, smooth)
            restriction = prolongation.T.tocsr()
            coarser = restriction @ (coarsest @ prolongation)
            # Where the reaction dominates, nothing is coupled strongly, and smoothing is enough.
            if not coarser.diagonal().all():
                break
            self._levels[-1].prolongation = prolongation.astype(self._dtype)
            self._levels[-1].restriction = restriction.astype(self._dtype)
            self._levels.append(_Level(coarsest := coarser, self._dtype))
        self._coarsest = _dense_inverse(coarsest) if coarsest.shape[0] <= _COARSEST else None

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        result = np.empty(rhs.shape)
        for target, column in zip(result.T, rhs.T, strict=True):
            size = magnitude(column) or 1.0
            target[:] = self._cycle(0, (column / size).astype(self._dtype))
            target *= size * self._scale
        return result

    def _cycle(self, depth: int, rhs: np.ndarray) -> np.ndarray:
        level, is_last = self._levels[depth], depth + 1 == len(self._levels)
        if is_last and self._coarsest is not None:
            return (self._coarsest @ rhs).astype(self._dtype)
        solution = np.zeros_like(rhs)
        # A sweep from zero reads only the lower triangle, and its residual only the upper one.
        gauss_seidel(level.lower, solution, rhs, sweep="forward")
        if not is_last:
            coarse = self._cycle(depth + 1, level.restriction @ (level.upper @ solution))
            solution -= level.prolongation @ coarse
        gauss_seidel(level.matrix, solution, rhs, sweep="backward")
        return solution


class _Level:
    prolongation: sparse.csr_array
    restriction: sparse.csr_array

    def __init__(self, matrix: sparse.csr_array, dtype: type) -> None:
        matrix.sort_indices()
        self.matrix = matrix.astype(dtype)
        self.lower = sparse.tril(self.matrix, format="csr")
        self.upper = sparse.triu(self.matrix, 1, format="csr")


def _prolongation(
    matrix: sparse.csr_array, smooth: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """It reproduces the vector `smooth`, from the one that is returned with it.

    PyAMG's own loop keeps block matrices, on which it spends a third of its time.
    """
    matrix = sparse.csr_matrix(matrix)  # Before 5.3, PyAMG's parts take no arrays.
    # Only negative couplings can be strong, and only strong ones smooth the aggregates.
    # Otherwise tetrahedra and flat cells get slow or nearly dense coarse levels.
    strong = classical_strength_of_connection(matrix, theta=0.3, norm="min")
    rough, smooth = fit_candidates(standard_aggregation(strong)[0], smooth)
    # Local weights need no random estimate of a spectral radius, so runs repeat exactly.
    options = {"weighting": "local", "omega": 1.7, "filter_entries": True}
    smoothed = jacobi_prolongation_smoother(matrix, rough, strong, smooth, **options)
    return sparse.csr_array(smoothed), smooth


def _dense_inverse(matrix: sparse.csr_array) -> np.ndarray:
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix.toarray()), np.eye(matrix.shape[0]))
    except (linalg.LinAlgError, ValueError) as error:
        raise Indefinite from error
