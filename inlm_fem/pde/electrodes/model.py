"""Electrode readings and their Jacobian as a function of the conductivity."""

from functools import cache

import numpy as np
from scipy import sparse

from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.pde.electrodes.body import ElectrodeBody, Response
from inlm_fem.pde.electrodes.rows import ElectrodeRows

# The Jacobian is a matrix up to this many entries (200 MB), and beyond them an operator.
_MOST_ENTRIES = 25_000_000
# Typical faults of an electrode: of its gain, and the share by which it acts like a neighbour.
_GAIN_FAULT, _PLACE_FAULT = 0.008, 0.03


class ElectrodeModel:
    """F(x) = mixing @ R[rows.pairs]. With `rows.selection` as `mixing`, these are the rows.

    With `impedances` None, x ends with their logarithms. The instrument shows the rows with an
    `offset` added, and then times its `gains`.
    """

    def __init__(
        self,
        body: ElectrodeBody,
        impedances: np.ndarray | None,
        rows: ElectrodeRows,
        mixing: np.ndarray | sparse.csr_array,
        offset: float | np.ndarray = 0.0,
        gains: float | np.ndarray = 1.0,
    ) -> None:
        self._offset, self._gains = offset, gains
        self._body, self._impedances, self._rows, self.mixing = body, impedances, rows, mixing
        self._first, self._second = rows.pairs
        self._groups = {int(i): np.flatnonzero(self._first == i) for i in np.unique(self._first)}
        is_small = rows.pair_count * body.space.size <= _MOST_ENTRIES
        self.is_dense = is_small and not sparse.issparse(mixing)

    @property
    def solves(self) -> int:
        return self._body.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | Jacobian]:
        if not self.is_dense:
            return self.value(x), self._operator(self._respond(x), len(x))
        return self.value(x), self.mixing @ self.pair_jacobian(x)

    def value(self, x: np.ndarray) -> np.ndarray:
        return self.mixing @ self.resistances(x)

    def pair_jacobian(self, x: np.ndarray) -> np.ndarray:
        """That of R[pairs]."""
        response = self._respond(x)
        jacobian = self._body.jacobian(response, self._rows.pairs)
        contacts = self._contact_jacobian(response)
        return np.hstack([jacobian, contacts]) if contacts.size else jacobian

    def mixed(self, matrix: np.ndarray) -> "ElectrodeModel":
        """The model of matrix @ F(x)."""
        mixing = matrix @ self.mixing
        return ElectrodeModel(
            self._body, self._impedances, self._rows, mixing, self._offset, self._gains
        )

    def all_readings(self, x: np.ndarray) -> np.ndarray:
        return self._gains * (self._rows.selection @ self.resistances(x) + self._offset)

    def resistances(self, x: np.ndarray) -> np.ndarray:
        """R[pairs]."""
        return self._respond(x).resistances[self._first, self._second]

    def faults(self, x: np.ndarray, step: np.ndarray, has_reference: bool) -> np.ndarray:
        """What faults of single electrodes typically do to F(x + step), less any reference F(x).

        One column for each, to first order in the step. An electrode that is misplaced or of the
        wrong size acts a little like its neighbours.
        """
        response = self._respond(x)
        change = self._body.change(response, step[: self._body.space.size])
        change = change if has_reference else change + response.resistances
        centres = self._body.electrode_centres
        order = np.argsort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        neighbours = order.T[1 : 2 * centres.shape[1] - 1]
        faults = [
            _GAIN_FAULT * change,
            *(_PLACE_FAULT * (change[each] - change) for each in neighbours),
        ]
        first, second = (np.eye(len(change))[ends] for ends in (self._first, self._second))
        columns = [first * f.T[self._second] + second * f.T[self._first] for f in faults]
        return self.mixing @ np.hstack(columns)

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The potential under the first row's current."""
        return {"": self._body.at_points(self._respond(x).potentials @ self._rows.first_currents)}

    def _respond(self, x: np.ndarray) -> Response:
        field, logarithms = np.split(x, [self._body.space.size])
        impedances = np.exp(logarithms) if self._impedances is None else self._impedances
        return self._body.respond(field, impedances)

    def _contact_jacobian(self, response: Response) -> np.ndarray:
        if self._impedances is not None:
            return np.empty((len(self._first), 0))
        return self._body.contact_derivatives(response)[:, self._first, self._second].T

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
            return self.mixing @ pairs

        def transpose(weights: np.ndarray) -> np.ndarray:
            pairs = self.mixing.T @ weights
            field = np.zeros((split, weights.shape[1]))
            for electrode, group in self._groups.items():
                currents = np.zeros((potentials.shape[1], weights.shape[1]))
                currents[self._second[group]] = pairs[group]
                field += sensitivity(electrode).T @ (potentials @ currents)
            return np.vstack([field, contacts.T @ pairs])

        return Jacobian((self.mixing.shape[0], size), forward, transpose)
