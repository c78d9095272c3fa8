"""The functions of formulas, each with its number of arguments.

They carry a complex step through. So those with a kink or a jump decide by the real part.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

Array = np.ndarray


def _minimum(a: Array, b: Array) -> Array:
    return np.where((a.real <= b.real) | np.isnan(a), a, b)


def _choice(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition.real, a, b)


def _angle(y: Array, x: Array) -> Array:
    angle = np.arctan2(y.real, x.real)
    if np.isrealobj(x) and np.isrealobj(y):
        return angle
    return angle + 1j * (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)


def remainder(a: Array, b: Array) -> Array:
    if np.isrealobj(a) and np.isrealobj(b):
        return np.mod(a, b)
    return a - b * np.floor(a.real / b.real)


_SMOOTH = "sin cos tan sinh cosh tanh exp log log10 log2 sqrt"
FUNCTIONS: dict[str, tuple[Callable[..., Array], int]] = {
    **{name: (getattr(np, name), 1) for name in _SMOOTH.split()},
    "abs": (lambda a: np.where(a.real < 0, -a, a), 1),
    "sign": (lambda a: np.sign(a.real), 1),
    "floor": (lambda a: np.floor(a.real), 1),
    "ceil": (lambda a: np.ceil(a.real), 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "erf": (special.erf, 1),
    "atan2": (_angle, 2),
    "hypot": (lambda a, b: np.sqrt(a * a + b * b), 2),
    "min": (_minimum, 2),
    "max": (lambda a, b: -_minimum(-a, -b), 2),
    "where": (_choice, 3),
}
