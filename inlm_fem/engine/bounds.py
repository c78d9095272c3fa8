"""The forms in which bounds may be given."""

import warnings
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from inlm_fem.engine.arrays import Array, real_array
from inlm_fem.support.errors import InputError

Bounds = Sequence[ArrayLike | Sequence[float | None] | None] | Array


def limits(bounds: Bounds | None, size: int) -> tuple[Array, Array]:
    """From (lower, upper), or from a pair for each unknown."""
    try:
        entries = [None, None] if bounds is None else list(bounds)
    except TypeError:
        entries = []
    pairs = [list(each) for each in entries if _is_pair(each)]
    if len(pairs) == len(entries) == size and (size != 2 or None in pairs[0] + pairs[1]):
        lower = [-np.inf if low is None else low for low, _ in pairs]
        upper = [np.inf if high is None else high for _, high in pairs]
        return _checked(lower, upper, size)
    if len(entries) != 2:
        raise InputError(f"bounds must be the pair (lower, upper), or {size} such pairs")
    if len(pairs) == size == 2 and _look_like_pairs(bounds, pairs):
        warnings.warn(
            f"bounds={bounds} is read as (lower, upper), not as a pair for each unknown. "
            "Write it as a tuple of two lists or arrays, ([...], [...]), to say so.",
            stacklevel=4,
        )
    low, high = entries
    return _checked(-np.inf if low is None else low, np.inf if high is None else high, size)


def _is_pair(entry: object) -> TypeGuard[Sequence[float | None]]:
    if isinstance(entry, np.ndarray):
        return entry.shape == (2,)
    return (
        isinstance(entry, list | tuple) and len(entry) == 2 and all(np.ndim(e) == 0 for e in entry)
    )


def _look_like_pairs(bounds: Bounds | None, pairs: list[list[float | None]]) -> bool:
    """Whether two pairs are written as others write pairs, and would then mean something else."""
    if not isinstance(bounds, list | tuple) or isinstance(bounds[0], np.ndarray):
        return False
    table = real_array(pairs, "bounds")
    is_usual = isinstance(bounds, tuple) and isinstance(bounds[0], list)
    return bool(not is_usual and np.all(table[:, 0] < table[:, 1]) and table[0, 1] != table[1, 0])


def _checked(low: object, high: object, size: int) -> tuple[Array, Array]:
    lower, upper = _limit(low, size, "the lower bound"), _limit(high, size, "the upper bound")
    crossed = np.flatnonzero(lower > upper)
    if crossed.size:
        i = crossed[0]
        raise InputError(f"bounds: lower {lower[i]:g} exceeds upper {upper[i]:g} at entry {i}")
    return lower, upper


def _limit(given: object, size: int, name: str) -> Array:
    limit = real_array(given, name)
    if limit.shape not in ((), (size,)) or np.isnan(limit).any():
        raise InputError(f"{name} must be one number or {size} numbers, none of them NaN")
    return np.broadcast_to(limit, size)
