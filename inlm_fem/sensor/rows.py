"""A table's complete rows, in parts that stay where they were read. Only sums leave a part."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from inlm_fem.sensor.blocks import Columns
from inlm_fem.sensor.moments import Moments
from inlm_fem.sensor.pool import Pool

_PART_ROWS = 2**17


class Part(NamedTuple):
    columns: Columns  # NaN where a reading is missing
    notes: tuple[str, ...] = ()  # for the user


Reader = Callable[[], Part]


def in_parts(columns: Columns, notes: tuple[str, ...] = ()) -> list[Reader]:
    """Readers for columns that are in memory already. Nothing is copied."""
    return [
        partial(Part, [column[start : start + _PART_ROWS] for column in columns], notes)
        for start in range(0, len(columns[0]), _PART_ROWS)
    ]


@dataclass(frozen=True)
class Survey:
    """What reading a part has found."""

    moments: Moments  # of the complete rows
    rows: int  # incomplete ones included
    gaps: list[int]  # missing values in each column
    checksum: int
    notes: tuple[str, ...]


def _read(reader: Reader, with_checksum: bool) -> tuple[Columns, Survey]:
    columns, notes = reader()
    rows, gaps = len(columns[0]), [0] * len(columns)
    moments = Moments.of(columns)
    if not np.isfinite(moments.mean).all():
        present = np.array([np.isfinite(column) for column in columns])
        gaps, complete = (rows - present.sum(axis=1)).tolist(), present.all(axis=0)
        columns = [column[complete] for column in columns]
        moments = Moments.of(columns)
    checksum = 0
    for column in columns if with_checksum else ():
        checksum = zlib.crc32(np.ascontiguousarray(column).data, checksum)
    return columns, Survey(moments, rows, gaps, checksum, notes)


@dataclass(frozen=True)
class _Span:
    part: Any  # a pool's handle
    start: int
    stop: int
    moments: Moments | None  # known for a whole part


def _visit(
    part: tuple[Columns, Survey], start: int, stop: int, first: int, function: Callable[..., Any]
) -> Any:
    return function([column[start:stop] for column in part[0]], first)


def _moments(columns: Columns, first: int) -> Moments:
    return Moments.of(columns)


class Rows:
    def __init__(self, pool: Pool, spans: list[_Span]) -> None:
        self._pool, self._spans = pool, spans
        self._firsts = [0, *accumulate(span.stop - span.start for span in spans)]

    def __len__(self) -> int:
        return self._firsts[-1]

    def between(self, start: int, stop: int) -> "Rows":
        spans = []
        for span, first in zip(self._spans, self._firsts, strict=False):
            begin = span.start + max(start - first, 0)
            end = min(span.start + stop - first, span.stop)
            if begin < end:
                whole = (begin, end) == (span.start, span.stop)
                spans.append(span if whole else _Span(span.part, begin, end, None))
        return Rows(self._pool, spans)

    def map(self, function: Callable[[Columns, int], Any]) -> list[Any]:
        """function(columns, number of their first row) of each part, in the rows' order."""
        return self._pool.run(
            [
                (_visit, span.part, span.start, span.stop, first, function)
                for span, first in zip(self._spans, self._firsts, strict=False)
            ]
        )

    @cached_property
    def moments(self) -> Moments:
        cut = Rows(self._pool, [span for span in self._spans if span.moments is None])
        known = [span.moments for span in self._spans if span.moments is not None]
        return Moments.merged(known + cut.map(_moments))


def load_rows(
    pool: Pool, readers: Iterable[Reader], *, with_checksum: bool = False
) -> tuple[Rows, list[Survey]]:
    """Read the parts, drop their incomplete rows, and take their moments while they are at hand."""
    kept = pool.keep(partial(_read, reader, with_checksum) for reader in readers)
    spans = [
        _Span(part, 0, survey.moments.count, survey.moments)
        for part, survey in kept
        if survey.moments.count
    ]
    return Rows(pool, spans), [survey for _, survey in kept]
