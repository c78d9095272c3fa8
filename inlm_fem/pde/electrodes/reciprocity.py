"""The derivatives of transfer resistances, with no solve beyond one for each electrode.

With u_i the potential of a unit current into electrode i, and A the matrix of the forms,

    dR_ij / dx_p = -u_i (dA / dx_p) u_j.

dA / dx_p lives on the *patch* of basis functions around the value p. So all pairs i, j come from
one small dense product for each p.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Assembler
from inlm_fem.fem.pattern import Pattern
from inlm_fem.meshes.geometry import blocks

# On a long line only nearby electrodes are paired, so they are taken in groups.
_GROUP = 64
_ENTRIES_PER_BLOCK = 1 << 18


class Reciprocity:
    """Each cell has the basis functions `dofs` (cells, k), and the values `columns` (cells, l)."""

    def __init__(self, dofs: np.ndarray, columns: np.ndarray, size: int) -> None:
        count = int(dofs.max()) + 1
        keys = columns[:, :, None].astype(np.int64) * count + dofs[:, None]
        members, rows = np.unique(keys.ravel(), return_inverse=True)
        self._sizes = np.bincount(members // count, minlength=size)
        # Patches of one size follow each other, to be multiplied together.
        order = np.argsort(self._sizes[members // count], kind="stable")
        self._owners, self._dofs = np.divmod(members[order], count)
        rows = np.argsort(order)[rows].reshape(len(dofs), -1)
        self._pattern, self._cells = Pattern(rows, dofs, (len(order), count)), np.arange(len(dofs))

    @property
    def entry_count(self) -> int:
        return self._pattern.size

    def add_derivative(
        self, entries: np.ndarray, assembler: Assembler, slope: np.ndarray, weights: np.ndarray
    ) -> None:
        """Add to the entries of all dA / dx_p. The samples change by `slope` times `weights`."""
        cells = self._cells[assembler.points.cells]
        each = [assembler.local_matrices(slope * column[:, None]) for column in weights.T]
        for parts in zip(*each, strict=True):
            self._pattern.add(entries, cells[parts[0][0]], np.hstack([part for _, part in parts]))

    def jacobian(
        self, derivatives: np.ndarray, potentials: np.ndarray, pairs: np.ndarray
    ) -> np.ndarray:
        """Of the sum of R[pairs] over some systems, as (pairs, values).

        `derivatives` has each system's entries as a row. `potentials` is (basis functions,
        systems, electrodes), and sets the precision. The pairs are sorted by their first electrode.
        """
        kind = potentials.dtype
        matrices = [self._pattern.matrix(-entries.astype(kind)) for entries in derivatives]
        jacobian = np.zeros((len(self._sizes), pairs.shape[1]), kind)
        groups = np.unique(pairs[0], return_inverse=True)[1] // _GROUP
        for group in range(groups.max() + 1):
            own = np.flatnonzero(groups == group)
            (fed, first), (read, second) = (
                np.unique(e, return_inverse=True) for e in pairs[:, own]
            )
            loads, tests = _loads(matrices, potentials.take(fed, 2)), potentials.take(read, 2)
            for rows, size in self._batches(len(fed) * len(read)):
                shape = (rows.stop - rows.start) // size, size * len(matrices), -1
                left = loads[rows].reshape(shape).swapaxes(1, 2)
                products = (left @ tests[self._dofs[rows]].reshape(shape)).reshape(shape[0], -1)
                wanted = products.take(first * len(read) + second, axis=1)
                jacobian[self._owners[rows][::size], own[0] : own[-1] + 1] = wanted
        return jacobian.T

    def _batches(self, products: int) -> Iterator[tuple[slice, int]]:
        """Rows that make up some patches, and the size of these."""
        start = 0
        for size, count in zip(
            *np.unique(self._sizes[self._sizes > 0], return_counts=True), strict=True
        ):
            for block in blocks(count, max(_ENTRIES_PER_BLOCK // products, 1)):
                yield slice(start + size * block.start, start + size * min(block.stop, count)), size
            start += size * count


def _loads(matrices: Sequence[sparse.csr_array], potentials: np.ndarray) -> np.ndarray:
    loads = np.empty((matrices[0].shape[0], *potentials.shape[1:]), potentials.dtype)
    for system, matrix in enumerate(matrices):
        loads[:, system] = matrix @ potentials[:, system]
    return loads
