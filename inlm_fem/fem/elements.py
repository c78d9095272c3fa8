"""Basis functions and their numbering, and scikit-fem's Lagrange elements on a mesh."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.points import Interpolation, Points, scattered, sides_of
from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.fem.solvers.linear import SolverFactory
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.skfem_mesh import to_skfem
from inlm_fem.support.errors import InputError

_ELEMENTS = {
    "line": (skfem.ElementLineP1, skfem.ElementLineP2),
    "triangle": (skfem.ElementTriP1, skfem.ElementTriP2),
    "quad": (skfem.ElementQuad1, skfem.ElementQuad2),
    "tetra": (skfem.ElementTetP1, skfem.ElementTetP2),
    "hexahedron": (skfem.ElementHex1, skfem.ElementHex2),
}


class Numbering:
    """`size` basis functions on a mesh; `dofs` (cells, k) lists each cell's."""

    def __init__(self, mesh: Mesh, numbers: skfem.assembly.Dofs) -> None:
        self.mesh, self.size = mesh, int(numbers.N)
        self.dofs: np.ndarray = np.ascontiguousarray(numbers.element_dofs, np.int32).T

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.dofs, self.dofs, (self.size, self.size))

    @cached_property
    def parts(self) -> np.ndarray:
        """For each basis function, the number of the connected part of the mesh that it is in."""
        graph = self.pattern.matrix(np.ones(self.pattern.size))
        return connected_components(graph, connection="strong")[1]

    @cached_property
    def _dissection(self) -> np.ndarray:
        return dissect(self.dofs, self.size, self.mesh.points, self.mesh.corners)

    def solver_factory(
        self, method: str, kept: np.ndarray | slice = slice(None), columns: int = 1
    ) -> SolverFactory:
        """For matrices in the pattern, or for their rows and columns `kept`."""
        return SolverFactory(method, self.mesh.dimension, lambda: self._dissection[kept], columns)


class Elements(Numbering):
    """Those of the corners come first. A vector's components at a node follow each other."""

    def __init__(self, mesh: Mesh, order: int, is_vector: bool = False) -> None:
        if order not in (1, 2):
            raise InputError(f"order = {order} must be 1 or 2.")
        self.order, self.is_vector = order, is_vector
        self.components = mesh.dimension if is_vector else 1
        self.element = _ELEMENTS[mesh.kind.linear_name][order - 1]()
        self.geometry = to_skfem(mesh)
        element = skfem.ElementVector(self.element) if is_vector else self.element
        super().__init__(mesh, skfem.assembly.Dofs(self.geometry, element))

    def shapes(self, reference: np.ndarray) -> np.ndarray:
        """The scalar shape functions' values and reference gradients, as (k, q, 1 + dimension)."""
        functions = range(len(self.element.doflocs))
        return np.array([np.vstack(self.element.lbasis(reference.T, i)).T for i in functions])

    def interpolation(self, points: Points, component: int | np.ndarray = 0) -> Interpolation:
        functions = range(len(self.element.doflocs))
        values = np.array([self.element.lbasis(points.reference.T, i)[0] for i in functions]).T
        columns = self.dofs[points.cells, :: self.components]
        if self.is_vector:
            columns = columns + np.reshape(component, (-1, 1))
        # Functions that vanish at a point must not leave rounding errors there.
        values[np.abs(values) < 1e-13] = 0
        return Interpolation(values, columns, points.is_scattered)

    def probe(self, points: Points, component: int | np.ndarray = 0) -> sparse.csr_array:
        """The matrix that evaluates a function at scattered points."""
        return as_matrix(self.interpolation(points, component), self.size)

    def at_mesh_points(self, state: np.ndarray) -> np.ndarray:
        """As (points,), or (points, dimension) for a vector."""
        values = state.reshape(-1, self.components)
        if len(self.mesh.points) > self.mesh.vertex_count:
            nodes = self.probe(scattered(self.mesh, None))
            values = np.column_stack([nodes @ np.roll(state, -c) for c in range(self.components)])
        values = values[: len(self.mesh.points)]
        return values if self.is_vector else values[:, 0]

    def nodes_on(self, facets: np.ndarray) -> tuple[np.ndarray, Points]:
        """The first component's basis functions on some facets, and their nodes."""
        nodes, cells, local = self.element.doflocs, [], []
        for beside, corners in sides_of(self.mesh, facets):
            tangents, offsets = corners - corners[0], nodes - corners[0]
            on_side = np.isclose(offsets @ np.linalg.pinv(tangents) @ tangents, offsets).all(axis=1)
            cells.append(np.repeat(beside, on_side.sum()))
            local.append(np.tile(np.flatnonzero(on_side), len(beside)))
        cell, node = np.concatenate(cells), np.concatenate(local)
        dofs, first = np.unique(self.dofs[cell, node * self.components], return_index=True)
        return dofs, Points(self.mesh, nodes[node[first]], cell[first], is_scattered=True)

    @cached_property
    def positions(self) -> np.ndarray:
        """Of each basis function's node."""
        nodes = Points(self.mesh, self.element.doflocs, slice(None)).nodal(all_nodes=True)
        positions = np.empty((self.size, self.mesh.dimension))
        for axis, coordinates in enumerate(self.mesh.points.T):
            positions[self.dofs.T, axis] = np.repeat(nodes(coordinates), self.components, axis=0)
        return positions


def as_matrix(interpolation: Interpolation, size: int) -> sparse.csr_array:
    """Of an interpolation with one point in each cell."""
    columns = interpolation.columns
    weights = np.broadcast_to(interpolation.weights, columns.shape)
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    matrix = sparse.csr_array((weights.flatten(), columns.flatten(), starts), (len(columns), size))
    matrix.eliminate_zeros()
    return matrix
