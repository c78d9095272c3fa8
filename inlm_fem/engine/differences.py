"""The Jacobian of a model that gives its value alone, by differences of second order."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.support.errors import EvaluationError

ERROR = 1e-9  # of a column, typically
_STEP = EPSILON ** (1 / 3)
# Two slopes that differ by more than this share show curvature or noise: another step is tried.
_AGREEMENT = 1e-3


def differences(
    function: Callable[[Array], Array], x: Array, value: Array, lower: Array, upper: Array
) -> Array:
    """`value` is function(x). No point outside the bounds is tried."""

    def slope(i: int, step: float) -> tuple[float, Array]:
        moved = x.copy()
        moved[i] = np.clip(x[i] + step, lower[i], upper[i])
        return moved[i] - x[i], (function(moved) - value) / (moved[i] - x[i])

    jacobian, rounding = np.zeros((value.size, x.size)), EPSILON * float(np.linalg.norm(value))
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(lower < upper).tolist():
            room = x[i] - lower[i], upper[i] - x[i]
            jacobian[:, i] = _column(partial(slope, i), abs(x[i]), room, rounding)
    return jacobian


Slope = Callable[[float], tuple[float, Array]]


def _column(slope: Slope, size: float, room: tuple[float, float], rounding: float) -> Array:
    """The size of a parameter only hints at the scale on which the model varies with it."""
    best, least_doubt, too_short = None, np.inf, 0.0
    for wanted in _steps(size):
        step = min(wanted, max(room) / 2)
        found = _derivative(slope, step, room) if step > too_short else None
        if found is None:
            continue
        column, spread = found
        lost = 1e3 * rounding / step
        if spread <= lost:
            too_short = step
        doubt = (spread + lost) / np.linalg.norm(column) if column.any() else np.inf
        if best is None or doubt < least_doubt:
            best, least_doubt = column, doubt
        if doubt < _AGREEMENT:
            break
    if best is None:
        raise EvaluationError("the model cannot be evaluated near x, for a finite difference")
    return best


def _steps(size: float) -> Iterator[float]:
    first = _STEP * (size or 1.0)
    yield from (first, first * 1e-3, first * 1e3, first * 1e-6)
    if 0 < size < 1e-3:
        yield _STEP


def _derivative(slope: Slope, step: float, room: tuple[float, float]) -> tuple[Array, float] | None:
    """With the gap between its two slopes. Central, unless a bound or a failure is in the way."""
    for offsets in ((-step, step), (step, 2 * step), (-step, -2 * step)):
        if -room[0] <= min(offsets) and max(offsets) <= room[1]:
            try:
                (a, first), (b, second) = map(slope, offsets)
            except EvaluationError:
                continue
            column = (b * first - a * second) / (b - a)
            if np.isfinite(column).all():
                return column, float(np.linalg.norm(first - second))
    return None
