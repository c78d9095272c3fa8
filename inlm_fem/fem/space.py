"""Where an unknown lives: in one number, or on the corner nodes, cells or regions of a mesh."""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from skfem import DiscreteField
from skfem.helpers import dot, grad

from inlm_fem.fem.assembly import assemble
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.fields import CellValues, Known, NodeValues, at_nodes, in_cells, spread_over_nodes
from inlm_fem.fem.jacobian import BlockMap
from inlm_fem.fem.points import Interpolation, Points
from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.fem.solvers.linear import PRIOR_TOLERANCE, SolverFactory
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import entities, set_keys


def mass_form(u: DiscreteField, v: DiscreteField, w: object) -> np.ndarray:
    return u * v


def stiffness_form(u: DiscreteField, v: DiscreteField, w: object) -> np.ndarray:
    return dot(grad(u), grad(v))


class ParameterSpace(ABC):
    """Vectors of `size` values."""

    kind: str
    size: int
    is_cellwise = False  # whether what they stand for is constant within each cell

    @abstractmethod
    def interpolation(self, points: Points) -> Interpolation:
        """How a vector gives its samples at some points."""

    @abstractmethod
    def interpolate(self, field: Known) -> np.ndarray:
        """The vector that stands for a field."""

    def norm(self, v: np.ndarray) -> float:
        return float(np.linalg.norm(v))


class ConstantSpace(ParameterSpace):
    """Numbers that need no prior. A law can name those of size 1."""

    kind, is_cellwise = "constant", True

    def __init__(self, size: int = 1) -> None:
        self.size = size

    def interpolation(self, points: Points) -> Interpolation:
        return Interpolation(np.ones((1, 1)), np.zeros((1, 1), dtype=int))

    def interpolate(self, field: Known) -> np.ndarray:
        assert isinstance(field, int | float)
        return np.full(self.size, float(field))


class FieldSpace(ParameterSpace):
    """Functions on a domain of some `dimension`, with what a prior needs to know of them."""

    dimension: int

    @cached_property
    @abstractmethod
    def points(self) -> np.ndarray:
        """Where each value sits."""

    @cached_property
    @abstractmethod
    def volumes(self) -> np.ndarray:
        """The length, area or volume that each value stands for."""

    @abstractmethod
    def stiffness(self) -> sparse.csr_array:
        """K such that v K v is the integral of |grad v|^2."""

    @abstractmethod
    def on_mesh(self, x: np.ndarray) -> NodeValues | CellValues:
        """The vector on all points, or all cells, of the mesh; NaN where it does not live."""

    @cached_property
    def boundary_sizes(self) -> np.ndarray:
        """The length or area of the domain's boundary that lies at each value."""
        return np.zeros(self.size)

    def mass(self) -> sparse.csr_array:
        """M such that v M v is the integral of v^2."""
        return sparse.diags_array(self.volumes, format="csr")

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
        """For matrices of one pattern that couple no more values than `neighbours` does."""
        coupled = np.vstack([self.neighbours[0], np.arange(self.size).repeat(2).reshape(-1, 2)])
        dissection = partial(dissect, coupled, self.size, self.points, coupled)
        return SolverFactory("auto", self.dimension, dissection, columns)

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of coupled values, as (pairs, 2), and the weight of each squared difference."""
        links = sparse.coo_array(sparse.triu(abs(self.mass()) + abs(self.stiffness()), k=1))
        if not links.nnz:
            return np.zeros((0, 2), dtype=int), np.zeros(0)
        weights = -np.ravel(self.stiffness()[links.row, links.col])
        return np.column_stack([links.row, links.col]), weights.clip(min=0)

    @cached_property
    def _factories(self) -> dict[int, SolverFactory]:
        return {}


class MeshSpace(FieldSpace):
    """Functions on the whole of a mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.dimension = mesh, mesh.dimension

    @cached_property
    def mesh(self) -> Mesh:
        return self._mesh

    @cached_property
    def boundary_sizes(self) -> np.ndarray:
        facets = self.mesh.exterior_facets
        corners = self.mesh.points[facets]
        if self.kind != "nodes":
            from scipy.spatial import KDTree

            facets = KDTree(self.points).query(corners.mean(axis=1))[1][:, None]
        shares = np.repeat(facet_sizes(corners) / facets.shape[1], facets.shape[1])
        return np.bincount(facets.ravel(), shares, self.size)

    def elements(self, order: int, is_vector: bool = False) -> Elements:
        """Finite elements on the mesh, kept so that model and prior share their set-up."""
        if (order, is_vector) not in self._elements:
            self._elements[order, is_vector] = Elements(self.mesh, order, is_vector)
        return self._elements[order, is_vector]

    def interpolation(self, points: Points) -> Interpolation:
        return points.nodal()

    def interpolate(self, field: Known) -> np.ndarray:
        return at_nodes(field, self.mesh)[: self.size]

    @cached_property
    def _elements(self) -> dict[tuple[int, bool], Elements]:
        return {}


class NodeSpace(MeshSpace):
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
    def _mass(self) -> sparse.csr_array:
        return assemble(self.elements(1), Integral(mass_form))

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return assemble(self.elements(1), Integral(stiffness_form))

    def solver_factory(self, columns: int = 1) -> SolverFactory:
        return self.elements(1).solver_factory("auto", columns=columns)

    def mass(self) -> sparse.csr_array:
        return self._mass

    def stiffness(self) -> sparse.csr_array:
        return self._stiffness

    def norm(self, v: np.ndarray) -> float:
        return float(np.sqrt(v @ (self.mass() @ v)))

    def on_mesh(self, x: np.ndarray) -> NodeValues:
        return NodeValues(at_nodes(NodeValues(x), self.mesh))


class CellSpace(MeshSpace):
    """Functions that are constant in each cell."""

    kind, is_cellwise = "cells", True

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
        """By two-point fluxes: the size of each facet over the distance of its cells' centres."""
        local = self.mesh.kind.facets
        facets = entities(self.mesh.cells, local)
        keys = set_keys(facets)
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = order[shared], order[shared + 1]
        pairs = np.column_stack([first, second]) // len(local)
        distances = np.linalg.norm(self.points[pairs[:, 0]] - self.points[pairs[:, 1]], axis=1)
        return pairs, facet_sizes(self.mesh.points[facets[first]]) / distances

    def interpolation(self, points: Points) -> Interpolation:
        return points.cellwise(np.arange(self.size))

    def stiffness(self) -> sparse.csr_array:
        pairs, weights = self.neighbours
        entries = np.outer(np.sqrt(weights), [1, -1]).ravel()
        starts = np.arange(0, pairs.size + 1, 2)
        jumps = sparse.csr_array((entries, pairs.ravel(), starts), shape=(len(pairs), self.size))
        return sparse.csr_array(jumps.T @ jumps)

    def interpolate(self, field: Known) -> np.ndarray:
        return in_cells(field, self.mesh)

    def on_mesh(self, x: np.ndarray) -> CellValues:
        return CellValues(x)


class RegionSpace(MeshSpace):
    """One value for each region; `labels` gives each cell's region, counted from 0."""

    kind, is_cellwise = "regions", True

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

    def interpolation(self, points: Points) -> Interpolation:
        return points.cellwise(self.labels)

    def interpolate(self, field: Known) -> np.ndarray:
        return self._means(in_cells(field, self.mesh))

    def on_mesh(self, x: np.ndarray) -> CellValues:
        return CellValues(x[self.labels])

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, self.mesh.cell_volumes * values) / self.volumes


def point_volumes(mesh: Mesh) -> np.ndarray:
    """Weights of the L2 inner product for values at all of the mesh's points."""
    return spread_over_nodes(mesh.cells, mesh.cell_volumes)


def facet_sizes(corners: np.ndarray) -> np.ndarray:
    """Lengths or areas of facets (facets, corners, dimension), taken as flat."""
    if corners.shape[1] == 1:
        return np.ones(len(corners))
    if corners.shape[1] == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    diagonals = corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
