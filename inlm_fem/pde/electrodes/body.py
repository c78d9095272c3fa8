"""The complete electrode model on a mesh, and its derivatives by reciprocity.

The voltages are U = R I with a symmetric matrix R of transfer resistances. With u_i the potential
for a unit current into electrode i, dR_ij is minus the change of the forms at u_i and u_j. So one
factorisation and one solve for each electrode give R and all its derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import assemble, assemblers_of
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.space import MeshSpace
from inlm_fem.pde.electrodes.reciprocity import Reciprocity
from inlm_fem.pde.physics.electrodes import conduction, contact
from inlm_fem.support.errors import EvaluationError, InputError


@dataclass(frozen=True, eq=False)
class Response:
    """What the body does under a unit current into each electrode, drawn evenly from all."""

    conductivity: np.ndarray  # at the quadrature points
    impedances: np.ndarray
    potentials: np.ndarray  # (basis functions, electrodes)
    resistances: np.ndarray  # R, with rows that sum to zero


class ElectrodeBody:
    """A mesh with electrodes, each an array of facets, and a conductivity in `space`."""

    def __init__(
        self,
        space: MeshSpace,
        electrodes: Sequence[np.ndarray],
        *,
        order: int = 1,
        log: bool = False,
        linear_solver: str = "auto",
    ) -> None:
        self.space, self.electrodes, self.log, self.solves = space, electrodes, log, 0
        self._elements = space.elements(order)
        integral = Integral(conduction, {"conductivity": 1.0})
        (self._bulk,) = assemblers_of(self._elements, integral, is_cellwise=space.is_cellwise)
        self._along = space.interpolation(self._bulk.points)
        self._last: tuple[np.ndarray, Response] | None = None
        self._factory = self._elements.solver_factory(linear_solver, columns=len(electrodes))
        self._contacts = [_Contact(self._elements, facets) for facets in electrodes]
        if (parts := self._elements.parts.max() + 1) > 1:
            raise InputError(
                f"{space.mesh.name} falls into {parts} parts that share no node, "
                "so no current can flow between them."
            )

    @property
    def electrode_sizes(self) -> np.ndarray:
        """Lengths in 2D, areas in 3D."""
        return np.array([each.mass.sum() for each in self._contacts])

    @cached_property
    def electrode_centres(self) -> np.ndarray:
        points = self.space.mesh.points
        return np.array([points[facets].mean(axis=(0, 1)) for facets in self.electrodes])

    def conductivity(self, variable: np.ndarray) -> np.ndarray:
        return np.exp(variable) if self.log else variable

    def variable(self, conductivity: np.ndarray) -> np.ndarray:
        return np.log(conductivity) if self.log else conductivity

    def respond(self, field: np.ndarray, impedances: np.ndarray) -> Response:
        inputs = np.r_[field, impedances]
        if self._last is None or not np.array_equal(inputs, self._last[0]):
            self._last = inputs, self._solve(field, impedances)
        return self._last[1]

    def _solve(self, field: np.ndarray, impedances: np.ndarray) -> Response:
        conductivity = self.conductivity(self._along(field))
        if not 0 < conductivity.min() <= conductivity.max() < np.inf:
            raise EvaluationError("The conductivity must be positive and finite.")
        stiffness = self._bulk.matrix(conductivity)
        entries = stiffness.data.copy()
        loads = np.zeros((self._elements.size, len(self._contacts)))
        for index, (each, z) in enumerate(zip(self._contacts, impedances, strict=True)):
            entries[each.positions] += each.entries / z
            loads[each.dofs, index] = each.mass.sum(axis=1) / z
        # Column l: the potential with electrode l at one volt and the others at zero.
        held = self._factory(self._elements.pattern.matrix(entries)).solve(loads)
        self.solves += len(self._contacts)
        # The conductances as energies. As currents they would cancel to nothing for small z.
        conductances = held.T @ (stiffness @ held)
        conductances += sum(self._contact_powers(held, np.eye(len(impedances)), impedances))
        resistances = _inverse_on_balanced_currents(conductances)
        return Response(conductivity, impedances, held @ resistances, resistances)

    def at_points(self, potential: np.ndarray) -> np.ndarray:
        """A potential at the mesh's points."""
        return self._elements.at_mesh_points(potential)

    def jacobian(self, response: Response, pairs: np.ndarray) -> np.ndarray:
        """Of R[pairs] with respect to the field."""
        reciprocity = self._reciprocity
        entries = np.zeros((1, reciprocity.entry_count))
        reciprocity.add_derivative(
            entries[0], self._bulk, self._slope(response), self._along.weights
        )
        return reciprocity.jacobian(entries, response.potentials[:, None], pairs)

    def change(self, response: Response, direction: np.ndarray) -> np.ndarray:
        """The derivative of R, where the field moves in this direction."""
        matrix = self._bulk.matrix(self._slope(response) * self._along(direction))
        return -response.potentials.T @ (matrix @ response.potentials)

    def sensitivity(self, response: Response, electrode: int) -> sparse.csr_array:
        """B such that potentials.T @ B is the field's Jacobian for that electrode's row of R."""
        slope, entries = self._slope(response), np.zeros(self._coupling.size)
        potential = -response.potentials[:, electrode]
        self._bulk.add_derivative(entries, slope, potential, self._along, self._coupling)
        return self._coupling.matrix(entries)

    def contact_derivatives(self, response: Response) -> np.ndarray:
        """dR / d log z_l, as (l, i, j)."""
        return np.array(
            self._contact_powers(response.potentials, response.resistances, response.impedances)
        )

    @cached_property
    def _coupling(self) -> Pattern:
        return Pattern(self._bulk.dofs, self._along.columns, (self._elements.size, self.space.size))

    @cached_property
    def _reciprocity(self) -> Reciprocity:
        return Reciprocity(self._bulk.dofs, self._along.columns, self.space.size)

    def _slope(self, response: Response) -> np.ndarray:
        return response.conductivity if self.log else np.ones((1, 1))

    def _contact_powers(
        self, potentials: np.ndarray, voltages: np.ndarray, impedances: np.ndarray
    ) -> list[np.ndarray]:
        """For each electrode, the integrals of (u_i - U_i)(u_j - U_j) / z over it."""
        powers = []
        for each, voltage, z in zip(self._contacts, voltages, impedances, strict=True):
            drops = potentials[each.dofs] - voltage
            powers.append(drops.T @ (each.mass @ drops) / z)
        return powers


class _Contact:
    """An electrode's matrix for the admittance 1: on its own basis functions, and in the body's."""

    def __init__(self, elements: Elements, facets: np.ndarray) -> None:
        mass = assemble(elements, Integral(contact, {"admittance": 1.0}, facets))
        self.positions = np.flatnonzero(mass.data)
        self.entries = mass.data[self.positions]
        self.dofs = np.unique(mass.indices[self.positions])
        self.mass = mass[self.dofs][:, self.dofs]


def _inverse_on_balanced_currents(conductances: np.ndarray) -> np.ndarray:
    count = len(conductances)
    shift = np.trace(conductances) / count**2
    return np.linalg.inv(conductances + shift) - 1 / (shift * count**2)
