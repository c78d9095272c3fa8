"""A user's bases as the spaces of unknowns, and their functions at points."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from skfem import AbstractBasis, DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import grad, inner

from inlm_fem.fem.fields import CellValues, Known, NodeValues, at_points
from inlm_fem.fem.points import Interpolation, Points, scattered
from inlm_fem.fem.space import CellSpace, FieldSpace, NodeSpace
from inlm_fem.meshes.mesh import Mesh


def space_of(basis: AbstractBasis, mesh: Mesh) -> tuple[FieldSpace, np.ndarray]:
    """The space, and which of the basis functions it has: those that are not zero on its domain."""
    element = basis.elem
    if isinstance(basis, skfem.CellBasis) and basis.tind is None:
        if basis.Nbfun == 1:
            return CellSpace(mesh), np.arange(basis.N)
        if element.nodal_dofs == 1 and basis.Nbfun == mesh.kind.corner_count:
            return NodeSpace(mesh), np.arange(basis.N)
    space = _BasisSpace(basis, mesh)
    return space, space.members


def probes(basis: AbstractBasis, points: Points, field: int = 0) -> sparse.csr_array:
    """The matrix that evaluates one of the basis's fields, point by point with all components."""
    cells, reference = points.cells, points.reference.T[:, :, None]
    functions = (
        basis.elem.gbasis(basis.mapping, reference, k, tind=cells) for k in range(basis.Nbfun)
    )
    values = np.array([np.reshape(each[field], (-1, len(points))) for each in functions]).T
    columns = np.broadcast_to(basis.dofs.element_dofs[:, cells].T[:, None], values.shape)
    starts = np.arange(0, values.size + 1, basis.Nbfun)
    matrix = sparse.csr_array(
        (values.flatten(), columns.flatten(), starts), (len(starts) - 1, basis.N)
    )
    matrix.eliminate_zeros()
    return matrix


def at_mesh_points(
    basis: AbstractBasis, mesh: Mesh, vector: np.ndarray, field: int = 0
) -> np.ndarray:
    """As (points,), or (points, components)."""
    values = (probes(basis, scattered(mesh, None), field) @ vector).reshape(len(mesh.points), -1)
    return values[:, 0] if values.shape[1] == 1 else values


class _BasisSpace(FieldSpace):
    kind = "basis"

    def __init__(self, basis: AbstractBasis, mesh: Mesh) -> None:
        # Anew, since the user's quadrature may be too rough for this element's mass.
        on_facets = isinstance(basis, skfem.FacetBasis)
        place = {"facets": basis.find} if on_facets else {"elements": basis.tind}
        self._basis, self._mesh = type(basis)(basis.mesh, basis.elem, **place), mesh
        mass, stiffness = (
            sparse.csr_array(form.assemble(self._basis)) for form in (_mass, _stiffness)
        )
        self.members = kept = np.flatnonzero(mass.diagonal() > 1e-20 * mass.diagonal().max())
        self._mass, self._stiffness = mass[kept][:, kept], stiffness[kept][:, kept]
        self.size, self.dimension = len(kept), max(mesh.dimension - on_facets, 1)

    @cached_property
    def points(self) -> np.ndarray:
        return self._basis.doflocs.T[self.members]

    @cached_property
    def volumes(self) -> np.ndarray:
        """By the diagonal, since a row of a quadratic element's mass may sum to zero."""
        return self._mass.diagonal() * self._mass.sum() / self._mass.trace()

    def mass(self) -> sparse.csr_array:
        return self._mass

    def stiffness(self) -> sparse.csr_array:
        return self._stiffness

    def interpolation(self, points: Points) -> Interpolation:
        raise NotImplementedError("a form's term samples it through scikit-fem")

    def interpolate(self, field: Known) -> np.ndarray:
        assert not isinstance(field, NodeValues | CellValues)
        return at_points(field, self.points)

    def on_mesh(self, x: np.ndarray) -> NodeValues:
        """A vector field by its length."""
        vector = np.full(self._basis.N, np.nan)
        vector[self.members] = x
        matrix = probes(self._basis, scattered(self._mesh, None))
        matrix.data[np.abs(matrix.data) < 1e-12] = 0
        matrix.eliminate_zeros()
        values = (matrix @ vector).reshape(len(self._mesh.points), -1)
        return NodeValues(values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1))


@skfem.BilinearForm
def _mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return inner(u, v)


@skfem.BilinearForm
def _stiffness(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    if "n" not in w:
        return inner(grad(u), grad(v))
    across = (np.einsum("...icq,icq->...cq", grad(each), w.n) for each in (u, v))
    return inner(grad(u), grad(v)) - inner(*across)
