"""The complete electrode model, for a body that is fed and read through electrodes.

    -div(conductivity grad u) = 0,     u + z_l conductivity du/dn = U_l on electrode l,

with no flux elsewhere. The flux through electrode l is its current, and U_l its voltage.
"""

import numpy as np
from skfem.helpers import dot, grad

from inlm_fem.pde.physics.interface import Coefficients, Function


def conduction(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    return w.conductivity * dot(grad(u), grad(v))


def contact(drop: Function, test_drop: Function, w: Coefficients) -> np.ndarray:
    """On electrode l the drops are u - U_l and v - V_l, and the admittance is 1 / z_l."""
    return w.admittance * drop * test_drop
