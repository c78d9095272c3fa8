"""The level of the conductivity, and the contact impedances, that fit some readings best."""

import numpy as np
from scipy import sparse

from inlm_fem.engine.errors import InputError
from inlm_fem.engine.solve import solve
from inlm_fem.pde.electrode_model import ElectrodeModel
from inlm_fem.pde.electrode_rows import ElectrodeRows
from inlm_fem.pde.electrodes import ElectrodeBody

# In units of an electrode's width over the conductivity: the start, and the bounds.
_FIRST_CONTACT, _CONTACT_RANGE = 0.1, (1e-6, 1e4)
# A reading through a contact says little of the body: it depends on the electrode's exact size.
_TOUCHING_WEIGHT = 0.05


def calibrate(
    body: ElectrodeBody,
    rows: ElectrodeRows,
    voltages: np.ndarray,
    pattern: np.ndarray,
    impedances: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The best multiple of the conductivity `pattern`, and the impedances: fitted if None."""
    weights = np.where(rows.touching, _TOUCHING_WEIGHT, 1) / relative_sigma(voltages)
    data, mixing = weights * voltages, sparse.diags_array(weights) @ rows.selection
    pattern = pattern * _rough_factor(body, rows, mixing, data, pattern)
    model = ElectrodeModel(body, impedances, rows, mixing)
    units = contact_units(body, pattern)
    start = np.r_[0.0, np.log(_FIRST_CONTACT * units) if impedances is None else []]

    def scaled(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        conductivity = pattern * np.exp(parameters[0])
        value, jacobian = model(np.r_[body.variable(conductivity), parameters[1:]])
        level = np.ones(len(pattern)) if body.log else conductivity
        changes = sparse.block_diag([level[:, None], np.eye(len(start) - 1)]).toarray()
        return value, jacobian @ changes

    limits = np.column_stack([[-np.inf, np.inf], contact_bounds(units)])[:, : len(start)]
    result = solve(
        scaled,
        data,
        start,
        noise_level="estimate",
        bounds=tuple(limits),
        x_metric=np.ones(len(start)),
    )
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return pattern * np.exp(result.x[0]), np.exp(result.x[1:]) if impedances is None else impedances


def relative_sigma(voltages: np.ndarray) -> np.ndarray:
    """The shape of the noise where nothing is known: a floor, and a part that grows."""
    sizes = np.abs(voltages)
    return sizes + sizes.mean()


def contact_units(body: ElectrodeBody, conductivity: np.ndarray) -> np.ndarray:
    """The impedances at which a contact resists about as much as the body next to it."""
    return body.electrode_widths / np.median(conductivity)


def contact_bounds(units: np.ndarray) -> np.ndarray:
    """On the logarithms of the impedances, as (2, electrodes)."""
    return np.log(np.outer(_CONTACT_RANGE, units))


def _rough_factor(
    body: ElectrodeBody,
    rows: ElectrodeRows,
    mixing: sparse.csr_array,
    data: np.ndarray,
    pattern: np.ndarray,
) -> float:
    """Voltages fall as the conductivity rises, so one evaluation crosses any gap of units."""
    good_contacts = 1e-3 * contact_units(body, pattern)
    value = mixing @ ElectrodeModel(body, good_contacts, rows, mixing).resistances(
        body.variable(pattern)
    )
    if not value @ data > 0:
        raise InputError(
            "no positive conductivity gives these voltages. The current should enter at a and "
            "leave at b, and the voltage be that of m minus that of n. Check their signs, and the "
            "order of the electrodes"
        )
    return float(value @ value / (value @ data))
