"""Where and when each reading was taken, which tells its neighbours and names it for the user."""

import numpy as np

from inlm_fem.fem.readings import Readings

_MOST_LISTED = 10
_FEW_PAIRS = 2_000_000  # up to here, a table of distances costs less than a tree
_APART = 10.0  # the distance between readings of different kinds; positions span 1


def coordinates(readings: Readings, chosen: np.ndarray) -> np.ndarray:
    """For these of the readings: rows that are close where their errors should be alike.

    Without positions, the order of the rows is all that is known.
    """
    if readings.points is None:
        return chosen[:, None] / len(readings.values)
    points = np.nan_to_num(readings.points[chosen])
    columns = [*((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)).T]
    if readings.times is not None:
        # By rank, since times are often spaced logarithmically. A sensor's own series is nearest.
        ranks = np.unique(readings.times[chosen], return_inverse=True)[1]
        columns = [*(_APART * column for column in columns), ranks / (ranks.max() or 1)]
    kinds = (readings.experiment, readings.components, readings.gauge)
    columns += [_APART**2 * kind[chosen] for kind in kinds if kind is not None]
    return np.column_stack(columns)


def neighbours(places: np.ndarray, of: np.ndarray, count: int) -> np.ndarray:
    """For each of these places the nearest others, the nearest first."""
    count = min(count, len(places) - 1)
    if len(of) * len(places) > _FEW_PAIRS:
        from scipy.spatial import KDTree

        found = KDTree(places, balanced_tree=False).query(places[of], count + 1)[1]
        order = np.argsort(found == of[:, None], axis=1, kind="stable")
        return np.take_along_axis(found, order[:, :count], axis=1)
    places = places - places.mean(axis=0)
    distances = (places**2).sum(axis=1) - 2 * places[of] @ places.T
    nearest = np.empty((len(of), count), int)
    nearest_so_far = of
    for rank in range(count):
        distances[np.arange(len(of)), nearest_so_far] = np.inf
        nearest[:, rank] = nearest_so_far = distances.argmin(axis=1)
    return nearest


def lines(readings: Readings, marked: np.ndarray) -> list[int]:
    """The rows of the file that hold the marked data; without a file, their indices."""
    rows = np.flatnonzero(readings.is_used)[marked]
    if readings.rows is not None:
        rows = readings.rows[rows]
    line = int if readings.table is None else readings.table.line
    return sorted({line(row) for row in rows})


def listed(readings: Readings, marked: np.ndarray) -> str:
    """As in "rows 4 and 17"."""
    numbers = lines(readings, marked)
    words = [str(number) for number in numbers[:_MOST_LISTED]]
    if len(numbers) > _MOST_LISTED:
        words.append(f"{len(numbers) - _MOST_LISTED:,} more")
    noun = "row" if readings.table is not None else "reading"
    if len(words) == 1:
        return f"{noun} {words[0]}"
    return f"{noun}s {', '.join(words[:-1])} and {words[-1]}"
