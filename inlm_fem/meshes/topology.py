"""Find equal edges, faces and cells among millions, by sorting one integer key for each."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse

from inlm_fem.meshes.cell_types import CellType

_KEYS_IN_A_BUCKET = 16


def entities(cells: np.ndarray, local: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
    """The nodes of each cell's edges or facets; row `c * len(local) + j` is number j of cell c."""
    return cells.take(np.ravel(local), axis=1).reshape(-1, len(local[0]))


def set_keys(rows: np.ndarray) -> np.ndarray:
    """An integer for each row, equal where rows hold the same nodes in whatever order.

    Keys ascend like the sorted rows. They can only be compared within one call.
    """
    if not len(rows):
        return np.zeros(0, dtype=np.int64)
    first, *others = _sorted_columns(rows)
    base = int(rows.max()) + 1
    keys, bound = first.astype(np.int64), base
    for column in others:
        if bound * base >= 2**63:
            distinct, keys = np.unique(keys, return_inverse=True)
            bound = len(distinct)
        keys *= base
        keys += column
        bound *= base
    return keys


def _sorted_columns(rows: np.ndarray) -> list[np.ndarray]:
    if rows.shape[1] > 4:
        return list(np.sort(rows, axis=1).T)
    columns = list(rows.T)
    for i, j in combinations(range(len(columns)), 2):
        low, high = columns[i], columns[j]
        columns[i], columns[j] = np.minimum(low, high), np.maximum(low, high)
    return columns


def _sorted_sets(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows by their keys, and in it, where a new node set starts.

    SciPy sorts a sparse matrix by counting into its rows, and then each short row alone. With the
    keys' leading bits as rows, that is about four times as fast as NumPy's sort.
    """
    keys = set_keys(rows)
    keys -= keys.min()
    largest, count = int(keys.max()), len(keys)
    shift = max(largest.bit_length() - (count // _KEYS_IN_A_BUCKET).bit_length(), 0)
    places = (keys >> shift).astype(np.int32), np.arange(count, dtype=np.int32)
    buckets = sparse.csr_array((keys, places))
    swapped = buckets.indices, buckets.data, buckets.indptr
    ordered = sparse.csr_array(swapped, shape=(buckets.shape[0], largest + 1))
    ordered.sort_indices()
    return ordered.data, np.r_[True, ordered.indices[1:] != ordered.indices[:-1]]


def number_sets(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct node set, and the number of the set in each row."""
    if not len(rows):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=np.int32)
    order, is_new = _sorted_sets(rows)
    numbers = np.empty(len(rows), dtype=np.int32)
    numbers[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return np.minimum.reduceat(order, np.flatnonzero(is_new)).astype(np.intp), numbers


def distinct_sets(rows: np.ndarray) -> np.ndarray:
    """The rows without repeated node sets, in their order."""
    return rows[np.sort(number_sets(rows)[0])]


def single_sets(rows: np.ndarray) -> np.ndarray:
    """Indices of the rows whose node set occurs once."""
    if not len(rows):
        return np.zeros(0, dtype=np.intp)
    order, is_new = _sorted_sets(rows)
    is_single = np.zeros(len(rows), dtype=bool)
    is_single[order[is_new & np.r_[is_new[1:], True]]] = True
    return np.flatnonzero(is_single)


def find_sets(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row, the index of a row of `among` with the same nodes, or -1."""
    if not len(rows) or not len(among):
        return np.full(len(rows), -1)
    wanted = np.zeros(max(rows.max(), among.max()) + 1, dtype=bool)
    wanted[rows] = True
    near = np.flatnonzero(wanted[among[:, 0]])
    near = near[wanted[among[near]].all(axis=1)]
    first, numbers = number_sets(np.vstack([among[near], rows]))
    index = np.concatenate([near, np.full(len(rows), -1)])
    return index[first[numbers[len(near) :]]]


def find_facets(facets: np.ndarray, cells: np.ndarray, kind: CellType) -> np.ndarray:
    """For each facet a row of `entities(cells, kind.facets)` with the same corners, or -1."""
    wanted = np.zeros(max(facets.max(initial=0), cells.max()) + 1, dtype=bool)
    wanted[facets] = True
    near = np.unique(np.flatnonzero(wanted[cells]) // cells.shape[1])
    found = find_sets(facets, entities(cells[near], kind.facets))
    sides = (len(kind.facets) * near[:, None] + np.arange(len(kind.facets))).ravel()
    return np.append(sides, -1)[found]


def facet_corners(sides: np.ndarray, cells: np.ndarray, kind: CellType) -> np.ndarray:
    """The rows `sides` of `entities(cells, kind.facets)`, without building the others."""
    owners, local = np.divmod(sides, len(kind.facets))
    return cells[owners[:, None], np.array(kind.facets)[local]]


def repeats_a_node(rows: np.ndarray) -> np.ndarray:
    repeats = np.zeros(len(rows), dtype=bool)
    for lower, higher in pairwise(_sorted_columns(rows)):
        repeats |= lower == higher
    return repeats
