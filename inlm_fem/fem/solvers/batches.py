"""Pack fronts into batches of one shape, so that one NumPy call treats hundreds of them.

A *stage* is the fronts of one level in one subtree; they share an array while they are summed up.
In a solve, each front has a *slot* in one long work vector for each of its padded members.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from inlm_fem.fem.solvers.fronts import Level

# Subtrees of about this depth are finished one by one, which bounds the memory for open fronts.
_SUBTREE_DEPTH = 12
# A batch should fit the cache. Padding is allowed where it costs less than another batch would.
_BATCH_ENTRIES, _PADDING, _FREE_PADDING = 600_000, 1.2, 40_000


@dataclass(frozen=True)
class Batch:
    """`count` fronts of `width` members, of which the first `pivots` are eliminated."""

    count: int
    pivots: int
    width: int
    entries: slice
    """In the array of the stage."""
    loads: slice
    """In the pivots of the stage."""
    slots: slice
    border: np.ndarray
    """For each border member, the slot where that unknown is a pivot."""
    parent_rows: np.ndarray
    parent_columns: np.ndarray
    """Border entry (i, j) of a front is entry rows[i] + columns[j] of the parent stage."""


@dataclass(frozen=True)
class Stage:
    size: int
    parent: int
    sources: np.ndarray
    targets: np.ndarray
    """The matrix entries `sources` go to `targets` in the stage's array."""
    padded_pivots: np.ndarray
    collect: sparse.csr_array
    """Sums, for each pivot, all slots of its unknown."""
    batches: list[Batch]


@dataclass(frozen=True)
class Plan:
    """The stages in the order of elimination, and the slot where each unknown is a pivot."""

    stages: list[Stage]
    slots: np.ndarray
    slot_count: int
    subtrees: list[range]
    """The stages of each subtree. No subtree depends on another."""
    trunk: range
    """The stages above the subtrees."""


def make_plan(levels: list[Level]) -> Plan:
    top = max([0] + [lv.depth for lv in levels if lv.depth <= levels[0].depth - _SUBTREE_DEPTH])
    layouts: list[_Layout] = []
    for level in levels:
        layouts.append(_Layout(level, top, layouts[-1].end if layouts else 0))
    slot_count = layouts[-1].end
    pivot_slots = np.empty(sum(int(level.pivots.sum()) for level in levels), dtype=np.int64)
    homes = np.arange(slot_count, dtype=np.int32)
    for level, layout in zip(levels[::-1], layouts[::-1], strict=True):
        is_pivot = ~level.in_border
        pivot_slots[level.members[is_pivot]] = layout.member_slots[is_pivot]
        homes[layout.member_slots] = pivot_slots[level.members]
    starts = np.arange(slot_count + 1, dtype=np.int32)
    columns = np.ones(slot_count, np.float32), homes, starts
    collect = sparse.csc_array(columns, shape=(slot_count,) * 2).tocsr()

    # Each subtree from its leaves to its root, and then the levels above the subtrees.
    below = [n for n, level in enumerate(levels) if level.depth >= top]
    order = [(n, subtree) for subtree in range(1 << top) for n in below]
    order += [(n, 0) for n in range(len(below), len(levels))]
    numbers = {key: number for number, key in enumerate(order)}
    rows, places = np.zeros((2, slot_count), dtype=np.int32)
    for child, parent in pairwise(layouts):
        border = child.member_slots[child.level.in_border]
        rows[border] = parent.member_rows[parent.level.inherited]
        places[border] = parent.member_places[parent.level.inherited]
    links = _Links(homes, rows, places, collect)
    stages = [
        layouts[n].stage(subtree, numbers.get((n + 1, subtree * (n + 1 in below)), -1), links)
        for n, subtree in order
    ]
    starts_of_subtrees = [subtree * len(below) for subtree in range((1 << top) + 1)]
    subtrees = [range(*ends) for ends in pairwise(starts_of_subtrees)]
    return Plan(stages, pivot_slots, slot_count, subtrees, range(subtrees[-1].stop, len(stages)))


@dataclass(frozen=True)
class _Links:
    """For each slot: where its unknown is a pivot, and its row and place in the parent front."""

    homes: np.ndarray
    parent_rows: np.ndarray
    parent_places: np.ndarray
    collect: sparse.csr_array


class _Layout:
    """Where the fronts of one level lie in the arrays of their stages, and in the work vector."""

    def __init__(self, level: Level, top: int, first_slot: int) -> None:
        self.level, self.end = level, first_slot
        count = len(level.pivots)
        self._subtrees = np.arange(count).reshape(1 << top if level.depth >= top else 1, -1)
        borders = level.sizes - level.pivots
        self._groups = [list(_group(fronts, level.pivots, borders)) for fronts in self._subtrees]
        self._pivots, self._widths, self._offsets, self._slots = np.empty((4, count), np.int64)
        for groups in self._groups:
            offset = 0
            for fronts in groups:
                pivots = max(int(level.pivots[fronts].max()), 1)
                width = pivots + int(borders[fronts].max())
                self._pivots[fronts], self._widths[fronts] = pivots, width
                self._offsets[fronts] = offset + np.arange(len(fronts)) * width**2
                self._slots[fronts] = self.end + np.arange(len(fronts)) * width
                offset += len(fronts) * width**2
                self.end += len(fronts) * width
        of = level.fronts
        self.member_places = level.places + level.in_border * (self._pivots - level.pivots)[of]
        self.member_rows = self._offsets[of] + self.member_places * self._widths[of]
        self.member_slots = self._slots[of] + self.member_places

    def stage(self, subtree: int, parent: int, links: _Links) -> Stage:
        level, fronts = self.level, self._subtrees[subtree]
        batches: list[Batch] = []
        for group in self._groups[subtree]:
            batches.append(self._batch(group, batches[-1].loads.stop if batches else 0, links))
        pivot_slots = np.concatenate([_slots(b)[:, : b.pivots].ravel() for b in batches])
        own = slice(*np.searchsorted(level.entry_rows, level.starts[[fronts[0], fronts[-1] + 1]]))
        rows, columns = level.entry_rows[own], level.entry_columns[own]
        targets = self.member_rows[rows] + self.member_places[columns]
        missing = self._pivots[fronts] - level.pivots[fronts]
        of = np.repeat(fronts, missing)
        places = self._pivots[of] + np.arange(len(of)) - np.repeat(np.cumsum(missing), missing)
        padded = self._offsets[of] + places * (self._widths[of] + 1)
        return Stage(
            size=batches[-1].entries.stop,
            parent=parent,
            sources=level.entries[own],
            targets=targets.astype(np.int32),
            padded_pivots=padded,
            collect=links.collect[pivot_slots.astype(np.int32)],
            batches=batches,
        )

    def _batch(self, fronts: np.ndarray, first_load: int, links: _Links) -> Batch:
        count, first = len(fronts), fronts[0]
        pivots, width = int(self._pivots[first]), int(self._widths[first])
        offset, slot = int(self._offsets[first]), int(self._slots[first])
        border = slot + width * np.arange(count)[:, None] + np.arange(pivots, width)
        return Batch(
            count,
            pivots,
            width,
            entries=slice(offset, offset + count * width**2),
            loads=slice(first_load, first_load + count * pivots),
            slots=slice(slot, slot + count * width),
            border=links.homes[border],
            parent_rows=links.parent_rows[border][:, :, None],
            parent_columns=links.parent_places[border][:, None, :],
        )


def _slots(batch: Batch) -> np.ndarray:
    return np.arange(batch.slots.start, batch.slots.stop).reshape(batch.count, -1)


def _group(fronts: np.ndarray, pivots: np.ndarray, borders: np.ndarray) -> Iterator[np.ndarray]:
    """Split the fronts into groups that are small enough, and that need little padding."""
    p, b = pivots[fronts], borders[fronts]
    padded = len(fronts) * (p.max() + b.max()) ** 2
    allowed = min(_PADDING * ((p + b) ** 2).sum() + _FREE_PADDING, _BATCH_ENTRIES)
    if len(fronts) == 1 or padded <= allowed:
        yield fronts
        return
    key = p if 2 * np.ptp(p) > np.ptp(b) else b
    for half in np.array_split(fronts[np.argsort(key, kind="stable")], 2):
        yield from _group(half, pivots, borders)
