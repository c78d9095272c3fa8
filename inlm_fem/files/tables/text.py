"""Delimited text as a table: large clean files are split by Arrow, all others row by row."""

import io
import re
from collections.abc import Sequence

import numpy as np

from inlm_fem.files.tables.body import Body, Grid, gather, make_body, skipped_rows
from inlm_fem.files.tables.columns import BLANK, ArrowCells, search, select
from inlm_fem.files.tables.layout import HEAD_ROWS, Layout, text_layout
from inlm_fem.files.tables.rows import COMMENT_MARKS, SPACES, split_rows
from inlm_fem.files.text import decode, wide_encoding

LARGE = 2_000_000
"""Bytes. A smaller file is read row by row in less time than importing Arrow and pandas takes."""
_TAIL_ROWS = 200
_BLOCK_ROWS = 2**16
# Quotes and units join words, and Python splits at four controls that Arrow does not.
_NOT_PLAIN_WORDS = (b'"', b" (", b" [", b" /", b" @", b"\x1c", b"\x1d", b"\x1e", b"\x1f")
_COMMENT = re.compile(rf"\n *(?:{'|'.join(COMMENT_MARKS)})(?!N/A)".encode())


def read_delimited(content: bytes, name: str, needed: Sequence[str]) -> Body:
    large = _read_large(content, name, needed) if len(content) > LARGE else None
    return make_body(*large or _read_row_by_row(content, name, needed))


def _read_row_by_row(content: bytes, name: str, needed: Sequence[str]) -> tuple[Grid, Layout]:
    lines = _lines(content, name)
    layout = text_layout(lines, needed)
    return gather(split_rows(lines, layout.separator), layout), layout


def _read_large(content: bytes, name: str, needed: Sequence[str]) -> tuple[Grid, Layout] | None:
    """Both ends row by row, then all by Arrow. None unless that gives the very same cells."""
    if wide_encoding(content) or not _is_plain_ascii(content):
        content = decode(content, name).encode()
    ends = _line_ends(content)
    if len(ends) < HEAD_ROWS + _TAIL_ROWS:
        return None
    first_lines = _lines(content[: ends[HEAD_ROWS]], name)
    layout = text_layout(first_lines, needed)
    notes = skipped_rows(split_rows(first_lines, layout.separator), layout)
    tail_start = len(ends) - _TAIL_ROWS
    last_lines = _lines(content[ends[tail_start - 1] :], name)
    tail = gather(split_rows(last_lines, layout.separator, tail_start), layout)
    if len(tail.lines) < 2 or _has_comments(content, ends[layout.start - 1 : tail.lines[-1] + 1]):
        return None
    lines = np.arange(layout.start, tail.lines[-1] + 1, dtype=np.int64)
    split = _split_at_spaces if layout.separator == SPACES else _split
    columns = split(content, ends[layout.start - 1 : lines[-1] + 1], layout)
    lines = lines[~_begin_with(content, ends[lines - 1], "\r\n")]
    if columns is None or len(columns[0]) != len(lines) or _repeats_header(columns, layout):
        return None
    if (empty := _empty_rows(columns)).any():
        columns, lines = [select(cells, ~empty) for cells in columns], lines[~empty]
    return Grid(columns, lines, notes + tail.notes), layout


def _is_plain_ascii(content: bytes) -> bool:
    """Whether `decode` would change nothing that matters to the lines and their cells."""
    has_bare_return = b"\r" in content and content.count(b"\r") != content.count(b"\r\n")
    return content.isascii() and not has_bare_return and content[-1] not in b"\x00\x1a"


def _lines(content: bytes, name: str) -> list[str]:
    # Not `splitlines`, which also breaks at form feeds and the like.
    return io.StringIO(decode(content, name)).readlines() or [""]


def _line_ends(content: bytes) -> np.ndarray:
    """Line k, counted from 1, is ``content[ends[k - 1] : ends[k]]``."""
    codes, block = np.frombuffer(content, np.uint8), 1 << 22
    ends = [
        np.flatnonzero(codes[at : at + block] == ord("\n")) + at + 1
        for at in range(0, len(codes), block)
    ]
    unfinished = [] if content.endswith(b"\n") else [[len(content)]]
    return np.concatenate([[0], *ends, *unfinished])


def _begin_with(content: bytes, starts: np.ndarray, characters: str) -> np.ndarray:
    return np.isin(np.frombuffer(content, np.uint8)[starts], list(characters.encode()))


def _has_comments(content: bytes, ends: np.ndarray) -> bool:
    suspect = _begin_with(content, ends[:-1], " " + "".join(COMMENT_MARKS)).any()
    return bool(suspect and _COMMENT.search(content, ends[0], ends[-1]))


def _split(content: bytes, ends: np.ndarray, layout: Layout) -> list[Sequence[str]] | None:
    """Not through pandas, which would guess types: 007 and 08:00 must stay as they are typed."""
    import pyarrow as pa
    from pyarrow import csv

    # Arrow knows no quotation mark after a space.
    if content.find(b'"', ends[0]) >= 0 and content.find(b' "', ends[0]) >= 0:
        return None
    names = [str(column) for column in range(len(layout.header))]
    try:
        table = csv.read_csv(
            pa.BufferReader(memoryview(content)[ends[0] : ends[-1]]),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=layout.separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except ValueError:  # A ragged row, which the reading row by row will name.
        return None
    return [ArrowCells(column) for column in table.columns]


def _split_at_spaces(
    content: bytes, ends: np.ndarray, layout: Layout
) -> list[Sequence[str]] | None:
    import pyarrow as pa
    from pyarrow import compute

    if any(content.find(mark, ends[0], ends[-1]) >= 0 for mark in _NOT_PLAIN_WORDS):
        return None
    buffers = pa.py_buffer(ends.astype(np.int64)), pa.py_buffer(content)
    lines = pa.LargeStringArray.from_buffers(len(ends) - 1, *buffers)
    columns: list[list[pa.Array]] = [[] for _ in layout.header]
    for start in range(0, len(lines), _BLOCK_ROWS):
        block = compute.ascii_trim_whitespace(lines[start : start + _BLOCK_ROWS])
        rows = compute.ascii_split_whitespace(block.filter(compute.not_equal(block, "")))
        if (compute.list_value_length(rows).to_numpy() != len(columns)).any():
            return None
        for index, column in enumerate(columns):
            column.append(compute.list_element(rows, index))
    return [ArrowCells(pa.chunked_array(column)) for column in columns]


def _repeats_header(columns: list[Sequence[str]], layout: Layout) -> bool:
    named = [(cells, title) for cells, title in zip(columns, layout.header, strict=True) if title]
    return any(search(cells, rf"^\s*{re.escape(title)}\s*$").any() for cells, title in named[:1])


def _empty_rows(columns: list[Sequence[str]]) -> np.ndarray:
    empty = np.ones(len(columns[0]), dtype=bool)
    for cells in columns:
        if empty.any():
            empty &= search(cells, BLANK)
    return empty
