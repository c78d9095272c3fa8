"""Find the cell that holds each of many points, and evaluate fields there."""

import numpy as np
from scipy import sparse

from inlm_fem.meshes.box_tree import BoxTree
from inlm_fem.meshes.geometry import blocks, facet_normals
from inlm_fem.meshes.inverse_map import coordinates_in_cells, nearest_on_facets
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.errors import InputError

TOLERANCE = 0.02
"""How far outside a flat wall a point may lie, as a share of the nearest facet's diameter; in 1D,
of the last cell's length."""

_SHARP = 0.42
"""A wall that turns by more than twice this angle at a node has a corner there. An octagon's
turns are just under it, so that it still counts as a circle."""


class OutsideMesh(InputError):
    """The first of `count` points that lie outside the mesh; `index` counts from 0."""

    def __init__(self, index: int, coordinates: np.ndarray, distance: float, count: int) -> None:
        self.index = index
        self.coordinates = coordinates
        self.distance = distance
        self.count = count
        place = ", ".join(f"{value:.10g}" for value in coordinates)
        others = f", as do {count - 1:,} more" if count > 1 else ""
        super().__init__(f"The point ({place}) lies {distance:.3g} outside the mesh{others}.")

    def __reduce__(self) -> tuple[type, tuple]:
        return OutsideMesh, (self.index, self.coordinates, self.distance, self.count)


def locate(
    mesh: Mesh, points: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each point (n, dimension), and its reference coordinates (n, dimension).

    A point just outside is moved to the nearest point of the mesh. That is up to `tolerance`
    facet diameters, plus the gap between a round wall and the flat facets that stand for it,
    plus the mesh's `rounding`. A point farther out raises OutsideMesh.
    """
    points = np.asarray(points, dtype=float).reshape(-1, mesh.dimension)
    if not np.isfinite(points).all():
        index = np.flatnonzero(~np.isfinite(points).all(axis=1))[0]
        raise InputError(f"Point {index + 1} has a coordinate that is not a finite number.")
    cells, reference = _search_cells(mesh, points)
    pending = np.flatnonzero(cells < 0)
    if len(pending):
        cells[pending], reference[pending] = _search_walls(mesh, points[pending], tolerance)
    outside = np.flatnonzero(cells < 0)
    if len(outside):
        point = points[outside[0]]
        raise OutsideMesh(int(outside[0]), point, _distance(mesh, point), len(outside))
    return cells, reference


def interpolation_matrix(
    mesh: Mesh, points: np.ndarray, tolerance: float = TOLERANCE
) -> sparse.csr_array:
    """Takes values at all of `mesh.points` to the values at `points`."""
    cells, reference = locate(mesh, points, tolerance)
    starts = np.arange(len(cells) + 1) * mesh.cells.shape[1]
    entries = mesh.kind.shape(reference).ravel(), mesh.cells[cells].ravel(), starts
    return sparse.csr_array(entries, shape=(len(cells), len(mesh.points)))


def crack_points(mesh: Mesh) -> np.ndarray:
    """A point on each exterior facet that has another cell right behind it."""
    kind = mesh.kind
    owners, sides = np.divmod(mesh.exterior_sides, len(kind.facets))
    middles = kind.nodes[np.array(kind.facets)].mean(axis=1)
    weights = kind.shape(middles + 1e-3 * (middles - kind.centre))
    behind = np.einsum("fn,fnd->fd", weights[sides], mesh.points[mesh.cells[owners]])
    rim = Mesh(mesh.points, mesh.cells[np.unique(owners)], mesh.cell_type)
    return behind[_search_cells(rim, behind)[0] >= 0]


def _search_cells(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cells and reference coordinates, with the cell -1 for a point that lies in none."""
    found, reference = np.full(len(points), -1), np.zeros(points.shape)
    if not len(points):
        return found, reference
    lower, upper = _bounding_boxes(mesh, mesh.cells)
    for which, cells in BoxTree(lower, upper).pairs(np.ascontiguousarray(points.T)):
        # The most central box is usually the right one, which spares most of the other trials.
        low, high = lower[:, cells], upper[:, cells]
        off_centre = np.square((points[which].T - low) / (high - low) - 0.5).sum(axis=0)
        for trials in (_least_of_each(which, off_centre), np.arange(len(which))):
            trials = trials[found[which[trials]] < 0]
            for block in blocks(len(trials), 4096):
                tried, hosts = which[trials[block]], cells[trials[block]]
                coordinates, inside = coordinates_in_cells(mesh, hosts, points[tried])
                found[tried[inside]], reference[tried[inside]] = hosts[inside], coordinates[inside]
    return found, reference


def _search_walls(
    mesh: Mesh, points: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same for points outside all cells, from the exterior facets that they are close to."""
    owners, sides = np.divmod(mesh.exterior_sides, len(mesh.kind.facets))
    nodes = mesh.cells[owners[:, None], mesh.kind.facet_nodes[sides]]
    extents = np.ptp(mesh.points[nodes if mesh.dimension > 1 else mesh.cells[owners]], axis=1)
    diameters = np.linalg.norm(extents, axis=1)
    reach = diameters * (tolerance + (_bends(mesh) / 2 if mesh.kind.order == 1 else 0))
    reach += mesh.rounding
    lower, upper = _bounding_boxes(mesh, nodes)
    found, reference = np.full(len(points), -1), np.zeros(points.shape)
    least, allowed = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)
    for which, facets in BoxTree(lower - reach, upper + reach).pairs(points.T):
        at, distances = nearest_on_facets(mesh, owners[facets], sides[facets], points[which])
        allowed[which[distances <= reach[facets]]] = True
        best = _least_of_each(which, distances)
        best = best[distances[best] < least[which[best]]]
        found[which[best]], reference[which[best]] = owners[facets[best]], at[best]
        least[which[best]] = distances[best]
    return np.where(allowed, found, -1), reference


def _bends(mesh: Mesh) -> np.ndarray:
    """The angle between each exterior facet and the smooth wall through its corners.

    A circle leaves its chord by a quarter of that angle, in lengths of the chord.
    """
    facets = mesh.exterior_facets
    normals = facet_normals(mesh.points, facets)
    owners = mesh.corners[mesh.exterior_sides // len(mesh.kind.facets)]
    outwards = mesh.points[facets].mean(axis=1) - mesh.points[owners].mean(axis=1)
    normals /= np.copysign(np.linalg.norm(normals, axis=1), (normals * outwards).sum(1))[:, None]
    sums = np.zeros(mesh.points.shape)
    np.add.at(sums, facets, normals[:, None])
    at_corners = sums[facets]
    lengths = np.maximum(np.linalg.norm(at_corners, axis=2), 1e-12)
    angles = np.arccos(np.clip(np.einsum("fcd,fd->fc", at_corners, normals) / lengths, -1, 1))
    sharp = np.zeros(len(mesh.points), dtype=bool)
    sharp[facets[angles > _SHARP]] = True
    bends = np.where(sharp[facets], 0, angles).max(axis=1)
    # A side that is one facet high may belong to a cylinder.
    return np.where(sharp[facets].all(axis=1) & (mesh.dimension == 3), _SHARP / 4, bends)


def _distance(mesh: Mesh, point: np.ndarray) -> float:
    owners, sides = np.divmod(mesh.exterior_sides, len(mesh.kind.facets))
    points = np.broadcast_to(point, (len(owners), len(point)))
    return min(
        float(nearest_on_facets(mesh, owners[block], sides[block], points[block])[1].min())
        for block in blocks(len(owners))
    )


def _bounding_boxes(mesh: Mesh, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper corners, (dimension, rows), of cells or facets."""
    coordinates = np.ascontiguousarray(mesh.points.T)
    lower, upper = np.empty((2, mesh.dimension, len(rows)))
    bulge = 1e-9 if mesh.kind.order == 1 else 0.2  # A curved cell reaches beyond its nodes.
    for block in blocks(len(rows)):
        nodes = coordinates.take(rows[block].T, axis=1)
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        lower[:, block], upper[:, block] = low - bulge * (high - low), high + bulge * (high - low)
    return lower, upper


def _least_of_each(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of the least value in each run of equal `groups`."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    runs = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(groups)))
    least = np.flatnonzero(values == np.fmin.reduceat(values, starts)[runs])
    return least[np.diff(runs[least], prepend=-1) > 0]
