"""Four-electrode readings as linear functions of the transfer resistances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class ElectrodeRows:
    """In each row a current enters at a and leaves at b, and the reading is U_m - U_n.

    `electrodes` has the columns a, b, m, n, counted from 0; the body has `count` electrodes.
    """

    electrodes: np.ndarray
    currents: np.ndarray
    count: int

    def __len__(self) -> int:
        return len(self.currents)

    @property
    def pairs(self) -> np.ndarray:
        """The entries of R that are read, as (2, p); of R_ij and R_ji only one."""
        return self._pairs_and_columns[0]

    @property
    def pair_count(self) -> int:
        return self.pairs.shape[1]

    @property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The four pairs in each reading, and their factors."""
        return self._pairs_and_columns[1], np.outer(self.currents, [1, -1, -1, 1])

    @cached_property
    def selection(self) -> sparse.csr_array:
        """The matrix that makes the readings of R[pairs]."""
        return sum_of_terms(*self.terms)

    @cached_property
    def drives(self) -> np.ndarray:
        """For each row, the number of its pair (a, b)."""
        return self._numbered(self.electrodes[:, :2])

    @cached_property
    def channels(self) -> np.ndarray:
        """For each row, the number of its pair (m, n)."""
        return self._numbered(self.electrodes[:, 2:])

    @cached_property
    def touching(self) -> np.ndarray:
        """Which rows read an electrode that carries the current, and so see its contact."""
        return (self.electrodes[:, :2, None] == self.electrodes[:, None, 2:]).any(axis=(1, 2))

    @property
    def first_currents(self) -> np.ndarray:
        """The current into each electrode in the first row."""
        currents = np.zeros(self.count)
        currents[self.electrodes[0, :2]] = self.currents[0], -self.currents[0]
        return currents

    def _numbered(self, pairs: np.ndarray) -> np.ndarray:
        return np.unique(pairs @ [self.count, 1], return_inverse=True)[1]

    @cached_property
    def _pairs_and_columns(self) -> tuple[np.ndarray, np.ndarray]:
        fed, read = self.electrodes[:, [0, 0, 1, 1]], self.electrodes[:, [2, 3, 2, 3]]
        swap = np.isin(read, fed) & (read < fed)
        keys = np.where(swap, read * self.count + fed, fed * self.count + read)
        used, columns = np.unique(keys.ravel(), return_inverse=True)
        return np.array(np.divmod(used, self.count)), columns.reshape(keys.shape)


def sum_of_terms(columns: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
    """The matrix that has, in each row, these factors in these columns."""
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    return sparse.csr_array((factors.ravel(), (rows, columns.ravel())))
