"""What a coarse mesh must keep: walls, interfaces, their edges and their corners."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from inlm_fem.meshes.geometry import facet_normals
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import distinct_sets, entities, number_sets, single_sets

# Facets that meet at more than about 25 degrees form an edge.
_CREASE = 0.05
# A field that jumps at more than this share of the vertices has no outlines, only roughness.
_MOST_JUMPS = 0.15


class Outlines:
    """`ranks` is 0 at a vertex inside, 1 on a wall, and one more for each wall that ends there.

    `parts` are sets of facets, and `materials` are fields on the cells.
    """

    def __init__(
        self, mesh: Mesh, parts: Sequence[np.ndarray], materials: Sequence[np.ndarray]
    ) -> None:
        size, dimension = mesh.vertex_count, mesh.dimension
        jumps = (_interfaces(mesh, values) for values in materials)
        facets = distinct_sets(np.vstack([mesh.exterior_facets, *parts, *jumps]))
        walls, normals = np.unique(facets), _unit(facet_normals(mesh.points, facets))
        self._numbers = np.zeros(size, dtype=np.int32)
        self._numbers[walls] = np.arange(len(walls))
        # The sum of n n^T has one large eigenvalue for each direction in which a wall faces.
        tensors = np.zeros((len(walls), dimension, dimension))
        np.add.at(
            tensors, self._numbers[facets], normals[:, None, :, None] * normals[:, None, None]
        )
        values = np.linalg.eigvalsh(tensors)
        self._facing = _unit(tensors.reshape(len(walls), -1))
        self.ranks = np.zeros(size, dtype=np.int8)
        self.ranks[walls] = (values > _CREASE * values[:, -1:]).sum(axis=1)
        for ends in (_slit_tips(mesh), *map(_rim, parts)):
            self.ranks[ends] = np.maximum(self.ranks[ends], 2)

    def likeness(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For vertices on walls: the squared cosine of the angle between their walls."""
        return (self._facing[self._numbers[first]] * self._facing[self._numbers[second]]).sum(1)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _slit_tips(mesh: Mesh) -> np.ndarray:
    """Where the outward normals cancel."""
    facets = mesh.exterior_facets
    walls, numbers = np.unique(facets, return_inverse=True)
    sums = np.zeros((len(walls), mesh.dimension))
    normals = _unit(facet_normals(mesh.points, facets))
    np.add.at(sums, numbers.reshape(facets.shape), normals[:, None])
    return walls[np.linalg.norm(sums, axis=1) < 0.55 * np.bincount(numbers.ravel())]


def _rim(facets: np.ndarray) -> np.ndarray:
    count = facets.shape[1]
    around = [(i, (i + 1) % count) for i in range(count)]
    ends = entities(facets, around if count > 2 else list(combinations(range(2), 1)))
    return ends[single_sets(ends)].ravel() if len(ends) else np.zeros(0, dtype=int)


def _interfaces(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """The facets between cells of different value."""
    corners, sides = mesh.corners, mesh.kind.facets
    is_mixed = _are_mixed(corners, values)
    if is_mixed.mean() > _MOST_JUMPS:
        return mesh.exterior_facets[:0]
    near = np.flatnonzero(is_mixed[corners].sum(axis=1) >= len(sides[0]))
    facets = entities(corners[near], sides)
    first, numbers = number_sets(facets)
    return facets[first[_are_mixed(numbers.reshape(-1, len(sides)), values[near])]]


def _are_mixed(members: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each member, whether the rows that list it have different values."""
    some = np.zeros(members.max(initial=-1) + 1)
    some[members] = values[:, None]
    return np.bincount(members[some[members] != values[:, None]], minlength=len(some)) > 0
