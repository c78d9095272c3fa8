"""The level of the conductivity, and the contact impedances, that fit some readings best."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlm_fem.engine.solve import solve
from inlm_fem.pde.electrodes.body import ElectrodeBody, Response
from inlm_fem.pde.electrodes.contacts import contact_bounds, contact_units
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.support.errors import InputError

# A reading through a contact says little of the body: it depends on the electrode's exact size.
_TOUCHING_WEIGHT = 0.05
# In `contact_units`. From a much smaller impedance, its logarithm would hardly move.
_GOOD_CONTACT = 0.03
_MOST_STEPS = 10


@dataclass(frozen=True, eq=False)
class Calibration:
    conductivity: np.ndarray
    impedances: np.ndarray
    resistances: np.ndarray  # R[rows.pairs] for these two


def calibrate(
    body: ElectrodeBody,
    rows: ElectrodeRows,
    voltages: np.ndarray,
    pattern: np.ndarray,
    impedances: np.ndarray | None,
    fit_each: bool,
) -> Calibration:
    """The best multiple of `pattern`. Impedances of None get one rough value, or each is fitted."""
    weights = np.where(rows.touching, _TOUCHING_WEIGHT, 1) / relative_sigma(voltages)
    data, mixing = weights * voltages, sparse.diags_array(weights) @ rows.selection
    pattern, contacts = _rough_start(body, rows, voltages, weights, pattern)
    is_fitted = impedances is None and fit_each
    contacts = contacts if impedances is None else impedances
    start = np.r_[0.0, np.log(contacts) if is_fitted else []]

    def respond(parameters: np.ndarray) -> Response:
        field = body.variable(pattern * np.exp(parameters[0]))
        return body.respond(field, np.exp(parameters[1:]) if is_fitted else contacts)

    def scaled(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        response = respond(parameters)
        resistances = response.resistances[tuple(rows.pairs)]
        for_contacts = body.contact_derivatives(response)[:, rows.pairs[0], rows.pairs[1]].T
        # R is proportional to the resistivity and the impedances, if these grow together.
        jacobian = np.column_stack([for_contacts.sum(axis=1) - resistances, for_contacts])
        return mixing @ resistances, mixing @ jacobian[:, : len(start)]

    limits = np.column_stack([[-np.inf, np.inf], contact_bounds(contact_units(body, pattern))])
    result = solve(
        scaled,
        data,
        start,
        noise_level="estimate",
        max_iterations=_MOST_STEPS,
        bounds=tuple(limits[:, : len(start)]),
        x_metric=np.r_[1.0, np.full(len(start) - 1, _TOUCHING_WEIGHT**2)],
    )
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    best = respond(result.x)
    return Calibration(
        pattern * np.exp(result.x[0]), best.impedances, best.resistances[tuple(rows.pairs)]
    )


def relative_sigma(voltages: np.ndarray) -> np.ndarray:
    """The shape of the noise where nothing is known: a floor, and a part that grows."""
    sizes = np.abs(voltages)
    return sizes + sizes.mean()


def _rough_start(
    body: ElectrodeBody,
    rows: ElectrodeRows,
    voltages: np.ndarray,
    weights: np.ndarray,
    pattern: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A conductivity and impedances, by one evaluation, whatever the units.

    The voltages are nearly linear in the reciprocal of the one and in the others.
    """
    good = _GOOD_CONTACT * contact_units(body, pattern)
    first, second = rows.pairs
    of_body = rows.selection @ body.respond(body.variable(pattern), good).resistances[first, second]
    of_contacts = rows.selection @ ((first == second) * (good / body.electrode_sizes)[first])
    columns = weights[:, None] * np.column_stack([of_body, of_contacts])
    resistivity, more_contact = np.linalg.lstsq(columns, weights * voltages, rcond=None)[0]
    if not resistivity > 0:
        raise InputError(
            "no positive conductivity gives these voltages. The current should enter at a and "
            "leave at b, and the voltage be that of m minus that of n. Check their signs, and the "
            "order of the electrodes"
        )
    return pattern / resistivity, good * (resistivity + max(more_contact, 0))
