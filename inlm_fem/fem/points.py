"""Points in the cells of a mesh, and fields at these points.

Samples are arrays (points of a cell, cells), with the cell last, since NumPy is slow over short
inner axes. An axis along which they do not vary may have length 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from skfem.quadrature import get_quadrature

from inlm_fem.fem.fields import CellValues, Known, NodeValues, at_points
from inlm_fem.meshes.geometry import blocks
from inlm_fem.meshes.locate import locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import entities, find_sets
from inlm_fem.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Interpolation:
    """A vector's samples: in each cell, its entries `columns` (cells, l) times `weights`.

    The weights are (q, l), or (cells, l) where each cell has one point of its own.
    """

    weights: np.ndarray
    columns: np.ndarray
    is_scattered: bool = False

    def __call__(self, vector: np.ndarray, block: slice = slice(None)) -> np.ndarray:
        if self.is_scattered:
            return (self.weights[block] * vector[self.columns[block]]).sum(axis=1)[None]
        return self.weights @ vector[self.columns[block].T]


@dataclass(frozen=True, eq=False)
class Points:
    """The points `reference` (q, dimension) in each of the `cells`, or one of them in each."""

    mesh: Mesh
    reference: np.ndarray
    cells: np.ndarray | slice
    is_scattered: bool = False

    def __len__(self) -> int:
        return len(self.mesh.cells if isinstance(self.cells, slice) else self.cells)

    def nodal(self, all_nodes: bool = False) -> Interpolation:
        """Of values at the mesh's corners, or at all its points."""
        kind = self.mesh.kind if all_nodes else self.mesh.kind.linear
        nodes = self.mesh.cells[self.cells, : len(kind.nodes)]
        return Interpolation(kind.shape(self.reference), nodes, self.is_scattered)

    def cellwise(self, numbers: np.ndarray) -> Interpolation:
        """Of values of which each cell of the mesh has the one with its number."""
        return Interpolation(np.ones((1, 1)), numbers[self.cells, None])

    def sample(self, field: Known) -> np.ndarray:
        if isinstance(field, CellValues):
            return np.asarray(field.values, dtype=float)[None, self.cells]
        if isinstance(field, NodeValues):
            return self.nodal(len(field.values) == len(self.mesh.points))(field.values)
        if not callable(field):
            return np.full((1, 1), float(field))
        place, parts = self.nodal(all_nodes=True), []
        for block in blocks(len(self)):
            axes = np.array([place(axis, block) for axis in self.mesh.points.T])
            parts.append(at_points(field, axes.reshape(len(axes), -1).T).reshape(axes.shape[1:]))
        return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """On the cells, or on the side of each that has this reference `normal`, of the side's size."""

    points: Points
    weights: np.ndarray
    normal: np.ndarray | None = None


def scattered(mesh: Mesh, positions: np.ndarray | None) -> Points:
    """None stands for the mesh's own points."""
    if positions is not None:
        cells, reference = locate(mesh, positions)
        return Points(mesh, reference, cells, is_scattered=True)
    where = np.empty(len(mesh.points), dtype=np.int64)
    where[mesh.cells.ravel()] = np.arange(mesh.cells.size)
    cells, local = np.divmod(where, mesh.cells.shape[1])
    return Points(mesh, mesh.kind.nodes[local], cells, is_scattered=True)


def sides_of(mesh: Mesh, facets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each side of the reference cell: the cells that have a facet there, and its corners."""
    sides = mesh.kind.facets
    if not len(facets):
        return
    marked = np.zeros(mesh.vertex_count, dtype=np.int8)
    marked[facets] = 1
    near = np.flatnonzero(sum(marked[nodes] for nodes in mesh.corners.T) >= len(sides[0]))
    found = find_sets(facets, entities(mesh.cells[near], sides))
    if (found < 0).any():
        raise InputError(f"A boundary of {mesh.name} has facets that are sides of no cell.")
    cells, numbers = np.divmod(found, len(sides))
    for number in np.unique(numbers):
        yield near[cells[numbers == number]], mesh.kind.nodes[list(sides[number])]


def on_cells(mesh: Mesh, domain: type, degree: int) -> Quadrature:
    reference, weights = _positive_rule(domain, degree)
    return Quadrature(Points(mesh, reference, slice(None)), weights)


def on_facets(mesh: Mesh, domain: type, degree: int, facets: np.ndarray) -> Iterator[Quadrature]:
    """`domain` is scikit-fem's reference facet."""
    dimension = mesh.dimension
    along, weights = (
        (np.zeros((1, 0)), np.ones(1)) if dimension == 1 else _positive_rule(domain, degree)
    )
    for cells, corners in sides_of(mesh, facets):
        tangents = corners[[1, -1][: dimension - 1]] - corners[0]
        normal = np.array([np.linalg.det(np.vstack([tangents, e])) for e in np.eye(dimension)])
        normal *= np.sign(normal @ (corners[0] - mesh.kind.centre))
        yield Quadrature(Points(mesh, corners[0] + along @ tangents, cells), weights, normal)


@cache
def _positive_rule(domain: type, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """scikit-fem's first rule of at least this degree that keeps a positive integrand positive."""
    rules = (get_quadrature(domain, higher) for higher in count(degree))
    points, weights = next(rule for rule in rules if rule[1].min() > 0)
    if degree == 0:
        return points.T.mean(axis=0, keepdims=True), weights.sum(keepdims=True)
    return points.T, weights
