"""The array type of the engine, its magnitude, and the check of the vectors that users pass in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inlm_fem.support.errors import InputError

Array = NDArray[np.float64]
EPSILON = float(np.finfo(float).eps)


def magnitude(values: Array) -> float:
    """The largest absolute value, without the copy that `abs` would make."""
    return float(max(values.max(), -values.min()))


def real_array(values: ArrayLike, name: str) -> Array:
    """A copy in double precision; complex numbers are refused rather than cut."""
    try:
        if np.iscomplexobj(values):
            raise InputError(f"{name} is complex; stack its real and imaginary parts")
        return np.array(values, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error


def finite_vector(values: ArrayLike, name: str) -> Array:
    vector = np.atleast_1d(real_array(values, name))
    if vector.ndim != 1 or vector.size == 0:
        raise InputError(f"{name} must be a vector with entries, but has shape {vector.shape}")
    bad = np.flatnonzero(~np.isfinite(vector))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {vector[bad[0]]}; every entry must be finite")
    return vector
