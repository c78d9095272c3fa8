"""What a survey's file holds, and what a uniform half-space would make of it."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.files.tables.table import Table

INFINITY = -1  # the number of an electrode that is far away


@dataclass(frozen=True, eq=False)
class Survey:
    """Each reading is a row of `table`, and has an entry in the arrays. NaN is missing."""

    table: Table
    positions: np.ndarray  # of the electrodes: x and z, or x, y and z
    electrodes: np.ndarray  # the numbers of a, b, m and n, counted from 0
    resistances: np.ndarray | None = None
    apparent: np.ndarray | None = None  # resistivities, where the file tells no resistances
    errors: np.ndarray | None = None  # relative
    is_rejected: np.ndarray | None = None  # by the file itself
    surface: np.ndarray | None = None  # points of the ground's surface, like `positions`
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.table.name


def distances(positions: np.ndarray, electrodes: np.ndarray, mirror: float = np.nan) -> np.ndarray:
    """AM, AN, BM and BN of each reading; with a `mirror`, to the images in that level."""
    fed, read = electrodes[:, [0, 0, 1, 1]], electrodes[:, [2, 3, 2, 3]]
    offsets = positions[fed] - positions[read]
    if not np.isnan(mirror):
        offsets[..., -1] = positions[fed, -1] + positions[read, -1] - 2 * mirror
    return np.where((fed == INFINITY) | (read == INFINITY), np.inf, np.linalg.norm(offsets, axis=2))


def half_space(positions: np.ndarray, electrodes: np.ndarray, level: float = np.nan) -> np.ndarray:
    """The resistances 1 / k of a ground of 1 ohm m, with electrodes on it or below `level`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        poles = sum(1 / distances(positions, electrodes, mirror) for mirror in (np.nan, level))
        return poles @ np.array([1, -1, -1, 1]) / (4 * np.pi)


def median_depths(positions: np.ndarray, electrodes: np.ndarray) -> np.ndarray:
    """Half of each reading comes from above this depth of a uniform ground (Edwards, 1977)."""
    apart, signs = distances(positions, electrodes), np.array([1, -1, -1, 1])
    longest = np.where(np.isfinite(apart), apart, 0).max(axis=1)
    low, high = np.zeros(len(apart)), longest
    for _ in range(20):
        middle = (low + high) / 2
        below = 1 / np.hypot(apart, 2 * middle[:, None]) @ signs
        is_deeper = np.abs(below) > np.abs(1 / apart @ signs) / 2
        low, high = np.where(is_deeper, middle, low), np.where(is_deeper, high, middle)
    return (low + high) / 2


def numbered(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct electrodes and each reading's numbers, from places (readings, 4, axes).

    NaN is at infinity. Coordinates that differ by a rounding error are the same.
    """
    is_near = ~np.isnan(places).any(axis=2)
    points = places[is_near]
    tolerance = 1e-4 * np.ptp(points, axis=0).max() if len(points) else 0
    keys = np.empty(points.shape, dtype=int)
    for axis, values in enumerate(points.T):
        distinct, back = np.unique(values, return_inverse=True)
        keys[:, axis] = np.cumsum(np.diff(distinct, prepend=-np.inf) > tolerance)[back]
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    electrodes = np.full(places.shape[:2], INFINITY)
    electrodes[is_near] = numbers.ravel()
    return points[first], electrodes
