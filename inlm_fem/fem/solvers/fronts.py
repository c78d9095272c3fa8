"""The symbolic half of a sparse Cholesky factorisation: which unknowns meet in which dense block.

Each part of a nested dissection has a *front*: a dense matrix on its own unknowns, the *pivots*,
and on those unknowns of larger parts that they are coupled with, the *border*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.solvers.dissection import bit_lengths

# Cuts with fewer unknowns than this are eliminated together with the cut above them.
_THIN_CUT = 24


@dataclass(frozen=True)
class Level:
    """The 2^depth fronts of one depth, which do not depend on each other.

    Front f has `pivots[f]` pivots, and with its border the members `starts[f]:starts[f + 1]`.
    """

    depth: int
    pivots: np.ndarray
    starts: np.ndarray
    members: np.ndarray
    entries: np.ndarray
    """The positions, in the matrix's data, of the entries that go into these fronts."""
    entry_rows: np.ndarray
    entry_columns: np.ndarray
    """The members that are the row and the column of each entry."""
    inherited: np.ndarray
    """For each border member of the level below, the member here that is the same unknown."""

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def fronts(self) -> np.ndarray:
        """The front of each member."""
        return np.repeat(np.arange(len(self.pivots), dtype=np.int64), self.sizes)

    @cached_property
    def places(self) -> np.ndarray:
        """The place of each member in its front."""
        return np.arange(len(self.members)) - np.repeat(self.starts[:-1], self.sizes)

    @cached_property
    def in_border(self) -> np.ndarray:
        return self.places >= np.repeat(self.pivots, self.sizes)


def find_fronts(matrix: sparse.csr_array, parts: np.ndarray) -> list[Level]:
    """The levels from the leaves up, for a symmetric pattern with a full diagonal."""
    size, own_depths = len(parts), bit_lengths(parts) - 1
    depths = _kept_depths(own_depths)
    own_levels = np.searchsorted(-depths, -np.arange(depths[0] + 1))[own_depths]
    own_fronts = (parts >> (own_depths - depths[own_levels])) - (1 << depths[own_levels])
    # By rank, the pivots of a front come before its border.
    unknowns = np.argsort(own_levels * size + own_fronts, kind="stable")
    ranks = np.empty(size, dtype=np.int64)
    ranks[unknowns] = np.arange(size)
    positions = np.arange(matrix.nnz, dtype=matrix.indptr.dtype)
    numbered = sparse.csr_array((positions, matrix.indices, matrix.indptr), matrix.shape)

    levels: list[Level] = []
    handed_up, first = np.zeros(0, dtype=np.int64), 0
    for number, depth in enumerate(depths):
        own = unknowns[own_levels[unknowns] == number]
        rows = numbered[own]
        column_ranks = ranks[rows.indices]
        kept = column_ranks >= first
        row_of_entry = np.repeat(np.arange(len(own)), np.diff(rows.indptr))[kept]
        wanted = np.concatenate(
            [own_fronts[own][row_of_entry] * size + column_ranks[kept], handed_up]
        )
        keys, found = np.unique(wanted, return_inverse=True)
        level = Level(
            depth=int(depth),
            pivots=np.bincount(own_fronts[own], minlength=1 << depth),
            starts=np.searchsorted(keys, np.arange((1 << depth) + 1, dtype=np.int64) * size),
            members=unknowns[keys % size],
            entries=rows.data[kept],
            entry_rows=np.searchsorted(keys, own_fronts[own] * size + ranks[own])[row_of_entry],
            entry_columns=found[: len(row_of_entry)],
            inherited=found[len(row_of_entry) :],
        )
        levels.append(level)
        first += len(own)
        border = level.in_border
        if (keys[border] % size < first).any():
            raise ValueError("The matrix couples unknowns that the dissection separates.")
        if depth:
            parents = level.fronts[border] >> (depth - depths[number + 1])
            handed_up = parents * size + keys[border] % size
    return levels


def _kept_depths(own_depths: np.ndarray) -> np.ndarray:
    """The depths that get a level, from the deepest to 0. Fewer levels mean less copying."""
    counts = np.bincount(own_depths)
    depths = [len(counts) - 1]
    while depths[-1] > 0:
        above = depths[-1] - 1
        depths.append(above - 1 if above and counts[above] < _THIN_CUT * 2**above else above)
    return np.array(depths)
