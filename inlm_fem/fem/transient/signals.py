"""Data that vary in time: series, and the search for the jumps and bends of formulas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.fields import TIME, Field, Law

# From times (n,) to values (n, places).
Signal = Callable[[np.ndarray], np.ndarray]

_EVEN_SAMPLES, _MOST_VALUES = 8192, 1 << 21
# As shares of a signal's range: what is no change, and how far it may leave a step's chord.
_FLAT, _BEND = 1e-9, 0.05


@dataclass(frozen=True, eq=False)
class Series:
    """A law of t: linear between its rows, and level beyond them. A repeated time is a jump."""

    times: np.ndarray
    values: np.ndarray
    origin: str

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t.real, self.times, self.values)

    @property
    def jumps(self) -> np.ndarray:
        return self.times[1:][(np.diff(self.times) == 0) & (np.diff(self.values) != 0)]

    @property
    def knots(self) -> np.ndarray:
        """The ends of its ramps."""
        ramps = np.flatnonzero((np.diff(self.times) > 0) & (np.diff(self.values) != 0))
        return self.times[np.union1d(ramps, ramps + 1)]


def laws_of_time(field: Field) -> Iterator[Law]:
    """Those within the field that name t themselves."""
    if field == TIME:
        yield Law(np.positive, (TIME,))
    elif isinstance(field, Law):
        if TIME in field.inputs:
            yield field
        for part in field.inputs:
            yield from laws_of_time(part) if isinstance(part, Law) else ()


def examine(
    signal: Signal, start: float, end: float, hints: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Its jumps, the knots of a polygon that follows it, and whether it does nothing but jump.

    A pulse shorter than the samples' spacing is found if it begins or ends at one of the `hints`.
    One such pulse may be the first of many, so the signal is then sampled again, more densely.
    """
    found = _examined(signal, start, end, hints, _EVEN_SAMPLES)
    shortest = np.diff(found[0], prepend=start).min(initial=np.inf)
    if shortest > 2 * (end - start) / _EVEN_SAMPLES:
        return found
    most = _MOST_VALUES // signal(np.array([end])).size
    return _examined(signal, start, end, hints, int(min(16 * (end - start) / shortest, most)))


def _examined(
    signal: Signal, start: float, end: float, hints: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    span = end - start
    shares = np.r_[np.geomspace(1e-9, 1, 256), np.arange(0.5**0.5, count) / count]
    times = np.r_[start + span * shares, hints - 1e-11 * span, hints + 1e-11 * span]
    times = np.unique(times[(times > start) & (times <= end)])
    values = signal(times)
    size = np.ptp(values, axis=0).max()
    if not size > 0:
        return np.zeros(0), np.zeros(0), True
    changes = np.diff(values, axis=0)
    changing = np.flatnonzero(np.abs(changes).max(axis=1) > _FLAT * size)
    if not len(changing):
        return np.zeros(0), np.zeros(0), False
    found, jumps, heights = _jumps(signal, times[changing], times[changing + 1])
    changes[changing[found]] -= heights
    rest = np.vstack([0 * values[:1], changes.cumsum(axis=0)]) / size
    is_flat = bool(np.abs(rest).max() <= _FLAT)
    return jumps, np.zeros(0) if is_flat else times[_corners(times, rest)], is_flat


def _jumps(
    signal: Signal, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which intervals have one, when, and how high. Unlike a slope, a jump survives halving."""
    found, before, after = np.arange(len(left)), signal(left), signal(right)
    for _ in range(60):
        middle = (left + right) / 2
        value = signal(middle)
        early, late, whole = np.abs([value - before, after - value, after - before]).max(axis=2)
        is_early, kept = early > late, np.maximum(early, late) > 0.75 * whole
        left, right = np.where(is_early, [left, middle], [middle, right])[:, kept]
        before, after = np.where(is_early[:, None], [before, value], [value, after])[:, kept]
        if not len(found := found[kept]):
            break
    return found, right, after - before


def _corners(times: np.ndarray, values: np.ndarray) -> list[int]:
    """By the method of Ramer, Douglas and Peucker."""
    corners, waiting = [], [(0, len(times) - 1)]
    while waiting:
        a, b = waiting.pop()
        shares = (times[a:b, None] - times[a]) / (times[b] - times[a])
        gaps = np.abs(values[a:b] - values[a] - shares * (values[b] - values[a])).max(axis=1)
        if gaps.max() > _BEND:
            corners.append(corner := a + int(gaps.argmax()))
            waiting += [(a, corner), (corner, b)]
    return corners
