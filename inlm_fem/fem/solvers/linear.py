"""Solvers for sparse systems, and the choice among them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from inlm_fem.fem.jacobian import BlockMap
from inlm_fem.fem.solvers.batches import Plan, make_plan
from inlm_fem.fem.solvers.cholesky import Cholesky
from inlm_fem.fem.solvers.fronts import find_fronts
from inlm_fem.fem.solvers.indefinite import Indefinite
from inlm_fem.support.errors import EvaluationError, InputError

# Relative errors: for states, and for the derivatives of a run that adapts its steps anyway.
TIGHT = 1e-12
LOOSE = 1e-3
# Errors in a prior's solves change the prior a little, not the fit.
PRIOR_TOLERANCE = 1e-3
METHODS = ("auto", "direct", "amg")

# By dimension, the matrix entries up to which factors beat multigrid, for each right-hand side
# that is solved with the others; and the entries up to which they fit into a few gigabytes.
_QUICKER_DIRECT = {1: 12_000_000, 2: 12_000_000, 3: 200_000}
_AFFORDABLE_DIRECT = {1: 12_000_000, 2: 12_000_000, 3: 1_600_000}
# Larger factors are kept in single precision, which halves their memory and the time of a solve.
_MOST_UNKNOWNS_FOR_DOUBLE = 50_000
_SINGLE_PRECISION_ERROR, _MULTIGRID_ERROR = 1e-5, 0.2
_MOST_STEPS = 2000


class LinearSolver(Protocol):
    """Both methods take (n,) or (n, k). `tolerance` is relative, in the energy norm."""

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray: ...

    def solve_transposed(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray: ...


class LuSolver:
    """For a matrix that need not be symmetric or definite."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # With no zero on the diagonal, pivoting keeps a symmetric ordering, which fills less.
        ordering = "MMD_AT_PLUS_A" if matrix.diagonal().all() else "COLAMD"
        try:
            if not np.isfinite(matrix.data).all():
                raise RuntimeError
            self._transpose = splu(matrix.T, ordering, diag_pivot_thresh=0.1)
        except RuntimeError:
            raise EvaluationError("The equation's matrix is singular.") from None

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        return self._transpose.solve(rhs, "T")

    def solve_transposed(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        return self._transpose.solve(rhs)


class Solver:
    """For a symmetric positive definite matrix: an approximate inverse with a typical `error`,
    improved by CG where that is not enough.

    With an `order`, `inverse` and `matrix` have their unknowns in that order.
    """

    def __init__(
        self,
        inverse: BlockMap,
        error: float,
        matrix: sparse.csr_array | None,
        order: np.ndarray | None = None,
    ) -> None:
        self._inverse, self._error, self._matrix = inverse, error, matrix
        self._orders = None if order is None else (order, np.argsort(order))

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        block = np.asarray(rhs, dtype=float).reshape(len(rhs), -1)
        if self._orders is None:
            return self._solve_block(block, tolerance).reshape(rhs.shape)
        there, back = self._orders
        solution = self._solve_block(block.take(there, axis=0), tolerance)
        return solution.take(back, axis=0).reshape(rhs.shape)

    solve_transposed = solve

    def _solve_block(self, block: np.ndarray, tolerance: float) -> np.ndarray:
        if self._matrix is None or tolerance >= self._error:
            return self._inverse(block)
        solution = np.empty(block.shape)
        for target, column in zip(solution.T, block.T, strict=True):
            target[:] = self._conjugate_gradients(self._matrix, column, tolerance)
        return solution

    def _conjugate_gradients(
        self, matrix: sparse.csr_array, rhs: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """Unlike SciPy's, this stops by the energy norm and notices an indefinite matrix."""
        solution, residual = np.zeros(len(rhs)), rhs.copy()
        if not rhs.any():
            return solution
        direction = self._inverse(residual[:, None])[:, 0]
        energy = first_energy = residual @ direction
        for _ in range(_MOST_STEPS):
            image = matrix @ direction
            curvature = direction @ image
            if not (curvature > 0 and energy > 0):
                raise Indefinite
            solution += energy / curvature * direction
            residual -= energy / curvature * image
            correction = self._inverse(residual[:, None])[:, 0]
            previous, energy = energy, residual @ correction
            # Adding the last correction is free, and gains about as much as a step does.
            gain = min(max(energy / previous, self._error**2), 1)
            if abs(energy) * gain <= tolerance**2 * first_energy:
                return solution + correction
            direction = correction + energy / previous * direction
        raise EvaluationError(
            f'Multigrid did not converge in {_MOST_STEPS} steps. Try linear_solver = "direct".'
        )


class SolverFactory:
    """Makes a `Solver`, and keeps the symbolic analysis while the pattern stays the same.

    `dissection` gives each unknown's part in a nested dissection, if a direct solver needs it.
    `columns` is how many right-hand sides usually come together.
    """

    def __init__(
        self, method: str, dimension: int, dissection: Callable[[], np.ndarray], columns: int = 1
    ) -> None:
        if method not in METHODS:
            raise InputError(f"linear_solver must be one of {', '.join(METHODS)}, not {method!r}.")
        automatic = min(columns * _QUICKER_DIRECT[dimension], _AFFORDABLE_DIRECT[dimension])
        self._most_direct = {"auto": automatic, "direct": np.inf, "amg": 0}[method]
        self._dissection = dissection
        self._plan: Plan | None = None
        self._columns = np.zeros(0, dtype=int)

    def __call__(self, matrix: sparse.csr_array) -> Solver:
        if matrix.nnz <= self._most_direct:
            return self._direct(matrix)
        from inlm_fem.fem.solvers.multigrid import Multigrid

        cycle = Multigrid(matrix)
        return Solver(cycle, _MULTIGRID_ERROR, cycle.matrix, cycle.order)

    def _direct(self, matrix: sparse.csr_array) -> Solver:
        if self._plan is None or not np.array_equal(matrix.indices, self._columns):
            self._plan = make_plan(find_fronts(matrix, self._dissection()))
            self._columns = matrix.indices
        if matrix.shape[0] <= _MOST_UNKNOWNS_FOR_DOUBLE:
            return Solver(Cholesky(self._plan, matrix.data, np.float64), 0.0, None)
        factors = Cholesky(self._plan, matrix.data, np.float32)
        return Solver(factors, _SINGLE_PRECISION_ERROR, matrix)
