"""A hierarchy of bounding boxes that answers many points at once."""

from collections.abc import Iterator

import numpy as np

_FAN = 4
_MAX_PAIRS = 65_536


class BoxTree:
    """Boxes in Z-curve order, gathered level by level. Arrays are (dimension, count)."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._order = np.argsort(_z_curve(lower + upper))
        self._levels = [(lower.take(self._order, axis=1), upper.take(self._order, axis=1))]
        while self._levels[0][0].shape[1] > 1:
            lower, upper = self._levels[0]
            starts = np.arange(0, lower.shape[1], _FAN)
            gathered = np.minimum.reduceat(lower, starts, 1), np.maximum.reduceat(upper, starts, 1)
            self._levels.insert(0, gathered)

    def pairs(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Every (index of a point, index of a box around it), in batches of bounded size."""
        count = points.shape[1]
        stack = [(0, np.argsort(_z_curve(points)), np.zeros(count, dtype=np.int64))]
        while stack:
            depth, which, boxes = stack.pop()
            if len(which) > _MAX_PAIRS:
                half = len(which) // 2
                stack += [(depth, which[:half], boxes[:half]), (depth, which[half:], boxes[half:])]
                continue
            for x, lower, upper in zip(points, *self._levels[depth], strict=True):
                values = x[which]
                inside = np.flatnonzero((lower[boxes] <= values) & (values <= upper[boxes]))
                which, boxes = which[inside], boxes[inside]
            if depth + 1 < len(self._levels):
                below = (_FAN * boxes[:, None] + np.arange(_FAN)).ravel()
                exists = below < self._levels[depth + 1][0].shape[1]
                stack.append((depth + 1, which.repeat(_FAN)[exists], below[exists]))
            elif len(which):
                yield which, self._order[boxes]


def _z_curve(points: np.ndarray) -> np.ndarray:
    """Keys that interleave the leading 20 bits of the coordinates."""
    dimension = len(points)
    numbers = np.arange(1024, dtype=np.int64)
    spread = np.sum([(numbers >> bit & 1) << dimension * bit for bit in range(10)], axis=0)
    keys = np.zeros(points.shape[1], dtype=np.int64)
    for axis, x in enumerate(points):
        steps = ((x - x.min()) / (np.ptp(x) or 1.0) * (2**20 - 1)).astype(np.int64)
        keys |= (spread[steps >> 10] << 10 * dimension | spread[steps & 1023]) << axis
    return keys
