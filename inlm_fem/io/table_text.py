"""Delimited text as a table: large clean files through pandas, all others row by row."""

import io
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from inlm_fem.io.table_body import Body, gather
from inlm_fem.io.table_formats import frame_columns
from inlm_fem.io.table_layout import HEAD_ROWS, Layout, text_layout
from inlm_fem.io.table_numbers import MISSING, decimal_mark
from inlm_fem.io.table_rows import COMMENT_MARKS, SPACES, split_rows
from inlm_fem.io.text import decode, wide_encoding

if TYPE_CHECKING:
    from pandas import DataFrame

LARGE = 2_000_000
"""Bytes. A smaller file is read row by row in less time than importing pandas takes."""
_TAIL_ROWS = 200
_COMMENT = re.compile(rf"\n *(?:{'|'.join(COMMENT_MARKS)})(?!N/A)".encode())
_LEADING_ZERO = re.compile(r"0\d")
_MISSING_SPELLINGS = sorted({"NaN", *MISSING, *map(str.upper, MISSING)})


def read_delimited(content: bytes, name: str) -> Body:
    if len(content) > LARGE and (body := _read_large(content, name)) is not None:
        return body
    return _read_row_by_row(content, name)


def _read_row_by_row(content: bytes, name: str) -> Body:
    lines = io.StringIO(decode(content, name)).readlines() or [""]
    layout = text_layout(lines)
    return gather(split_rows(lines, layout.separator), layout)


def _read_large(content: bytes, name: str) -> Body | None:
    """Both ends row by row, the rest by pandas. None unless that gives the very same table."""
    if wide_encoding(content) or not content.isascii() or b"\n" not in content[:LARGE]:
        content = decode(content, name).encode()
    ends = _line_ends(content)
    if len(ends) < HEAD_ROWS + _TAIL_ROWS:
        return None

    def lines(first: int, last: int) -> list[str]:
        return io.StringIO(decode(content[ends[first - 1] : ends[last]], name)).readlines()

    layout = text_layout(lines(1, HEAD_ROWS))
    tail_start, last_line = len(ends) - _TAIL_ROWS, len(ends) - 1
    head = gather(split_rows(lines(1, HEAD_ROWS), layout.separator), layout)
    tail = gather(split_rows(lines(tail_start, last_line), layout.separator, tail_start), layout)
    mark = _plain_mark(head, layout)
    if mark is None or not len(tail.lines):
        return None
    numbers = np.arange(layout.start, tail.lines[-1] + 1)
    starts = ends[numbers - 1]
    first_bytes = np.frombuffer(content, np.uint8)[starts]
    suspects = starts[np.isin(first_bytes, [ord(mark[0]) for mark in (" ", *COMMENT_MARKS)])]
    if len(suspects) and _COMMENT.search(content, suspects[0] - 1, ends[tail.lines[-1]]):
        return None
    numbers = numbers[~np.isin(first_bytes, list(b"\r\n"))]
    frame = _parse(memoryview(content)[starts[0] : ends[tail.lines[-1]]], layout, mark)
    if frame is None or frame.shape != (len(numbers), len(layout.header)):
        return None
    if _needs_closer_look(frame, layout):
        return None
    filled = frame.notna().any(axis=1).to_numpy()
    columns = frame_columns(frame if filled.all() else frame[filled])
    notes = head.notes + tail.notes
    return replace(head, columns=columns, lines=numbers[filled], decimal_mark=mark, notes=notes)


def _line_ends(content: bytes) -> np.ndarray:
    """Line k, counted from 1, is ``content[ends[k - 1] : ends[k]]``."""
    codes, block = np.frombuffer(content, np.uint8), 1 << 22
    ends = [
        np.flatnonzero(codes[at : at + block] == 10) + at + 1 for at in range(0, len(codes), block)
    ]
    unfinished = [] if content.endswith(b"\n") else [[len(content)]]
    return np.concatenate([[0], *ends, *unfinished])


def _plain_mark(head: Body, layout: Layout) -> str | None:
    """The decimal mark, unless it is in doubt or labels such as 007 would lose their zeros."""
    cells = [cell for column in layout.numeric for cell in head.columns[column]]
    if any(_LEADING_ZERO.match(cell) and cell.isdigit() for cell in cells):
        return None
    joined = "".join(cells)
    if "," not in joined and (layout.separator != ";" or "." not in joined):
        return "."
    return decimal_mark(cells)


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
    if layout.separator == SPACES and frame.iloc[:, -1].isna().any():
        return True
    texts = [column for column in layout.numeric if frame.dtypes.iloc[column].kind == "O"]
    return any((frame.iloc[:, column] == layout.header[column]).any() for column in texts)
