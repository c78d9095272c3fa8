"""From a user's files to complete rows, on threads or on Dask workers, with what was noticed."""

import hashlib
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.sensor.data.sources import Markers, Source, open_source, remote_readers
from inlm_fem.sensor.pool import Pool, threads
from inlm_fem.sensor.rows import Reader, Rows, Survey, load_rows
from inlm_fem.support.cluster import connect, gather
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

_USUAL_MARKERS = (-200, -999, -9999, -99999)


@dataclass(frozen=True)
class Readings:
    label: str  # names the data in messages
    names: list[str]  # the inputs, then the target
    rows: Rows
    incomplete_rows: int
    notes: list[str]
    fingerprint: str


class _Workers:
    """A `Pool` on Dask. A part that is lost with its worker is read again by another."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def keep(self, jobs: Iterable[Callable[[], tuple[Any, Any]]]) -> list[tuple[Any, Any]]:
        handles = self._client.map(operator.call, list(jobs), key="read", pure=False)
        # Ahead of further reading, or each part would be spilled to disk and fetched back for it.
        small = self._client.map(operator.itemgetter(1), handles, priority=1, pure=False)
        return list(zip(handles, gather(self._client, small), strict=True))

    def run(self, jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        if not jobs:
            return []
        passes = self._client.map(operator.call, *zip(*jobs, strict=True), key="pass", pure=False)
        return gather(self._client, passes)


@contextmanager
def _pool(scheduler: Any) -> Iterator[Pool]:
    if scheduler is None:
        with threads() as pool:
            yield pool
    else:
        with connect(scheduler) as client, threadpool_limits(1):
            yield _Workers(client)


@contextmanager
def open_readings(
    data: Sequence[Any],
    choose_columns: Callable[[Source], list[str]],
    missing: Markers = (),
    *,
    needed: Sequence[str] = (),
    scheduler: Any = None,
    with_fingerprint: bool = False,
) -> Iterator[Readings]:
    """The rows of all `data`, one after the other. The first of them decides on the columns.

    Those that are known to be `needed` help to find its header.
    """
    label, names, readers = _plan(data, choose_columns, missing, needed, scheduler is not None)
    with _pool(scheduler) as pool:
        rows, surveys = load_rows(pool, readers, with_checksum=with_fingerprint)
        notes = list(dict.fromkeys(note for survey in surveys for note in survey.notes))
        gaps = _describe_gaps(names, surveys)
        if not len(rows):
            raise InputError(f"{label}: has no complete row. {gaps}".strip())
        if not np.isfinite(rows.moments.scatter).all():
            worst = names[int(np.argmax(np.maximum(rows.moments.high, -rows.moments.low)))]
            raise InputError(
                f"{label}: column {quoted(worst)} has numbers too large to square. If they stand "
                "for missing readings, say so with --missing"
            )
        notes += [gaps] * bool(gaps) + _suspected_markers(names, rows)
        checksums = repr([(survey.moments.count, survey.checksum) for survey in surveys])
        incomplete = sum(survey.rows for survey in surveys) - len(rows)
        fingerprint = hashlib.sha256(checksums.encode()).hexdigest()
        yield Readings(label, names, rows, incomplete, notes, fingerprint)


def _plan(
    data: Sequence[Any],
    choose_columns: Callable[[Source], list[str]],
    missing: Markers,
    needed: Sequence[str],
    remote: bool,
) -> tuple[str, list[str], Iterable[Reader]]:
    first = open_source(data[0], missing, needed)
    names = choose_columns(first)
    label = first.table.name + f" and {len(data) - 1} more" * (len(data) > 1)
    if remote:
        return label, names, [r for item in data for r in remote_readers(item, names, missing)]
    others = (r for item in data[1:] for r in open_source(item, missing, names).readers(names))
    return label, names, chain(first.readers(names), others)


def _describe_gaps(names: list[str], surveys: list[Survey]) -> str:
    total = sum(survey.rows for survey in surveys)
    dropped = total - sum(survey.moments.count for survey in surveys)
    if not dropped:
        return ""
    gaps = np.sum([survey.gaps for survey in surveys], axis=0)
    worst = int(gaps.argmax())
    advice = ". Leave that column out with --inputs" * bool(
        2 * gaps[worst] > total and worst < len(names) - 1
    )
    return (
        f"{dropped:,} of {total:,} rows lack a reading and are left out; {quoted(names[worst])} "
        f"is missing in {gaps[worst]:,}{advice}."
    )


def _suspected_markers(names: list[str], rows: Rows) -> list[str]:
    notes = []
    for marker in _USUAL_MARKERS:
        if found := np.flatnonzero(np.abs(rows.moments.low - marker) < 1e-6).tolist():
            notes.append(
                f"the lowest value of {', '.join(quoted(names[k]) for k in found[:3])} is exactly "
                f"{marker}. If that stands for a missing reading, give --missing {marker}."
            )
    return notes
