"""Unknowns that live on a part of the mesh: on a boundary, or in a region."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot, grad

from inlm_fem.fem.assembly import assemble
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.fields import CellValues, Known, NodeValues
from inlm_fem.fem.points import Interpolation, Points
from inlm_fem.fem.space import CellSpace, FieldSpace, MeshSpace, NodeSpace, mass_form
from inlm_fem.meshes.mesh import Mesh


class PartSpace(FieldSpace):
    """The values `members` of a space on the whole mesh, with the matrices of their own domain.

    `place` lists its cells, or its facets. Elsewhere its samples mean nothing, so a law must mask
    them.
    """

    def __init__(
        self,
        whole: MeshSpace,
        members: np.ndarray,
        matrices: tuple[sparse.csr_array, sparse.csr_array],
        place: np.ndarray,
    ) -> None:
        self.whole, self.members, self._matrices = whole, members, matrices
        self.size, self.place = len(members), place
        self.dimension = whole.dimension - (place.ndim > 1)
        self.kind, self.is_cellwise = whole.kind, whole.is_cellwise

    @cached_property
    def points(self) -> np.ndarray:
        return self.whole.points[self.members]

    @cached_property
    def volumes(self) -> np.ndarray:
        return self.mass().sum(axis=1)

    def mass(self) -> sparse.csr_array:
        return self._matrices[0]

    def stiffness(self) -> sparse.csr_array:
        return self._matrices[1]

    def interpolation(self, points: Points) -> Interpolation:
        numbers = np.zeros(self.whole.size, dtype=np.int32)
        numbers[self.members] = np.arange(self.size)
        whole = self.whole.interpolation(points)
        return replace(whole, columns=numbers[whole.columns])

    def interpolate(self, field: Known) -> np.ndarray:
        if callable(field):  # A formula need not be finite elsewhere.
            return np.broadcast_to(field(self.points), self.size).astype(float)
        return self.whole.interpolate(field)[self.members]

    def on_mesh(self, x: np.ndarray) -> NodeValues | CellValues:
        values, lives = np.zeros((2, self.whole.size))
        values[self.members], lives[self.members] = x, 1
        field = self.whole.on_mesh(values)
        is_inside = self.whole.on_mesh(lives).values > 1 - 1e-9
        return replace(field, values=np.where(is_inside, field.values, np.nan))


def boundary_space(nodes: MeshSpace, facets: np.ndarray) -> PartSpace:
    """One value at each corner of the facets."""
    members = np.unique(facets)
    mass, stiffness = (
        assemble(nodes.elements(1), Integral(form, facets=facets))[members][:, members]
        for form in (mass_form, _along_facets)
    )
    return PartSpace(nodes, members, (mass, stiffness), facets)


def region_space(whole: MeshSpace, cells: np.ndarray) -> PartSpace:
    """One value at each corner of the cells, or in each of them."""
    mesh = whole.mesh
    corners, local = np.unique(mesh.corners[cells], return_inverse=True)
    part = Mesh(mesh.points[corners], local.reshape(len(cells), -1), mesh.kind.linear_name)
    own, members = (CellSpace(part), cells) if whole.is_cellwise else (NodeSpace(part), corners)
    return PartSpace(whole, members, (own.mass(), own.stiffness()), cells)


def _along_facets(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return dot(grad(u), grad(v)) - dot(grad(u), w.n) * dot(grad(v), w.n)
