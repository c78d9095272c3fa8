"""The paper's operator for the peers: one symmetric SuperLU factorisation for each point."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class PaperOperator:
    def __init__(self, source: np.ndarray) -> None:
        n = math.isqrt(len(source))
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * n**2
        self._laplacian = sparse.kronsum(line, line, format="csc")
        self._source, self._at, self.solves = source, None, 0

    def state(self, reaction: np.ndarray) -> np.ndarray:
        """Also moves the derivative to this point. Asking again for the same point is free."""
        if self._at is None or not np.array_equal(reaction, self._at):
            matrix = sparse.csc_array(self._laplacian + sparse.diags_array(reaction))
            self._factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            self._at, self._state = reaction.copy(), self._solve(self._source)
        return self._state.copy()

    def derivative(self, change: np.ndarray) -> np.ndarray:
        return -self._solve(self._state * change.ravel())

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        return -self._state * self._solve(weights.ravel())

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        self.solves += 1
        return self._factors.solve(rhs)
