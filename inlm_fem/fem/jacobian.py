"""A Jacobian that is known by what it, and its transpose, do to a block of vectors."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

BlockMap = Callable[[np.ndarray], np.ndarray]


class Jacobian(LinearOperator):
    """`forward` maps (n, k) to (m, k), and `transpose` maps (m, k) to (n, k)."""

    def __init__(self, shape: tuple[int, int], forward: BlockMap, transpose: BlockMap) -> None:
        super().__init__(float, shape)
        self._forward, self._backward = forward, transpose

    def _matmat(self, block: np.ndarray) -> np.ndarray:
        return self._forward(np.asarray(block, dtype=float))

    def _rmatmat(self, block: np.ndarray) -> np.ndarray:
        return self._backward(np.asarray(block, dtype=float))

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return self._matmat(vector.reshape(-1, 1))

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        return self._rmatmat(vector.reshape(-1, 1))
