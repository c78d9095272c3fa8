"""Find the cell that holds each of many points."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from inlm_fem.engine.errors import InputError
from inlm_fem.pde.cell_types import CellType
from inlm_fem.pde.geometry import blocks, determinants
from inlm_fem.pde.mesh import Mesh

if TYPE_CHECKING:
    import skfem

TOLERANCE = 0.25
"""How far outside a point may lie, in radii of the nearest cell. A sensor on a round wall lies
outside the polygon that stands for it: by this much where 13 edges make the circle."""


class OutsideMesh(InputError):
    """The first of `count` points that lie outside the mesh; `index` counts from 0."""

    def __init__(self, index: int, coordinates: np.ndarray, distance: float, count: int) -> None:
        self.index, self.coordinates, self.distance, self.count = (
            index,
            coordinates,
            distance,
            count,
        )
        place = ", ".join(f"{value:.10g}" for value in coordinates)
        others = f", as do {count - 1} more" if count > 1 else ""
        super().__init__(f"The point ({place}) lies {distance:.3g} outside the mesh{others}.")

    def __reduce__(self) -> tuple[type, tuple]:
        return OutsideMesh, (self.index, self.coordinates, self.distance, self.count)


def locate(
    mesh: Mesh, points: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each point (n, dimension), and its reference coordinates (n, dimension).

    A point within `tolerance` of the mesh is moved onto it; one farther out raises OutsideMesh.
    """
    points = np.asarray(points, dtype=float).reshape(-1, mesh.dimension)
    if not np.isfinite(points).all():
        index = np.flatnonzero(~np.isfinite(points).all(axis=1))[0]
        raise InputError(f"Point {index + 1} has a coordinate that is not a finite number.")
    search = _Search(mesh, points)
    search.try_nearest_centres()
    search.try_all_in_reach()
    outside = np.flatnonzero(search.distances > tolerance * _radii(mesh, search.cells))
    if len(outside):
        first = int(outside[0])
        raise OutsideMesh(first, points[first], float(search.distances[first]), len(outside))
    return search.cells, search.reference


def probe_matrix(mesh: Mesh, basis: "skfem.CellBasis", points: np.ndarray) -> sparse.csr_array:
    """The matrix that takes coefficients in a Lagrange basis on `to_skfem(mesh)` to point values."""
    cells, reference = locate(mesh, points)
    values = [basis.elem.lbasis(reference.T, i)[0] for i in range(basis.Nbfun)]
    return _rows(np.column_stack(values), basis.element_dofs.T[cells], basis.N)


def interpolation_matrix(
    mesh: Mesh, points: np.ndarray, tolerance: float = TOLERANCE
) -> sparse.csr_array:
    """The matrix that takes values at all of `mesh.points` to values at `points`."""
    cells, reference = locate(mesh, points, tolerance)
    return _rows(mesh.kind.shape(reference), mesh.cells[cells], len(mesh.points))


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


class _Search:
    """The nearest cell found so far for each point."""

    def __init__(self, mesh: Mesh, points: np.ndarray) -> None:
        self.mesh, self.points = mesh, points
        self.cells = np.zeros(len(points), dtype=np.int64)
        self.reference = np.zeros(points.shape)
        self.distances = np.full(len(points), np.inf)

    def try_nearest_centres(self) -> None:
        """On a well-shaped mesh this settles nearly every point."""
        tree = _tree(self.mesh.cell_centres)
        for ranks in (range(1, 2), range(2, 5), range(5, 17)):
            ranks = range(ranks.start, min(ranks.stop, tree.n + 1))
            pending = np.flatnonzero(self.distances > 0)
            for block in blocks(len(pending) if ranks else 0, 4096):
                which = pending[block]
                _, cells = tree.query(self.points[which], k=list(ranks))
                self._try(np.repeat(which, len(ranks)), np.minimum(cells.ravel(), tree.n - 1))

    def try_all_in_reach(self) -> None:
        """Settle the rest: next to long or large cells, and outside the mesh."""
        if not (self.distances > 0).any():
            return
        radii = _radii(self.mesh, np.arange(len(self.mesh.cells)))
        # Cells of like size are searched together, or one large cell would widen every search.
        sizes = np.floor(np.log2(radii))
        for size in np.unique(sizes)[::-1]:
            members = np.flatnonzero(sizes == size)
            tree = _tree(self.mesh.cell_centres[members])
            for which, near in self._pairs_in_reach(tree, radii[members].max()):
                self._try(which, members[near])

    def _pairs_in_reach(
        self, tree: cKDTree, radius: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        pending = np.flatnonzero(self.distances > 0)
        reach = radius + np.minimum(self.distances[pending], radius)
        counts = tree.query_ball_point(self.points[pending], reach, return_length=True)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // 30_000)) + 1
        for part in np.split(np.arange(len(pending)), cuts):
            near = tree.query_ball_point(self.points[pending[part]], reach[part])
            yield np.repeat(pending[part], counts[part]), np.fromiter(chain(*near), dtype=np.int64)

    def _try(self, which: np.ndarray, cells: np.ndarray) -> None:
        nodes = self.mesh.points[self.mesh.cells[cells]]
        origin = nodes[:, 0].copy()
        nodes -= origin[:, None]
        targets = self.points[which] - origin
        reference, distances = _closest_points(self.mesh.kind, nodes, targets)
        np.minimum.at(self.distances, which, distances)
        best = distances == self.distances[which]
        self.cells[which[best]] = cells[best]
        self.reference[which[best]] = reference[best]


def _tree(points: np.ndarray) -> cKDTree:
    return cKDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


def _radii(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    radii = np.empty(len(cells))
    for block in blocks(len(cells)):
        offsets = mesh.points[mesh.cells[cells[block]]] - mesh.cell_centres[cells[block], None]
        radii[block] = np.sqrt(np.einsum("cnd,cnd->cn", offsets, offsets).max(axis=1))
    return radii


def _closest_points(
    kind: CellType, nodes: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    reference = np.tile(kind.centre, (len(targets), 1))
    for _ in range(1 if kind.is_affine else 8):
        gap = targets - np.einsum("cn,cnd->cd", kind.shape(reference), nodes)
        jacobian = (kind.gradient(reference) @ nodes).transpose(0, 2, 1)
        good = determinants(jacobian.T) != 0
        reference[good] += np.linalg.solve(jacobian[good], gap[good, :, None])[..., 0]
        reference = np.clip(reference, -1, 2)
    reference = np.clip(reference, 0, 1)
    if kind.is_simplex:
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    gap = targets - np.einsum("cn,cnd->cd", kind.shape(reference), nodes)
    distances = np.linalg.norm(gap, axis=1)
    return reference, np.where(distances < 1e-10 * np.abs(nodes).max(axis=(1, 2)), 0, distances)
