"""Delimited text as a table: large clean files through pandas, all others row by row."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from inlm_fem.files.tables.body import Body, gather
from inlm_fem.files.tables.formats import frame_columns
from inlm_fem.files.tables.layout import HEAD_ROWS, Layout, text_layout
from inlm_fem.files.tables.numbers import MISSING, column_mark, decimal_mark
from inlm_fem.files.tables.rows import COMMENT_MARKS, SPACES, split_rows
from inlm_fem.files.text import decode, wide_encoding

if TYPE_CHECKING:
    from pandas import DataFrame

LARGE = 2_000_000
"""Bytes. A smaller file is read row by row in less time than importing pandas takes."""
_TAIL_ROWS = 200
_COMMENT = re.compile(rf"\n *(?:{'|'.join(COMMENT_MARKS)})(?!N/A)".encode())
_LEADING_ZERO = re.compile(r"0\d+")
_MISSING_SPELLINGS = sorted({"NaN", *MISSING, *map(str.upper, MISSING)})


def read_delimited(content: bytes, name: str, needed: Sequence[str]) -> Body:
    if len(content) > LARGE and (body := _read_large(content, name, needed)) is not None:
        return body
    return _read_row_by_row(content, name, needed)


def _read_row_by_row(content: bytes, name: str, needed: Sequence[str]) -> Body:
    lines = _lines(content, name)
    layout = text_layout(lines, needed)
    return gather(split_rows(lines, layout.separator), layout)


def _read_large(content: bytes, name: str, needed: Sequence[str]) -> Body | None:
    """Both ends row by row, then all by pandas. None unless that gives the very same table."""
    if wide_encoding(content) or not content.isascii() or b"\n" not in content[:LARGE]:
        content = decode(content, name).encode()
    ends = _line_ends(content)
    if len(ends) < HEAD_ROWS + _TAIL_ROWS:
        return None
    first_lines = _lines(content[: ends[HEAD_ROWS]], name)
    layout = text_layout(first_lines, needed)
    head = gather(split_rows(first_lines, layout.separator), layout)
    tail_start = len(ends) - _TAIL_ROWS
    last_lines = _lines(content[ends[tail_start - 1] :], name)
    tail = gather(split_rows(last_lines, layout.separator, tail_start), layout)
    cells = [cell.strip() for column in layout.numeric for cell in head.columns[column]]
    mark = _plain_mark(cells, layout.separator)
    if mark is None or not len(tail.lines):
        return None
    start, end = ends[layout.start - 1], ends[tail.lines[-1]]
    if _has_comments(content, ends[layout.start - 1 : tail.lines[-1] + 1]):
        return None
    lines = np.arange(layout.start, tail.lines[-1] + 1)
    lines = lines[~_begin_with(content, ends[lines - 1], "\r\n")]
    frame = _parse(memoryview(content)[start:end], layout, mark)
    if frame is None or len(frame) != len(lines) or _needs_closer_look(frame, layout):
        return None
    filled = frame.notna().any(axis=1).to_numpy()
    return replace(
        head,
        columns=frame_columns(frame if filled.all() else frame[filled]),
        lines=lines[filled],
        decimal_mark=decimal_mark(cells),
        notes=head.notes + tail.notes,
    )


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


def _plain_mark(cells: list[str], separator: str) -> str | None:
    """The decimal mark, unless it is in doubt or labels such as 007 would lose their zeros."""
    if any(map(_LEADING_ZERO.fullmatch, cells)):
        return None
    marked = any("." in cell or "," in cell for cell in cells)
    return column_mark(cells, separator, None) if marked else "."


def _parse(rows: memoryview, layout: Layout, mark: str) -> "DataFrame | None":
    import pandas
    import pyarrow

    options = (
        {"sep": r"\s+", "low_memory": False}
        if layout.separator == SPACES
        else {"sep": layout.separator, "engine": "pyarrow"}
    )
    try:
        return pandas.read_csv(
            pyarrow.BufferReader(rows),
            header=None,
            decimal=mark,
            na_values=_MISSING_SPELLINGS,
            keep_default_na=False,
            **options,
        )
    except ValueError:  # A ragged row, which the reading row by row will name.
        return None


def _needs_closer_look(frame: "DataFrame", layout: Layout) -> bool:
    """A repeated header, or a short row that pandas has filled up."""
    if len(frame.columns) != len(layout.header):
        return True
    if layout.separator == SPACES and frame.iloc[:, -1].isna().any():
        return True
    texts = [column for column in layout.numeric if frame.dtypes.iloc[column].kind == "O"]
    return any((frame.iloc[:, column] == layout.header[column]).any() for column in texts)
