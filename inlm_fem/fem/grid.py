"""The n x n points ((i + 1/2)/n, (j + 1/2)/n) of the finite-difference variant; i runs fastest."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import skfem
from scipy import sparse
from skfem.models import laplace

from inlm_fem.engine.arrays import magnitude
from inlm_fem.fem.fields import CellValues, Known, NodeValues, at_points
from inlm_fem.fem.jacobian import BlockMap
from inlm_fem.fem.solvers.linear import PRIOR_TOLERANCE, SolverFactory
from inlm_fem.fem.solvers.spectral import Modes
from inlm_fem.fem.space import MeshSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.mesh import Mesh, check_cell_count, map_groups
from inlm_fem.support.errors import InputError

# On larger grids the transforms are most of the work, and a prior needs few digits.
_SINGLE_PRECISION_FROM = 80


def grid_space(n: int) -> "GridSpace":
    if n < 2:
        raise InputError(f"grid = {n} must be at least 2.")
    check_cell_count(n * n, f"grid = {n}")
    return GridSpace(n)


class GridSpace(MeshSpace):
    """One value at each point of the grid. Its mesh has these points as nodes."""

    kind = "grid"

    def __init__(self, n: int) -> None:
        self.n, self.size, self.dimension = n, n * n, 2

    @cached_property
    def mesh(self) -> Mesh:
        margin = 0.5 / self.n
        box = box_mesh([[margin] * 2, [1 - margin] * 2], self.n - 1, "quad")
        # A box is numbered with y running fastest.
        renumber = np.arange(self.size, dtype=np.int32).reshape(self.n, self.n).T.ravel()
        boundaries = map_groups(box.boundaries, renumber.take)
        cells = renumber[box.cells]
        return replace(box, points=self.points, cells=cells, boundaries=boundaries, name="the grid")

    @cached_property
    def points(self) -> np.ndarray:
        line = (np.arange(self.n) + 0.5) / self.n
        return np.column_stack([np.tile(line, self.n), np.repeat(line, self.n)])

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.full(self.size, 1 / self.size)

    @cached_property
    def boundary_sizes(self) -> np.ndarray:
        ends = np.zeros(self.n)
        ends[[0, -1]] = 1 / self.n
        return (ends[:, None] + ends).ravel()

    def stiffness(self) -> sparse.csr_array:
        clamped = stencil_matrix(self.n)
        return sparse.csr_array(clamped - sparse.diags_array(clamped.sum(axis=1)))

    def interpolate(self, field: Known) -> np.ndarray:
        if isinstance(field, NodeValues | CellValues):
            return super().interpolate(field)
        return at_points(field, self.points)

    def on_mesh(self, x: np.ndarray) -> NodeValues:
        return NodeValues(x)

    def solver_factory(self, columns: int = 1) -> SolverFactory:
        return self.elements(1).solver_factory("auto", columns=columns)

    def shifted_solver(self, length: float, leak: float = 0, columns: int = 1) -> BlockMap:
        if leak:  # cosines are then no longer the modes
            return super().shifted_solver(length, leak, columns)
        modes = Modes(self.n, assembled_stencil(), mirrored=True)
        dtype = np.float64 if self.n < _SINGLE_PRECISION_FROM else np.float32
        gains = (1 / (1 + length**2 * self.size * modes.eigenvalues)).astype(dtype)

        def solve(rhs: np.ndarray) -> np.ndarray:
            columns = rhs.reshape(self.size, -1).T
            solutions, field = np.empty(columns.shape), np.empty_like(gains)
            for solution, column in zip(solutions, columns, strict=True):
                scale = magnitude(column) or 1.0  # Single precision lacks the range.
                np.divide(column, scale, out=field.ravel(), casting="same_kind")
                smooth = modes.filter(field, gains, PRIOR_TOLERANCE).ravel()
                np.multiply(smooth, scale * self.size, out=solution, dtype=float)
            return solutions.T.reshape(rhs.shape)

        return solve


def stencil_matrix(n: int) -> sparse.csr_array:
    """The stencil on n x n points, with zero one step outside."""
    stencil, shifts = assembled_stencil(), [sparse.eye_array(n, k=offset) for offset in (-1, 0, 1)]
    parts = [
        stencil[j, i] * sparse.kron(shifts[j], shifts[i], "csr") for j, i in np.argwhere(stencil)
    ]
    return sparse.csr_array(sum(parts[1:], parts[0]))


@cache
def assembled_stencil() -> np.ndarray:
    """The stiffness of P1 on right triangles, as weights (3, 3): the five-point stencil.

    All rows of the grid's matrix are alike, so scikit-fem assembles one, on the cells around it.
    """
    line = np.arange(3.0)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(line, line), skfem.ElementTriP1())
    return laplace.assemble(basis).toarray()[4].reshape(3, 3).round(12)
