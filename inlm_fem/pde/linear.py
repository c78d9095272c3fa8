"""Solvers for sparse symmetric positive definite systems."""

from typing import Protocol

import numpy as np
from scipy import sparse

from inlm_fem.engine.errors import EvaluationError

TIGHT = 1e-12
LOOSE = 1e-3
METHODS = ("auto", "direct", "amg")


class Solver(Protocol):
    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        """The solution for a right-hand side (n,) or (n, k)."""


class _SuperLU:
    def __init__(self, matrix: sparse.csr_array) -> None:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True}
        try:
            self._lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options=options)
        except RuntimeError as error:
            raise EvaluationError("The matrix is singular.") from error
        if not self._lu.U.diagonal().min() > 0:
            raise EvaluationError("The matrix is not positive definite.")

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        return self._lu.solve(rhs)


class SolverFactory:
    def __init__(self, method: str = "auto", dimension: int = 2) -> None:
        self.method, self.dimension = method, dimension

    def __call__(self, matrix: sparse.csr_array) -> Solver:
        return _SuperLU(matrix)


def make_solver(matrix: sparse.csr_array, method: str = "auto", dimension: int = 2) -> Solver:
    return SolverFactory(method, dimension)(matrix)
