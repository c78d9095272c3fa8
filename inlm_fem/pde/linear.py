"""Solvers for sparse symmetric positive definite systems."""

from typing import Any

import numpy as np
from scipy import sparse

TIGHT = 1e-12
LOOSE = 1e-3


def make_solver(matrix: sparse.csr_array, method: str = "auto", dimension: int = 2) -> Any:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix, dtype=np.float64), "MMD_AT_PLUS_A", 0.0, options=options)
