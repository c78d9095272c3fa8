"""The array type of the engine, its magnitude, and the check of the vectors that users pass in."""

import numpy as np
from numpy.typing import NDArray

from inlm_fem.support.errors import InputError

Array = NDArray[np.float64]
EPSILON = float(np.finfo(float).eps)


def magnitude(values: Array) -> float:
    """The largest absolute value, without the copy that `abs` would make."""
    return float(max(values.max(), -values.min()))


def real_array(values: object, name: str) -> Array:
    """A copy in double precision. Complex numbers and masks are refused rather than dropped."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        first = np.ma.getmaskarray(values).argmax()
        raise InputError(f"{name} has a mask over entry {first}; leave masked entries out")
    try:
        if not np.iscomplexobj(array := np.asarray(values)):
            return np.array(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error
    raise InputError(f"{name} is complex; stack its real and imaginary parts")


def finite_vector(values: object, name: str) -> Array:
    vector = np.atleast_1d(real_array(values, name))
    if vector.ndim != 1 or vector.size == 0:
        raise InputError(f"{name} must be a vector with entries, but has shape {vector.shape}")
    bad = np.flatnonzero(~np.isfinite(vector))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {vector[bad[0]]}; every entry must be finite")
    return vector
