"""The rows under a header, as columns: without comments and footers, and none of them ragged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from inlm_fem.files.tables.columns import Column, select
from inlm_fem.files.tables.layout import Layout, filled_width, fits
from inlm_fem.files.tables.numbers import is_missing, is_number
from inlm_fem.files.tables.rows import SEPARATOR_NAMES, SPACES, Row
from inlm_fem.files.tables.summaries import SURE_LABEL, summary_rows
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted


@dataclass
class Body:
    header: list[str]
    columns: list[Column]
    lines: np.ndarray
    header_line: int = 0
    separator: str = ""
    decimal_mark: str | None = None
    """Where the source settles it."""
    notes: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    """Of a workbook with several; first the one that was read."""
    units: list[str] = field(default_factory=list)
    """The cells of the header's row of units, if it has one."""


@dataclass
class Grid:
    """The cells of the rows under a header, by column."""

    columns: list[Sequence[str]]
    lines: np.ndarray
    notes: list[str]


def make_body(grid: Grid, layout: Layout) -> Body:
    """The grid without the rows that sum up others."""
    columns, lines, notes = grid.columns, grid.lines, list(grid.notes)
    if not len(lines):
        raise InputError("has no rows of numbers")
    numeric = [column for column in layout.numeric if column < len(columns)]
    summary, doubtful = summary_rows(columns, numeric, layout.separator)
    notes += _note_marked(grid, summary, "left out as a summary of other rows")
    notes += _note_marked(
        grid, doubtful, "kept in spite of the label, as the numbers sum up no other rows"
    )
    if summary.any():
        columns, lines = [select(cells, ~summary) for cells in columns], lines[~summary]
    return Body(
        layout.header,
        [*columns],
        lines,
        layout.header_line,
        layout.separator,
        notes=notes,
        units=layout.units,
    )


def gather(rows: Sequence[Row], layout: Layout) -> Grid:
    """The columns of all data rows among `rows`."""
    first_name = layout.header[0]
    kept = [
        row
        for row in rows
        if row.line >= layout.start
        and not (row.marked and layout.has_comments)
        and not (row.cells[0].strip() == first_name and _repeats_header(row, layout))
    ]
    footers: list[Row] = []
    while len(kept) > 1 and _is_footer(kept[-1], layout):
        footers.insert(0, kept.pop())
    notes = skipped_rows(rows, layout) + _note(footers, "left out as a footer")
    width = len(layout.header)
    cells = [row.cells if len(row.cells) == width else _fitted(row, layout) for row in kept]
    lines = np.array([row.line for row in kept], dtype=np.int64)
    return Grid(list(zip(*cells, strict=True)), lines, notes)


def skipped_rows(rows: Sequence[Row], layout: Layout) -> list[str]:
    """Notes on the rows that are skipped although they might have been meant as data."""
    between = [r for r in rows if layout.header_line < r.line < layout.start and not r.marked]
    disabled = [
        row
        for row in rows
        if row.marked
        and layout.has_comments
        and row.line > layout.header_line
        and len(row.cells) == len(layout.header)
        and any(map(is_number, row.cells))
    ]
    return [
        *_note(between, "skipped as part of the header; units are not converted"),
        *_note(disabled, "left out as a comment"),
    ]


def _note(rows: list[Row], fate: str) -> list[str]:
    return [_sentence(rows[0].cells, [row.line for row in rows], fate)] if rows else []


def _note_marked(grid: Grid, marked: np.ndarray, fate: str) -> list[str]:
    if not marked.any():
        return []
    first = [cells[int(marked.argmax())] for cells in grid.columns]
    return [_sentence(first, grid.lines[marked].tolist(), fate)]


def _sentence(cells: list[str], lines: list[int], fate: str) -> str:
    text = ", ".join(filter(None, map(str.strip, cells)))
    others = ", ".join(map(str, lines[1:6])) + ", ..." * (len(lines) > 6)
    subject = f"and {len(lines) - 1:,} more ({others}) are" if others else "is"
    return f"row {lines[0]} ({quoted(text)}) {subject} {fate}."


def _repeats_header(row: Row, layout: Layout) -> bool:
    """As where the files of several days were joined."""
    return [cell.strip() for cell in row.cells] == layout.header


def _is_footer(row: Row, layout: Layout) -> bool:
    """Whether a last row is a line of prose, or a total that does not fit the columns."""
    cells = [cell.strip() for cell in row.cells]
    column, label = next(((k, cell) for k, cell in enumerate(cells) if cell), (0, ""))
    if re.match(SURE_LABEL, label, re.IGNORECASE):
        return not fits(cells, layout.header, layout.numeric)
    texts = [cell for cell in cells if not is_missing(cell)]
    if not texts or any(map(is_number, texts)):
        return False
    if layout.separator == SPACES:
        return len(cells) != len(layout.header) or len(set(texts)) > 1
    out_of_place = column in layout.numeric or len(cells) < len(layout.header)
    return out_of_place and len(texts) < len(layout.numeric)


def _fitted(row: Row, layout: Layout) -> list[str]:
    """A row of another length than the header, cut or padded to it."""
    count, width = len(row.cells), len(layout.header)
    if fits(row.cells, layout.header, layout.numeric):
        return (row.cells + [""] * width)[:width]
    named = filled_width(layout.header) or width
    if count < width:
        advice = "Is it cut off? Complete it or remove it"
        advice += ", and write NaN for a missing reading" * (layout.separator == SPACES)
    elif layout.separator == ",":
        advice = "A number or text that holds a comma must stand in quotation marks"
    else:
        advice = "Every column needs a name, and text that holds the separator quotation marks"
    separated = SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))
    raise InputError(
        f"row {row.line}: has {count} cell{'s' * (count != 1)} separated by {separated}, but the "
        f"table has {named} column{'s' * (named != 1)}. {advice}"
    )
