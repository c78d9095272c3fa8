"""The hills of a field: its watershed basins, joined where only a shallow dip parts them."""

import numpy as np
from scipy import sparse

from inlm_fem.fem.space import FieldSpace


def median(space: FieldSpace, values: np.ndarray) -> float:
    """The value that half of the domain stays below."""
    order = np.argsort(values)
    filled = np.cumsum(space.volumes[order])
    return float(values[order[np.searchsorted(filled, filled[-1] / 2)]])


def hills(space: FieldSpace, heights: np.ndarray, floor: float, dip: float) -> list[np.ndarray]:
    """Indices of each hill above `floor`. A pass above `dip` times a summit joins two hills."""
    members = np.flatnonzero(heights > floor)
    # From here on, points are numbered from the highest down.
    members = members[np.argsort(-heights[members], kind="stable")]
    links = sparse.coo_array(space.stiffness()[members][:, members])
    summit = np.arange(len(members))
    np.minimum.at(summit, links.row, links.col)
    summit = _roots(summit)
    passes = np.flatnonzero((summit[links.row] != summit[links.col]) & (links.row > links.col))
    for link in passes[np.argsort(links.row[passes], kind="stable")]:
        higher, lower = sorted(_root(summit, end[link]) for end in (links.row, links.col))
        if heights[members[links.row[link]]] > dip * heights[members[lower]]:
            summit[lower] = higher
    summit = _roots(summit)
    return [members[summit == top] for top in np.unique(summit)]


def _root(parents: np.ndarray, index: int) -> int:
    while parents[index] != index:
        index = parents[index]
    return index


def _roots(parents: np.ndarray) -> np.ndarray:
    while not np.array_equal(parents, grandparents := parents[parents]):
        parents = grandparents
    return parents
