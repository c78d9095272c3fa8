"""Any mesh and field as plain triangles: the flat domain, a slice, an isosurface, the hull.

VTK has filters for these. They are done here so that there is still a picture where VTK fails,
and so that only the few triangles on view, not a whole volume mesh, travel to the renderer.
"""

from itertools import permutations, product

import numpy as np

from inlm_fem.meshes.cell_types import CellType
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import entities, single_sets
from inlm_fem.report.scene import Field, Surface

_MOST_PIECES = 60_000

# With a tetrahedron's corners sorted so that those below the level come first: by the number
# of corners above it, the triangles of the cut, each as three edges.
_CUTS = {
    1: [[(0, 3), (1, 3), (2, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 1), (0, 2), (0, 3)]],
}


class Simplices:
    """A mesh cut into straight triangles or tetrahedra, several to a cell that is not one."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        kind = mesh.kind
        affordable = int((_MOST_PIECES / len(mesh.cells)) ** (1 / mesh.dimension))
        divisions = 1 if kind.is_affine else int(np.clip(affordable, 1, 6))
        reference, pieces = _reference_pieces(kind, divisions)
        self._weights = None if divisions == 1 else kind.shape(reference)
        if divisions == 1:
            cells = mesh.cells[:, kind.node_numbers(reference)[pieces]]
        else:
            cells = pieces + len(reference) * np.arange(len(mesh.cells))[:, None, None]
        self.cells = cells.reshape(-1, mesh.dimension + 1)
        self._pieces_per_cell = len(pieces)
        self.points = self._from_nodes(mesh.points)

    def flat(self, field: Field | None) -> Surface:
        """The whole of a 2D mesh."""
        return Surface(self.points, self.cells, field and self._carry(field))

    def slice(self, field: Field, axis: int, position: float) -> Surface:
        # A hair aside: along faces of the mesh, rounding would tear holes into the slice.
        height = self.points[:, axis] - position
        return self._cut(height - 1e-8 * np.ptp(height) - 1e-13 * abs(position), self._carry(field))

    def isosurface(self, field: Field, level: float) -> Surface:
        """Of a cell field: the faces around the cells that lie beyond the level."""
        if not field.on_cells:
            return self._cut(self._from_nodes(field.values) - level, None)
        beyond = (
            field.values > level if level >= np.nanmedian(field.values) else field.values <= level
        )
        facets = entities(self.mesh.cells[beyond], self.mesh.kind.facets)
        return self.faces(facets[single_sets(facets)] if len(facets) else facets)

    def hull(self) -> Surface:
        return self.faces(self.mesh.exterior_facets)

    def faces(self, facets: np.ndarray, at_nodes: np.ndarray | None = None) -> Surface:
        fans = [facets[:, [0, k, k + 1]] for k in range(1, facets.shape[1] - 1)]
        used, triangles = np.unique(np.vstack(fans), return_inverse=True)
        field = None if at_nodes is None else Field(at_nodes[used])
        return Surface(self.mesh.points[used], triangles.reshape(-1, 3), field)

    def _from_nodes(self, values: np.ndarray) -> np.ndarray:
        if self._weights is None:
            return values
        inside = np.einsum("pn,cn...->cp...", self._weights, values[self.mesh.cells])
        return inside.reshape(-1, *values.shape[1:])

    def _carry(self, field: Field) -> Field:
        if field.on_cells:
            return Field(np.repeat(field.values, self._pieces_per_cell), on_cells=True)
        return Field(self._from_nodes(field.values))

    def _cut(self, height: np.ndarray, field: Field | None) -> Surface:
        """Where `height` is zero, by marching tetrahedra."""
        above = (height > 0)[self.cells]
        counts = above.sum(axis=1)
        if (is_missing := np.isnan(height)).any():
            counts[is_missing[self.cells].any(axis=1)] = 0
        ends, owners = [], []
        for count, triangles in _CUTS.items():
            chosen = np.flatnonzero(counts == count)
            order = np.argsort(above[chosen], axis=1, kind="stable")
            corners = np.take_along_axis(self.cells[chosen], order, axis=1)
            ends.append(corners[:, np.array(triangles)].reshape(-1, 2))
            owners.append(np.repeat(chosen, len(triangles)))
        low, high = np.vstack(ends).T
        share = height[low] / (height[low] - height[high])
        points = self.points[low] + share[:, None] * (self.points[high] - self.points[low])
        if field and field.on_cells:
            field = Field(field.values[np.concatenate(owners)], on_cells=True)
        elif field:
            field = Field(field.values[low] + share * (field.values[high] - field.values[low]))
        return Surface(points, np.arange(len(points)).reshape(-1, 3), field)


def _reference_pieces(kind: CellType, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in the reference cell, and simplices between them that fill it (Kuhn's)."""
    dimension = kind.dimension
    unit = np.eye(dimension, dtype=int)
    paths = np.array([np.cumsum([0 * unit[0], *steps], axis=0) for steps in permutations(unit)])
    cubes = np.array(list(product(range(divisions), repeat=dimension)))
    pieces = (cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if kind.is_simplex:  # Shear the cube's part with x >= y >= z onto the unit simplex.
        pieces = -np.diff(pieces, axis=2, append=0)
        pieces = pieces[(pieces >= 0).all(axis=(1, 2))]
    points, numbers = np.unique(pieces.reshape(-1, dimension), axis=0, return_inverse=True)
    return points / divisions, numbers.reshape(-1, dimension + 1)
