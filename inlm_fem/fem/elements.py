"""scikit-fem's Lagrange elements and their numbering on a mesh."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.fem.solvers.linear import SolverFactory
from inlm_fem.meshes.locate import locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.skfem_mesh import to_skfem
from inlm_fem.support.errors import InputError

_ELEMENTS = {
    "triangle": (skfem.ElementTriP1, skfem.ElementTriP2),
    "quad": (skfem.ElementQuad1, skfem.ElementQuad2),
    "tetra": (skfem.ElementTetP1, skfem.ElementTetP2),
    "hexahedron": (skfem.ElementHex1, skfem.ElementHex2),
}


class Elements:
    """`size` basis functions, those of the corners first; `dofs` (cells, k) lists each cell's."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        if order not in (1, 2):
            raise InputError(f"order = {order} must be 1 or 2.")
        self.mesh, self.order = mesh, order
        self.element = _ELEMENTS[mesh.kind.linear_name][order - 1]()
        numbering = skfem.assembly.Dofs(to_skfem(mesh), self.element)
        self.dofs: np.ndarray = np.ascontiguousarray(numbering.element_dofs, np.int32).T
        self.size = int(numbering.N)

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

    def values(self, reference: np.ndarray) -> np.ndarray:
        """The shape functions at reference points (q, dimension), as (k, q)."""
        return np.array([self.element.lbasis(reference.T, i)[0] for i in range(len(self.dofs.T))])

    def gradients(self, reference: np.ndarray) -> np.ndarray:
        """Their reference gradients, as (k, q, dimension)."""
        return np.array([self.element.lbasis(reference.T, i)[1].T for i in range(len(self.dofs.T))])

    def probe(self, points: np.ndarray | None) -> sparse.csr_array:
        """The matrix that evaluates a function at the points; None stands for the mesh's own."""
        if points is None:
            nodes = self.mesh.cells
            where = np.empty(len(self.mesh.points), dtype=np.int64)
            where[nodes.ravel()] = np.arange(nodes.size)
            cells, local = np.divmod(where, nodes.shape[1])
            values = self.values(self.mesh.kind.nodes).round(12).T[local]
        else:
            cells, reference = locate(self.mesh, points)
            values = self.values(reference).T
        starts = np.arange(len(cells) + 1) * values.shape[1]
        entries = values.ravel(), self.dofs[cells].ravel(), starts
        probe = sparse.csr_array(entries, shape=(len(cells), self.size))
        probe.eliminate_zeros()
        return probe
