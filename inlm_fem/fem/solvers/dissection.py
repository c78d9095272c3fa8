"""Nested dissection: halve the mesh again and again, and give each unknown to the cut it lies on.

The parts form a binary tree. The whole is number 1, and the halves of part t are 2t and 2t + 1.
"""

import numpy as np

_UNKNOWNS_PER_LEAF = 16


def dissect(members: np.ndarray, size: int, points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """For each of `size` unknowns, the smallest part that holds all of its cells.

    A cell couples the unknowns in its row of `members`, and lies at its row of `points[corners]`.
    An unknown that is in no cell goes to the whole, so it may be coupled with any other.
    """
    if not len(members):
        return np.ones(size, dtype=np.int64)
    depth = max(round(np.log2(min(size / _UNKNOWNS_PER_LEAF, len(members)))), 0)
    leaves = _halve(_positions(points, corners), depth) + 2**depth
    first, last = np.full(size, 2 ** (depth + 1)), np.zeros(size, dtype=np.int64)
    for unknowns in members.T:
        np.minimum.at(first, unknowns, leaves)
        np.maximum.at(last, unknowns, leaves)
    return np.maximum(last >> bit_lengths(first ^ last), 1)


def bit_lengths(numbers: np.ndarray) -> np.ndarray:
    return np.frexp(numbers)[1]


def _positions(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Middles of the cells' bounding boxes as (dimension, cells), in units of a typical box.

    Unlike the centroids, they coincide for the simplices of one cube, so cuts stay straight.
    """
    rows = []
    for axis in points.T:
        values = axis[np.ascontiguousarray(corners.T)] - axis.min()
        low, high = values.min(axis=0), values.max(axis=0)
        rows.append((low + high) / (np.mean(high - low) or 1.0))
    positions = np.array(rows)
    # A slight tilt orders the cells that lie level with a cut.
    return positions + 1e-4 * np.roll(positions, 1, axis=0) + 1e-8 * np.roll(positions, 2, axis=0)


def _halve(positions: np.ndarray, depth: int) -> np.ndarray:
    """Each cell's leaf, from `depth` rounds of cuts at the median of each part's longest axis."""
    count = positions.shape[1]
    per_leaf = -(-count // 2**depth)
    # Some cells are listed twice, so that all parts are of one size and can be cut together.
    cells = np.arange(per_leaf << depth, dtype=np.int64) * count // (per_leaf << depth)
    positions = positions.take(cells, axis=1)
    for level in range(depth):
        length = len(cells) >> level
        starts = np.arange(0, len(cells), length)
        high, low = (each.reduceat(positions, starts, axis=1) for each in (np.maximum, np.minimum))
        parts = positions.reshape(len(positions), -1, length)
        keys = parts[(high - low).argmax(axis=0), np.arange(len(starts))]
        order = (np.argpartition(keys, length // 2, axis=1) + starts[:, None]).ravel()
        cells, positions = cells[order], positions.take(order, axis=1)
    leaves = np.empty(count, dtype=np.int64)
    leaves[cells] = np.arange(len(cells)) // per_leaf
    return leaves
