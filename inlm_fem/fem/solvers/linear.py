"""Solvers for sparse systems, and the choice among them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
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
# For `few_solves`: the error, the steps after which factors are quicker, the right-hand sides up to
# which CG is, and the spread of the diagonal's change up to which an old inverse serves.
_FEW_TOLERANCE, _FEW_STEPS, _FEW_COLUMNS, _MOST_CHANGE = 1e-8, 80, 2, 3.0
_are_few = ContextVar("are_few", default=False)


@contextmanager
def few_solves() -> Iterator[None]:
    """Within the block each matrix is solved with once, so that setting up is the main cost."""
    token = _are_few.set(True)
    try:
        yield
    finally:
        _are_few.reset(token)


class LinearSolver(Protocol):
    """Both methods take (n,) or (n, k). `tolerance` is relative, in the energy norm."""

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray: ...

    def solve_transposed(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray: ...


class LuSolver:
    """For a matrix that need not be symmetric or definite."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # With no zero on the diagonal, pivoting keeps a symmetric ordering, which fills less.
        is_full = bool(matrix.diagonal().all())
        ordering, options = "MMD_AT_PLUS_A" if is_full else "COLAMD", {"SymmetricMode": is_full}
        try:
            if not np.isfinite(matrix.data).all():
                raise RuntimeError
            self._transpose = splu(matrix.T, ordering, diag_pivot_thresh=0.1, options=options)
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
        most_steps: int = _MOST_STEPS,
    ) -> None:
        self.inverse, self._error, self._matrix = inverse, error, matrix
        self.order, self._most_steps = order, most_steps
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
            return self.inverse(block)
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
        direction = self.inverse(residual[:, None])[:, 0]
        energy = first_energy = residual @ direction
        for _ in range(self._most_steps):
            image = matrix @ direction
            curvature = direction @ image
            if not (curvature > 0 and energy > 0):
                raise Indefinite
            solution += energy / curvature * direction
            residual -= energy / curvature * image
            correction = self.inverse(residual[:, None])[:, 0]
            previous, energy = energy, residual @ correction
            # Adding the last correction is free, and gains about as much as a step does.
            gain = min(max(energy / previous, self._error**2), 1)
            if abs(energy) * gain <= tolerance**2 * first_energy:
                return solution + correction
            direction = correction + energy / previous * direction
        raise EvaluationError(
            f'Multigrid did not converge in {self._most_steps} steps. Try linear_solver = "direct".'
        )


class _Kept:
    """What serves the next of few solves: the last solution, and the last approximate inverse."""

    def __init__(self, tries_multigrid: bool) -> None:
        self.tries_multigrid = tries_multigrid
        self.inverse: BlockMap | None = None
        self.order: np.ndarray | None = None
        self.diagonal = self.solution = np.zeros(0)


class _Sparing:
    """Within `few_solves` it sets up as little as it can. Later it is the solver that `make`s."""

    def __init__(self, matrix: sparse.csr_array, make: Callable[[], Solver], kept: _Kept) -> None:
        self._matrix, self._make, self._kept = matrix, make, kept

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        if not _are_few.get():
            return self._usual.solve(rhs, tolerance)
        kept = self._kept
        start = kept.solution if kept.solution.shape == rhs.shape else np.zeros(rhs.shape)
        defect = rhs - self._matrix @ start
        left = float(np.linalg.norm(defect) / (np.linalg.norm(rhs) or 1.0))
        if not (left < 1 and rhs.any()):
            start, defect, left = np.zeros(rhs.shape), rhs, 1.0
        try:
            change = self._cheapest().solve(defect, _FEW_TOLERANCE / max(left, 1e-3))
        except EvaluationError:
            kept.tries_multigrid, kept.inverse = False, None
            change = self._cheapest().solve(defect, _FEW_TOLERANCE)
        kept.solution = start + change
        return kept.solution.copy()

    solve_transposed = solve

    @cached_property
    def _usual(self) -> Solver:
        return self._make()

    def _cheapest(self) -> Solver:
        kept, matrix, diagonal = self._kept, self._matrix, self._matrix.diagonal()
        changes = diagonal / kept.diagonal if kept.inverse else diagonal
        if kept.inverse and changes.max() < _MOST_CHANGE * changes.min():
            ordered = matrix if kept.order is None else matrix[kept.order][:, kept.order]
            return Solver(kept.inverse, _MULTIGRID_ERROR, ordered, kept.order, _FEW_STEPS)
        kept.diagonal, kept.inverse = diagonal, None
        solver = _multigrid(matrix, _FEW_STEPS) if kept.tries_multigrid else self._make()
        kept.inverse, kept.order = solver.inverse, solver.order
        return solver


def _multigrid(matrix: sparse.csr_array, most_steps: int = _MOST_STEPS) -> Solver:
    from inlm_fem.fem.solvers.multigrid import Multigrid

    cycle = Multigrid(matrix)
    return Solver(cycle, _MULTIGRID_ERROR, cycle.matrix, cycle.order, most_steps)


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
        self._kept = _Kept(method != "direct") if columns <= _FEW_COLUMNS else None

    def __call__(self, matrix: sparse.csr_array) -> LinearSolver:
        if self._kept and _are_few.get():
            return _Sparing(matrix, partial(self._usual, matrix), self._kept)
        if self._kept:
            self._kept.inverse = None
        return self._usual(matrix)

    def _usual(self, matrix: sparse.csr_array) -> Solver:
        return self._direct(matrix) if matrix.nnz <= self._most_direct else _multigrid(matrix)

    def _direct(self, matrix: sparse.csr_array) -> Solver:
        if self._plan is None or not np.array_equal(matrix.indices, self._columns):
            self._plan = make_plan(find_fronts(matrix, self._dissection()))
            self._columns = matrix.indices
        if matrix.shape[0] <= _MOST_UNKNOWNS_FOR_DOUBLE:
            return Solver(Cholesky(self._plan, matrix.data, np.float64), 0.0, None)
        factors = Cholesky(self._plan, matrix.data, np.float32)
        return Solver(factors, _SINGLE_PRECISION_ERROR, matrix)
