"""The complete electrode model, for a body that is fed and read through electrodes.

    -div(a grad u) = 0,     u + z_l a du/dn = U_l on electrode l,     no flux elsewhere,

and the flux through electrode l is its current I_l. The voltages are U = R I with a symmetric
matrix R of transfer resistances. With u_i the potential for a unit current into electrode i,

    dR_ij = -integral of da grad u_i . grad u_j,

so one factorisation and one solve for each electrode give R and all its derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.engine.errors import EvaluationError, InputError
from inlm_fem.pde.assembly import diffusion_term
from inlm_fem.pde.elements import Elements
from inlm_fem.pde.equation import NodeValues
from inlm_fem.pde.facets import facet_mass
from inlm_fem.pde.jacobian import Jacobian
from inlm_fem.pde.pattern import Pattern
from inlm_fem.pde.space import ParameterSpace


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
        self._elements = Elements(space.mesh, order)
        self._term = diffusion_term(self._elements, varying=space.kind == "nodes")
        self._factory = self._elements.solver_factory(linear_solver)
        self._contacts = [_Contact(facet_mass(self._elements, facets)) for facets in electrodes]
        pattern = self._elements.pattern
        parts, _ = connected_components(pattern.matrix(np.ones(pattern.size)))
        if parts > 1:
            raise InputError(
                f"{space.mesh.name} falls into {parts} parts that share no node, "
                "so no current can flow between them."
            )

    @property
    def electrode_sizes(self) -> np.ndarray:
        """Lengths in 2D, areas in 3D."""
        return np.array([contact.mass.sum() for contact in self._contacts])

    def respond(self, field: np.ndarray, impedances: np.ndarray) -> Response:
        conductivity = self._conductivity(field)
        stiffness = self._term.matrix(conductivity)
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
        return self._term.sensitivity(slope, -response.potentials[:, electrode], *self._parameters)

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

    def _conductivity(self, x: np.ndarray) -> np.ndarray:
        field = NodeValues(x) if self.space.kind == "nodes" else self.space.on_mesh(x)
        samples = self._term.quadrature.sample(field)
        samples = np.exp(samples) if self.log else samples
        if not 0 < samples.min() <= samples.max() < np.inf:
            raise EvaluationError("The conductivity must be positive and finite.")
        return samples

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, Pattern]:
        elements, reference = self._elements, self._term.quadrature.reference
        if self.space.kind == "nodes":
            linear = Elements(self.space.mesh, 1)
            changes, columns = linear.values(reference), linear.dofs
        else:
            changes = np.ones((1, len(reference)))
            columns = self.space.on_mesh(np.arange(self.space.size)).values[:, None]
        return changes, Pattern(elements.dofs, columns, (elements.size, self.space.size))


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


class ElectrodeModel:
    """F(x) = mixing @ R[pairs]: any linear readings of the transfer resistances.

    `pairs` (2, p) should have few distinct first entries: each costs one assembly. With
    `impedances` None, x ends with their logarithms. A dense `mixing` gives a dense Jacobian.
    `state_currents` are the electrodes' currents for `states`.
    """

    def __init__(
        self,
        body: ElectrodeBody,
        impedances: np.ndarray | None,
        pairs: np.ndarray,
        mixing: np.ndarray | sparse.csr_array,
        state_currents: np.ndarray,
    ) -> None:
        self._body, self._impedances, self._mixing = body, impedances, mixing
        self._first, self._second = pairs
        self._groups = {int(i): np.flatnonzero(pairs[0] == i) for i in np.unique(pairs[0])}
        self._state_currents = state_currents

    @property
    def solves(self) -> int:
        return self._body.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | Jacobian]:
        response = self._respond(x)
        value = self._mixing @ response.resistances[self._first, self._second]
        if sparse.issparse(self._mixing):
            return value, self._operator(response, len(x))
        return value, self._mixing @ self._pair_jacobian(response, len(x))

    def resistances(self, x: np.ndarray) -> np.ndarray:
        """R[pairs]."""
        return self._respond(x).resistances[self._first, self._second]

    def states(self, x: np.ndarray) -> np.ndarray:
        return self._body.at_points(self._respond(x).potentials @ self._state_currents)[None]

    def _respond(self, x: np.ndarray) -> Response:
        field, logarithms = np.split(x, [self._body.space.size])
        impedances = np.exp(logarithms) if self._impedances is None else self._impedances
        return self._body.respond(field, impedances)

    def _contact_jacobian(self, response: Response) -> np.ndarray:
        if self._impedances is not None:
            return np.empty((len(self._first), 0))
        return self._body.contact_derivatives(response)[:, self._first, self._second].T

    def _pair_jacobian(self, response: Response, size: int) -> np.ndarray:
        jacobian, split = np.empty((len(self._first), size)), self._body.space.size
        for electrode, group in self._groups.items():
            rows = self._body.sensitivity(response, electrode).T @ response.potentials
            jacobian[group, :split] = rows.T[self._second[group]]
        jacobian[:, split:] = self._contact_jacobian(response)
        return jacobian

    def _operator(self, response: Response, size: int) -> Jacobian:
        """Products need no further solves, and no memory for pairs times unknowns."""
        split, potentials = self._body.space.size, response.potentials
        contacts = self._contact_jacobian(response)
        sensitivity = cache(lambda electrode: self._body.sensitivity(response, electrode))

        def forward(changes: np.ndarray) -> np.ndarray:
            pairs = contacts @ changes[split:]
            for electrode, group in self._groups.items():
                row = potentials.T @ (sensitivity(electrode) @ changes[:split])
                pairs[group] += row[self._second[group]]
            return self._mixing @ pairs

        def transpose(weights: np.ndarray) -> np.ndarray:
            pairs = self._mixing.T @ weights
            field = np.zeros((split, weights.shape[1]))
            for electrode, group in self._groups.items():
                currents = np.zeros((potentials.shape[1], weights.shape[1]))
                currents[self._second[group]] = pairs[group]
                field += sensitivity(electrode).T @ (potentials @ currents)
            return np.vstack([field, contacts.T @ pairs])

        return Jacobian((self._mixing.shape[0], size), forward, transpose)
