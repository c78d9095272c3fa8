"""Where the unknown lives: on the corner nodes, in the cells, or in regions of a mesh."""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import diffusion_term, reaction_term
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import CellValues, Field, NodeValues
from inlm_fem.fem.fields import at_nodes, in_cells, spread_over_nodes
from inlm_fem.fem.jacobian import BlockMap
from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.fem.solvers.linear import PRIOR_TOLERANCE, SolverFactory
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import entities, set_keys


class ParameterSpace(ABC):
    """Vectors of `size` values that stand for functions on a mesh."""

    kind: str
    size: int

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._elements: dict[int, Elements] = {}
        self._factories: dict[int, SolverFactory] = {}

    @cached_property
    def mesh(self) -> Mesh:
        return self._mesh

    @cached_property
    @abstractmethod
    def points(self) -> np.ndarray:
        """Where each value sits."""

    @cached_property
    @abstractmethod
    def volumes(self) -> np.ndarray:
        """The area or volume that each value stands for."""

    @cached_property
    def boundary_sizes(self) -> np.ndarray:
        """The length or area of the boundary that lies at each value."""
        facets = self.mesh.exterior_facets
        corners = self.mesh.points[facets]
        if self.kind != "nodes":
            from scipy.spatial import KDTree

            facets = KDTree(self.points).query(corners.mean(axis=1))[1][:, None]
        shares = np.repeat(_facet_sizes(corners) / facets.shape[1], facets.shape[1])
        return np.bincount(facets.ravel(), shares, self.size)

    @abstractmethod
    def stiffness(self) -> sparse.csr_array:
        """K such that v K v is the integral of |grad v|^2."""

    @abstractmethod
    def on_mesh(self, x: np.ndarray) -> NodeValues | CellValues:
        """The vector as a field on all points, or all cells, of the mesh."""

    def elements(self, order: int) -> Elements:
        """Finite elements on the mesh, kept so that model and prior share their set-up."""
        if order not in self._elements:
            self._elements[order] = Elements(self.mesh, order)
        return self._elements[order]

    def mass(self) -> sparse.csr_array:
        """M such that v M v is the integral of v^2."""
        return sparse.diags_array(self.volumes, format="csr")

    def interpolate(self, field: Field) -> np.ndarray:
        return at_nodes(field, self.mesh)[: self.size]

    def norm(self, v: np.ndarray) -> float:
        """The L2 norm."""
        return float(np.sqrt(self.volumes @ (v * v)))

    def shifted(self, length: float, leak: float = 0) -> sparse.csr_array:
        """1 - length^2 Laplacian, with a flux of `leak` times the value through the boundary."""
        matrix = self.mass() + length**2 * self.stiffness()
        if leak:
            matrix = matrix + sparse.diags_array(leak * self.boundary_sizes)
        return matrix.copy()  # A sum holds on to twice the memory that it needs.

    def shifted_solver(self, length: float, leak: float = 0, columns: int = 1) -> BlockMap:
        """Applies the inverse of `shifted` to arrays (size,) or (size, k), k usually `columns`."""
        if columns not in self._factories:
            self._factories[columns] = self.solver_factory(columns)
        solver = self._factories[columns](self.shifted(length, leak))
        return lambda rhs: solver.solve(rhs, PRIOR_TOLERANCE)

    def solver_factory(self, columns: int = 1) -> SolverFactory:
        """For matrices of one pattern that couple no more values than `stiffness` may."""
        return self.elements(1).solver_factory("auto", columns=columns)


class NodeSpace(ParameterSpace):
    """Continuous functions, linear (on quads and hexahedra multilinear) in each cell."""

    kind = "nodes"

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self.size = mesh.vertex_count

    @cached_property
    def points(self) -> np.ndarray:
        return self.mesh.points[: self.size]

    @cached_property
    def volumes(self) -> np.ndarray:
        return spread_over_nodes(self.mesh.corners, self.mesh.cell_volumes)

    @cached_property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        elements = self.elements(1)
        return reaction_term(elements).matrix(1.0), diffusion_term(elements).matrix(1.0)

    def mass(self) -> sparse.csr_array:
        return self._matrices[0]

    def stiffness(self) -> sparse.csr_array:
        return self._matrices[1]

    def norm(self, v: np.ndarray) -> float:
        return float(np.sqrt(v @ (self.mass() @ v)))

    def on_mesh(self, x: np.ndarray) -> NodeValues:
        return NodeValues(at_nodes(NodeValues(x), self.mesh))


class CellSpace(ParameterSpace):
    """Functions that are constant in each cell."""

    kind = "cells"

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self.size = len(mesh.cells)

    @cached_property
    def points(self) -> np.ndarray:
        return self.mesh.cell_centres

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.mesh.cell_volumes

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of cells that share a facet, as (pairs, 2), and the size of that facet."""
        local = self.mesh.kind.facets
        facets = entities(self.mesh.cells, local)
        keys = set_keys(facets)
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = order[shared], order[shared + 1]
        pairs = np.column_stack([first, second]) // len(local)
        return pairs, _facet_sizes(self.mesh.points[facets[first]])

    def solver_factory(self, columns: int = 1) -> SolverFactory:
        return _factory_for(self, self.neighbours[0], columns)

    def stiffness(self) -> sparse.csr_array:
        """By two-point fluxes: the jump over each facet, divided by the distance of the centres."""
        pairs, sizes = self.neighbours
        distances = np.linalg.norm(self.points[pairs[:, 0]] - self.points[pairs[:, 1]], axis=1)
        entries = np.outer(np.sqrt(sizes / distances), [1, -1]).ravel()
        starts = np.arange(0, pairs.size + 1, 2)
        jumps = sparse.csr_array((entries, pairs.ravel(), starts), shape=(len(pairs), self.size))
        return sparse.csr_array(jumps.T @ jumps)

    def interpolate(self, field: Field) -> np.ndarray:
        return in_cells(field, self.mesh)

    def on_mesh(self, x: np.ndarray) -> CellValues:
        return CellValues(x)


class RegionSpace(ParameterSpace):
    """One value for each region; `labels` gives each cell's region, counted from 0."""

    kind = "regions"

    def __init__(self, mesh: Mesh, labels: np.ndarray) -> None:
        super().__init__(mesh)
        self.labels = labels
        self.size = int(labels.max()) + 1

    @cached_property
    def points(self) -> np.ndarray:
        return np.column_stack([self._means(axis) for axis in self.mesh.cell_centres.T])

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.bincount(self.labels, self.mesh.cell_volumes)

    def stiffness(self) -> sparse.csr_array:
        """Zero: regions are different materials, so a jump between them costs nothing."""
        return sparse.csr_array((self.size, self.size))

    def solver_factory(self, columns: int = 1) -> SolverFactory:
        return _factory_for(self, np.arange(self.size)[:, None], columns)

    def interpolate(self, field: Field) -> np.ndarray:
        return self._means(in_cells(field, self.mesh))

    def on_mesh(self, x: np.ndarray) -> CellValues:
        return CellValues(x[self.labels])

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, self.mesh.cell_volumes * values) / self.volumes


def point_volumes(mesh: Mesh) -> np.ndarray:
    """Weights of the L2 inner product for values at all of the mesh's points."""
    return spread_over_nodes(mesh.cells, mesh.cell_volumes)


def _factory_for(space: ParameterSpace, coupled: np.ndarray, columns: int) -> SolverFactory:
    """For matrices that couple the values in each row of `coupled`."""
    dissection = partial(dissect, coupled, space.size, space.points, coupled)
    return SolverFactory("auto", space.mesh.dimension, dissection, columns)


def _facet_sizes(corners: np.ndarray) -> np.ndarray:
    """Lengths or areas of facets (facets, corners, dimension), taken as flat."""
    if corners.shape[1] == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    diagonals = corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
