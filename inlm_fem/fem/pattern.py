"""Where the entries of the cells' small matrices go in a sparse matrix. Found once, used often."""

import numpy as np
from scipy import sparse

from inlm_fem.meshes.geometry import blocks


class Pattern:
    """Couples the `rows` (cells, k) of each cell with its `columns` (cells, l).

    Matrices of one pattern keep their zeros, so they are added by adding their `data`.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        coupled = _incidence(rows, shape[0]).T.tocsr() @ _incidence(columns, shape[1])
        coupled.sort_indices()
        self.shape, self.size = shape, coupled.nnz
        self._indices, self._indptr = coupled.indices, coupled.indptr
        numbered = self.matrix(np.arange(self.size, dtype=self._indptr.dtype))
        self._positions = np.empty((len(rows), len(rows.T) * len(columns.T)), numbered.dtype)
        # SciPy bisects the rows only for a request that is large against the matrix.
        for block in blocks(len(rows), max(self.size // len(self._positions.T) // 4, 16_384)):
            i = np.repeat(rows[block], len(columns.T), axis=1)
            j = np.tile(columns[block], len(rows.T))
            self._positions[block] = numbered[i.ravel(), j.ravel()].reshape(i.shape)

    def add(self, data: np.ndarray, cells: slice | np.ndarray, local: np.ndarray) -> None:
        """Add the matrices `local` (cells, k * l) of some cells to the entries `data`."""
        np.add.at(data, self._positions[cells].ravel(), local.ravel())

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((data, self._indices, self._indptr), shape=self.shape)


def _incidence(members: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
    entries = np.ones(members.size, dtype=bool), members.astype(np.int32, order="C").ravel(), starts
    return sparse.csr_array(entries, shape=(len(members), width))
