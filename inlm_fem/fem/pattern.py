"""Where the entries of the cells' small matrices go in a sparse matrix. Found once, used often."""

from itertools import pairwise

import numpy as np
from scipy import sparse

_ENTRIES_PER_BLOCK = 1 << 13


class Pattern:
    """Couples the `rows` (cells, k) of each cell with its `columns` (cells, l).

    Matrices of one pattern keep their zeros, so they are added by adding their `data`.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> None:
        count, width = rows.size, columns.shape[1]
        # The lines of all small matrices, in the order of the rows that they go to.
        entries = np.ones(count, dtype=bool), rows.ravel(), np.arange(count + 1, dtype=np.int32)
        by_row = sparse.csr_array(entries, (count, shape[0])).tocsc()
        lines, starts = by_row.indices, by_row.indptr
        columns = np.ascontiguousarray(columns)
        places, indices, self.size = np.empty((count, width), dtype=np.int32), [], 0
        lengths = np.zeros(shape[0] + 1, dtype=np.int32)
        cuts = np.searchsorted(starts, range(0, count, _ENTRIES_PER_BLOCK // width), "right") - 1
        for first, last in pairwise([*np.unique(cuts), shape[0]]):
            own = lines[starts[first] : starts[last]]
            local = np.arange(last - first).repeat(np.diff(starts[first : last + 1]))
            keys = local[:, None] * shape[1] + columns.take(own // rows.shape[1], axis=0)
            distinct, numbers = _numbered(keys.ravel())
            places[own] = numbers.reshape(-1, width) + self.size
            local, column = np.divmod(distinct, shape[1])
            lengths[first + 1 : last + 1] = np.bincount(local, minlength=last - first)
            indices.append(column.astype(np.int32))
            self.size += len(distinct)
        self.shape, self._positions = shape, places.reshape(len(rows), rows.shape[1] * width)
        self._indices = np.concatenate([lengths[:0], *indices])
        self._indptr = np.cumsum(lengths, dtype=np.int32)

    def add(self, data: np.ndarray, cells: slice | np.ndarray, local: np.ndarray) -> None:
        """Add the matrices `local` (cells, k * l) of some cells to the entries `data`."""
        np.add.at(data, self._positions[cells].ravel(), local.ravel())

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((data, self._indices, self._indptr), shape=self.shape)


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and each key's number. With its index in its last bits, a sort will do."""
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        return np.unique(keys, return_inverse=True)
    packed = np.sort(keys << bits | np.arange(len(keys)))
    keys, is_new = packed >> bits, np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    numbers = np.empty(len(keys), dtype=np.int32)
    numbers[packed & (1 << bits) - 1] = np.cumsum(is_new, dtype=np.int32) - 1
    return keys[is_new], numbers
