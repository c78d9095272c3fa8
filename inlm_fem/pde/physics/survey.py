"""The potential of a point electrode, in a ground that does not vary along y (2.5D).

Its Fourier transform along y solves, for each wavenumber k,

    -div(conductivity grad u) + k^2 conductivity u = the point source,

and the potential at y = 0 is the integral of u / pi over k > 0. In 3D there is only k = 0.
No current leaves through the surface.
"""

import numpy as np
from scipy.special import k0e, k1e
from skfem.helpers import dot

from inlm_fem.pde.physics.electrodes import conduction
from inlm_fem.pde.physics.interface import Coefficients, Function


def spreading(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    return conduction(u, v, w) + w.wavenumber_squared * w.conductivity * u * v


def far_ground(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    """Where the mesh ends and the ground goes on: grad u = -decay u."""
    return w.conductivity * dot(w.decay, w.n) * u * v


def decay(offsets: np.ndarray, wavenumber: float) -> np.ndarray:
    """-grad log u of a uniform ground, at `offsets` (axes, ...) from the source."""
    r = np.linalg.norm(offsets, axis=0)
    rate = wavenumber * k1e(wavenumber * r) / k0e(wavenumber * r) if wavenumber else 1 / r
    return rate * offsets / r
