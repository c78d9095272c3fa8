"""The scale of contact impedances, and their bounds as unknowns."""

import numpy as np

from inlm_fem.pde.electrodes.body import ElectrodeBody

# In `contact_units`.
_RANGE = 1e-6, 1e4


def contact_units(body: ElectrodeBody, conductivity: np.ndarray) -> np.ndarray:
    """The impedances at which a contact resists about as much as the body next to it."""
    widths = body.electrode_sizes ** (1 / (body.space.mesh.dimension - 1))
    return widths / np.median(conductivity)


def contact_bounds(units: np.ndarray) -> np.ndarray:
    """On the logarithms of the impedances, as (2, electrodes)."""
    return np.log(np.outer(_RANGE, units))
