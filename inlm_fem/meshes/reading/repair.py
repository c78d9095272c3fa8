"""Mend what is harmless in the cells of a file, and refuse what would give wrong results."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.meshes.cell_types import CellType
from inlm_fem.meshes.formats.raw import MeshError
from inlm_fem.meshes.geometry import blocks, facet_normals, jacobian_determinants
from inlm_fem.meshes.topology import (
    entities,
    number_sets,
    repeats_a_node,
    single_sets,
)

_FLAT = 1e-12
"""The volume, as a share of a cube as wide as the cell, below which a cell is flat."""
_SAME_PLACE = 1e-4
"""The distance, as a share of the shortest edge nearby, below which two nodes coincide."""


class FoldedCells(MeshError):
    """Cells that are twisted, or lie on top of others."""


def repair_cells(
    points: np.ndarray, cells: np.ndarray, kind: CellType, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Sound cells, and for each of the given cells its new index or -1."""
    if not len(cells):
        raise MeshError("all its cells are flat")
    cells, index = _without_repeats(cells, kind, notes)
    reference, weights = kind.quadrature
    determinants = jacobian_determinants(points, cells, kind, reference)
    volumes = determinants @ weights
    is_flat = np.abs(volumes) <= _FLAT * _widths(points, cells) ** kind.dimension
    if is_flat.any():
        _check_flat_cells(points, cells, kind, is_flat)
        notes.append(f"{counted(is_flat.sum(), 'cell')} of no size left out.")
        index = np.where(is_flat, -1, np.cumsum(~is_flat) - 1)[index]
        cells, determinants, volumes = cells[~is_flat], determinants[~is_flat], volumes[~is_flat]
    is_twisted = (determinants * volumes[:, None] <= 0).any(axis=1)
    if is_twisted.any():
        raise FoldedCells(f"{_which(points, cells[is_twisted])} twisted or folded; mesh it again")
    is_mirrored = volumes < 0
    if is_mirrored.any():
        cells = np.where(is_mirrored[:, None], cells[:, kind.mirror], cells)
    if kind.dimension == 1:
        _check_intervals(points, cells)
    elif 0 < is_mirrored.sum() < len(cells):
        _check_overlaps(points, cells, kind)
    return cells, index


def counted(count: int | np.integer, noun: str) -> str:
    return f"1 {noun} was" if count == 1 else f"{count:,} {noun}s were"


def place(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.8g}" for value in point) + ")"


def _which(points: np.ndarray, cells: np.ndarray) -> str:
    others = f"and {len(cells) - 1:,} more are" if len(cells) > 1 else "is"
    return f"the cell at {place(points[cells[0]].mean(axis=0))} {others}"


def _without_repeats(
    cells: np.ndarray, kind: CellType, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    first, numbers = number_sets(cells[:, : kind.corner_count])
    if len(first) == len(cells):
        return cells, np.arange(len(cells))
    notes.append(f"{counted(len(cells) - len(first), 'repeated cell')} counted once.")
    kept = np.sort(first)
    return cells[kept], np.searchsorted(kept, first)[numbers]


def _widths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    coordinates = np.ascontiguousarray(points.T)
    spans = (np.ptp(coordinates.take(cells[b].T, axis=1), axis=1) for b in blocks(len(cells)))
    return np.concatenate([span.max(axis=0) for span in spans])


def _check_flat_cells(
    points: np.ndarray, cells: np.ndarray, kind: CellType, is_flat: np.ndarray
) -> None:
    """A flat cell may go unless it holds its neighbours together: that would leave a crack."""

    def exterior_size(chosen: np.ndarray) -> float:
        facets = entities(cells[chosen], kind.facets)
        return np.linalg.norm(facet_normals(points, facets[single_sets(facets)]), axis=1).sum()

    if is_flat.all():
        raise MeshError("all its cells are flat")
    proper = ~repeats_a_node(cells[:, : kind.corner_count])
    if exterior_size(~is_flat) > exterior_size(proper) * (1 + 1e-9):
        flat = cells[is_flat & proper]
        raise MeshError(f"{_which(points, flat)} flat and inside the mesh; mesh it again")


def _check_intervals(points: np.ndarray, cells: np.ndarray) -> None:
    ordered = cells[np.argsort(points[cells[:, 0], 0])]
    starts, ends = points[ordered.T, 0]
    overlaps = ends[:-1] - starts[1:] > _SAME_PLACE * (ends - starts)[1:]
    if overlaps.any():
        raise MeshError(f"{_which(points, ordered[1:][overlaps])} on top of another; mesh it again")


def _check_overlaps(points: np.ndarray, cells: np.ndarray, kind: CellType) -> None:
    """Two cells that lie on either side of a facet run through it in opposite directions."""
    facets = entities(cells, kind.facets)
    rows, lowest = np.arange(len(facets)), facets.argmin(axis=1)
    if kind.dimension == 2:
        ascends = lowest == 0
    else:
        ascends = facets[rows, (lowest + 1) % facets.shape[1]] < facets[rows, lowest - 1]
    numbers = number_sets(facets)[1]
    clashes = np.abs(np.bincount(numbers, np.where(ascends, 1, -1)))[numbers] > 1
    if clashes.any():
        culprit = clashes.reshape(len(cells), -1).sum(axis=1).argmax()
        which = _which(points, cells[culprit : culprit + 1])
        raise FoldedCells(f"{which} inverted and overlaps its neighbours; mesh it again")


def join_pieces(
    points: np.ndarray, cells: np.ndarray, kind: CellType, notes: list[str]
) -> np.ndarray:
    """For each node, the one that stands for it once pieces that meet face to face are joined.

    A slit inside one piece stays open.
    """
    target = np.arange(len(points))
    count, pieces = _pieces(cells, len(points))
    if count > 1:
        merged = _merge_matching_facets(points, cells, kind, pieces)
        if (moved := np.count_nonzero(merged != target)) > 0:
            notes.append(f"{counted(moved, 'doubled node')} merged to join pieces that touch.")
            target, count = merged, _pieces(merged[cells], len(points))[0]
    if count > 1:
        notes.append(f"It falls into {count:,} pieces that share no node: nothing flows between.")
    return target


def _pieces(cells: np.ndarray, node_count: int) -> tuple[int, np.ndarray]:
    """How many connected pieces the cells form, and the piece of each node."""
    others = cells[:, 1:]
    links = np.ones(others.size, dtype=bool), (cells[:, 0].repeat(others.shape[1]), others.ravel())
    graph = sparse.coo_array(links, shape=(node_count, node_count))
    pieces = connected_components(graph, directed=False)[1]
    return int(np.count_nonzero(np.bincount(pieces[cells[:, 0]]))), pieces


def _merge_matching_facets(
    points: np.ndarray, cells: np.ndarray, kind: CellType, pieces: np.ndarray
) -> np.ndarray:
    """Merge nodes in the same place, unless the pieces' meshes do not match where they touch."""
    from scipy.spatial import cKDTree

    target = np.arange(len(points))
    exterior = single_sets(entities(cells, kind.facets))
    corners, facets = (
        entities(cells, local)[exterior] for local in (kind.facets, kind.facet_nodes)
    )
    edges = corners if kind.dimension > 1 else cells
    shortest = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1).min()
    nodes = np.unique(facets)
    pairs = nodes[cKDTree(points[nodes]).query_pairs(_SAME_PLACE * shortest, output_type="ndarray")]
    pairs = pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]]
    merged = target.copy()
    np.minimum.at(merged, pairs.max(axis=1), pairs.min(axis=1))
    numbers = number_sets(merged[facets])[1]
    in_shared_facet = np.isin(merged[pairs], merged[facets[np.bincount(numbers)[numbers] > 1]])
    return merged if in_shared_facet.all() else target
