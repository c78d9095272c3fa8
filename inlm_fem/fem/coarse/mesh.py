"""A coarse mesh of triangles or tetrahedra, by moving each vertex of a fine one to its seed.

Most cells collapse. Those with their corners in different clusters are the coarse cells.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy import sparse

from inlm_fem.fem.coarse.clusters import Clusters
from inlm_fem.fem.coarse.outlines import Outlines
from inlm_fem.fem.space import MeshSpace
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.geometry import signed_volumes
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import (
    distinct_sets,
    entities,
    find_sets,
    number_sets,
    repeats_a_node,
)

_SIMPLEX = {2: "triangle", 3: "tetra"}
# Where the fine mesh is graded, the coarse one is too, but less.
_GRADING = 1.5
# A cell with less than this share of the volume that its shortest edge spans is flat.
_FLAT = 0.01
# A point whose barycentric coordinates are above this counts as inside.
_INSIDE = -1e-3
_MOST_KINDS = 1000


class CoarseMesh:
    """`mesh` has roughly `count` nodes, which are the vertices `seeds` of the fine mesh.

    `labels` gives the node of each of the fine mesh's points.
    """

    def __init__(self, nodes: MeshSpace, outlines: Outlines, count: int) -> None:
        self.fine = fine = nodes.mesh
        points, dimension, pattern = nodes.points, fine.dimension, nodes.elements(1).pattern
        spacings = nodes.volumes ** (1 / dimension)
        even = (nodes.volumes.sum() / count) ** (1 / dimension)
        radii = 0.8 * np.minimum(
            even, _GRADING * (nodes.size / count) ** (1 / dimension) * spacings
        )
        graph = pattern.matrix(np.ones(pattern.size, dtype=bool))
        owners = Clusters(points, graph, outlines, spacings, radii).owners
        cells = _surviving_cells(fine, owners)
        self.seeds, numbers = np.unique(cells, return_inverse=True)
        self.mesh = Mesh(points[self.seeds], numbers.reshape(cells.shape), _SIMPLEX[dimension])
        labels = np.full(nodes.size, -1, dtype=np.int32)
        labels[self.seeds] = np.arange(len(self.seeds))
        self.labels = np.empty(len(fine.points), dtype=np.int32)
        self.labels[: nodes.size] = labels = labels[owners]
        lost = np.flatnonzero(labels < 0)  # Their seeds are in no cell.
        self.labels[lost] = _nearest(self.mesh.points, points[lost])
        self.labels[fine.cells[:, fine.kind.corner_count :]] = self.labels[fine.cells[:, :1]]

    @cached_property
    def to_points(self) -> sparse.csr_array:
        """Takes values at the nodes to the fine mesh's points."""
        return self.interpolation(self.fine.points, self.labels)

    def interpolation(self, points: np.ndarray, near: np.ndarray) -> sparse.csr_array:
        """Takes values at the nodes to points, each of which lies `near` some node."""
        cells, weights = self.locate(points, near)
        starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
        columns = self.mesh.cells.astype(np.int32).take(cells, axis=0).ravel()
        return sparse.csr_array((weights.ravel(), columns, starts), (len(points), len(self.seeds)))

    def locate(self, points: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells and barycentric coordinates. Going from a node, it stays on its side of a slit."""
        cells, weights = self._among_cells_at(near, points)
        pending = np.flatnonzero(_least(weights) < _INSIDE)
        for corner in self.mesh.cells[cells[pending]].T:
            others, better = self._among_cells_at(corner, points[pending])
            kept = _least(better) > _least(weights[pending])
            cells[pending[kept]], weights[pending[kept]] = others[kept], better[kept]
        inside = weights[pending].clip(min=0)
        weights[pending] = inside / inside.sum(axis=1, keepdims=True)
        return cells, weights

    def facets(self, fine: np.ndarray) -> np.ndarray:
        """What becomes of some facets of the fine mesh."""
        halves = [(0, 1, 2), (0, 2, 3)] if fine.shape[1] == 4 else [range(fine.shape[1])]
        moved = entities(self.labels[fine], halves)
        moved = distinct_sets(moved[~repeats_a_node(moved)])
        exists = find_sets(moved, entities(self.mesh.cells, self.mesh.kind.facets)) >= 0
        # A flat cell on a wall is left out, which uncovers other facets on the same nodes.
        walls = self.mesh.exterior_facets
        uncovered = walls[np.isin(walls, moved[~exists]).all(axis=1)]
        return distinct_sets(np.vstack([moved[exists], uncovered]))

    def in_cells(self, values: np.ndarray) -> np.ndarray:
        """A field on the fine cells, in each coarse one: its mean, or the commonest of few values.

        These may be numbers of regions, of which a mean says nothing.
        """
        kinds, numbers = np.unique(values, return_inverse=True)
        if len(kinds) > _MOST_KINDS:
            return self._averaging @ values
        entries = np.ones(len(values)), numbers, np.arange(len(values) + 1)
        return kinds[np.ravel((self._averaging @ sparse.csr_array(entries)).argmax(axis=1))]

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        fine, count = self.fine, len(self.mesh.cells)
        hosts = self.locate(fine.cell_centres, self.labels[fine.cells[:, 0]])[0]
        empty = np.flatnonzero(np.bincount(hosts, minlength=count) == 0)
        around = np.flatnonzero(np.isin(self.labels[fine.cells[:, 0]], self.mesh.cells[empty]))
        nearest = _nearest(fine.cell_centres[around], self.mesh.cell_centres[empty])
        rows, columns = np.r_[hosts, empty], np.r_[np.arange(len(hosts)), around[nearest]]
        volumes = fine.cell_volumes[columns]
        shares = volumes / np.bincount(rows, volumes)[rows]
        return sparse.csr_array((shares, (rows, columns)), (count, len(hosts)))

    @cached_property
    def _stars(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The cells at each node, with the maps from (1, offset from it) to their coordinates."""
        points, cells = self.mesh.points, self.mesh.cells
        order = np.argsort(cells.ravel(), kind="stable")
        members = order // cells.shape[1]
        offsets = points[cells[members]] - points[cells.ravel()[order], None]
        maps = np.linalg.inv(np.pad(offsets, [(0, 0), (0, 0), (1, 0)], constant_values=1))
        cuts = np.cumsum(np.bincount(cells.ravel()))[:-1]
        return list(zip(np.split(members, cuts), np.split(maps.swapaxes(1, 2), cuts), strict=True))

    def _among_cells_at(
        self, nodes: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(nodes, kind="stable")
        offsets = np.ones((points.shape[1] + 1, len(points)))
        offsets[1:] = (points - self.mesh.points.take(nodes, axis=0)).take(order, axis=0).T
        cells, weights = np.empty(len(points), dtype=np.int32), np.empty(offsets.shape[::-1])
        counts = np.bincount(nodes, minlength=1)
        for node, end in zip(np.flatnonzero(counts), np.cumsum(counts[counts > 0]), strict=True):
            (members, maps), own = self._stars[node], slice(end - counts[node], end)
            coordinates = maps @ offsets[:, own]
            best = coordinates.min(axis=1).argmax(axis=0)
            cells[order[own]] = members[best]
            weights[order[own]] = coordinates[best, :, np.arange(len(best))]
        return cells, weights


def _nearest(among: np.ndarray, points: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(among).query(points)[1]


def _least(weights: np.ndarray) -> np.ndarray:
    return np.minimum.reduce(list(weights.T))


def _surviving_cells(fine: Mesh, owners: np.ndarray) -> np.ndarray:
    """As rows of seeds, without those that have turned flat or inside out."""
    kind, moved = CELL_TYPES[_SIMPLEX[fine.dimension]], owners[fine.corners]
    cells = moved if fine.kind.is_simplex else entities(moved, _simplices(fine.kind.corners))
    cells = cells[~repeats_a_node(cells)]
    volumes = signed_volumes(fine.points, cells, kind)
    # Where the border between clusters is ragged, a cell comes again, turned inside out.
    first, numbers = number_sets(cells)
    cells, volumes = cells[first], np.bincount(numbers, volumes)
    is_mirrored = signed_volumes(fine.points, cells, kind) < 0
    cells[is_mirrored] = cells[is_mirrored][:, kind.mirror]
    edges = np.linalg.norm(fine.points[cells] - fine.points[np.roll(cells, 1, axis=1)], axis=2)
    return cells[volumes > _FLAT * edges.min(axis=1) ** fine.dimension]


def _simplices(corners: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """Those of a square or cube: one for each way along its edges to the opposite corner."""
    rows, steps = [], np.eye(len(corners[0]), dtype=int)
    for axes in permutations(steps):
        row = [corners.index(tuple(sum(axes[:k], 0 * steps[0]))) for k in range(len(axes) + 1)]
        rows.append(row if np.linalg.det(axes) > 0 else [row[1], row[0], *row[2:]])
    return rows
