"""One V-cycle on a hierarchy from PyAMG."""

import numpy as np
import pyamg
from scipy import sparse


class Multigrid:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._cycle = pyamg.ruge_stuben_solver(matrix.copy()).aspreconditioner()

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        return self._cycle @ rhs
