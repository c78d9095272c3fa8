"""The complete electrode model, for a body that is fed and read through electrodes.

    -div(a grad u) = 0,     u + z_l a du/dn = U_l on electrode l,     no flux elsewhere,

and the flux through electrode l is its current I_l. The voltages are U = R I with a symmetric
matrix R of transfer resistances. With u_i the potential for a unit current into electrode i,

    dR_ij = -integral of da grad u_i . grad u_j,

so one factorisation and one solve for each electrode give R and all its derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import diffusion_term
from inlm_fem.fem.facets import facet_mass
from inlm_fem.fem.parameter_map import ParameterMap
from inlm_fem.fem.space import ParameterSpace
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
        space: ParameterSpace,
        electrodes: Sequence[np.ndarray],
        *,
        order: int = 1,
        log: bool = False,
        linear_solver: str = "auto",
    ) -> None:
        self.space, self.electrodes, self.log, self.solves = space, electrodes, log, 0
        self._elements = space.elements(order)
        self._map = ParameterMap(diffusion_term(self._elements, space.kind == "nodes"), space)
        self._factory = self._elements.solver_factory(linear_solver, columns=len(electrodes))
        self._contacts = [_Contact(facet_mass(self._elements, facets)) for facets in electrodes]
        if (parts := self._elements.parts.max() + 1) > 1:
            raise InputError(
                f"{space.mesh.name} falls into {parts} parts that share no node, "
                "so no current can flow between them."
            )

    @property
    def electrode_sizes(self) -> np.ndarray:
        """Lengths in 2D, areas in 3D."""
        return np.array([contact.mass.sum() for contact in self._contacts])

    @cached_property
    def electrode_centres(self) -> np.ndarray:
        points = self.space.mesh.points
        return np.array([points[facets].mean(axis=(0, 1)) for facets in self.electrodes])

    def conductivity(self, variable: np.ndarray) -> np.ndarray:
        return np.exp(variable) if self.log else variable

    def variable(self, conductivity: np.ndarray) -> np.ndarray:
        return np.log(conductivity) if self.log else conductivity

    def respond(self, field: np.ndarray, impedances: np.ndarray) -> Response:
        conductivity = self.conductivity(self._map.sample(field))
        if not 0 < conductivity.min() <= conductivity.max() < np.inf:
            raise EvaluationError("The conductivity must be positive and finite.")
        stiffness = self._map.term.matrix(conductivity)
        entries = stiffness.data.copy()
        loads = np.zeros((self._elements.size, len(self._contacts)))
        for index, (contact, z) in enumerate(zip(self._contacts, impedances, strict=True)):
            entries[contact.positions] += contact.entries / z
            loads[contact.dofs, index] = contact.mass.sum(axis=1) / z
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
        return self._elements.probe(None) @ potential

    def sensitivity(self, response: Response, electrode: int) -> sparse.csr_array:
        """B such that potentials.T @ B is the field's Jacobian for that electrode's row of R."""
        slope = response.conductivity if self.log else 1.0
        return self._map.sensitivity(slope, -response.potentials[:, electrode])

    def contact_derivatives(self, response: Response) -> np.ndarray:
        """dR / d log z_l, as (l, i, j)."""
        return np.array(
            self._contact_powers(response.potentials, response.resistances, response.impedances)
        )

    def _contact_powers(
        self, potentials: np.ndarray, voltages: np.ndarray, impedances: np.ndarray
    ) -> list[np.ndarray]:
        """For each electrode, the integrals of (u_i - U_i)(u_j - U_j) / z over it."""
        powers = []
        for contact, voltage, z in zip(self._contacts, voltages, impedances, strict=True):
            drops = potentials[contact.dofs] - voltage
            powers.append(drops.T @ (contact.mass @ drops) / z)
        return powers


class _Contact:
    """An electrode's mass matrix, on its own basis functions and within the body's matrix."""

    def __init__(self, mass: sparse.csr_array) -> None:
        self.positions = np.flatnonzero(mass.data)
        self.entries = mass.data[self.positions]
        self.dofs = np.unique(mass.indices[self.positions])
        self.mass = mass[self.dofs][:, self.dofs]


def _inverse_on_balanced_currents(conductances: np.ndarray) -> np.ndarray:
    count = len(conductances)
    shift = np.trace(conductances) / count**2
    return np.linalg.inv(conductances + shift) - 1 / (shift * count**2)
