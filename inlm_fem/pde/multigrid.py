"""A symmetric V-cycle on PyAMG's classical hierarchy, as a preconditioner for CG."""

import numpy as np
from pyamg import ruge_stuben_solver
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from inlm_fem.engine.errors import EvaluationError

# Only negative couplings count as strong. Tetrahedra and second-order elements have many positive
# ones, and PyAMG's default, which counts them, takes twice the steps there.
_STRENGTH = ("classical", {"theta": 0.3, "norm": "min"})
_COARSEST = 200


class Multigrid:
    def __init__(self, matrix: sparse.csr_array) -> None:
        if not (np.isfinite(matrix.data).all() and matrix.diagonal().min() > 0):
            raise EvaluationError("The matrix is not positive definite.")
        # Neighbours get close numbers, which serves the cache and makes the coarsening regular.
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        self._scale = 1 / matrix.diagonal().max()  # PyAMG has absolute thresholds.
        ordered = self._scale * matrix[self._order][:, self._order]
        ordered.eliminate_zeros()
        ordered.sort_indices()
        self._levels = ruge_stuben_solver(ordered, _STRENGTH, max_coarse=_COARSEST).levels
        coarsest = self._levels[-1].A
        # Coarsening ends early where the reaction dominates, and there smoothing is enough.
        self._coarsest = _dense_inverse(coarsest) if coarsest.shape[0] <= _COARSEST else None

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        result = np.empty(rhs.shape)
        for target, column in zip(result.T, rhs.T, strict=True):
            target[self._order] = self._cycle(0, self._scale * column[self._order])
        return result

    def _cycle(self, depth: int, rhs: np.ndarray) -> np.ndarray:
        level, is_last = self._levels[depth], depth + 1 == len(self._levels)
        if is_last and self._coarsest is not None:
            return self._coarsest @ rhs
        solution = np.zeros(len(rhs))
        gauss_seidel(level.A, solution, rhs, sweep="forward")
        if not is_last:
            solution += level.P @ self._cycle(depth + 1, level.R @ (rhs - level.A @ solution))
        gauss_seidel(level.A, solution, rhs, sweep="backward")
        return solution


def _dense_inverse(matrix: sparse.csr_array) -> np.ndarray:
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix.toarray()), np.eye(matrix.shape[0]))
    except (linalg.LinAlgError, ValueError) as error:
        raise EvaluationError("The matrix is not positive definite.") from error
