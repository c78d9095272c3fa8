"""The rows under a header, as columns: without comments and footers, and none of them ragged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from inlm_fem.files.tables.layout import Layout, filled_width, fits
from inlm_fem.files.tables.numbers import is_missing, is_number
from inlm_fem.files.tables.rows import SEPARATOR_NAMES, SPACES, Row
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

Column = Sequence[str] | np.ndarray
"""Cells as text, or an array of floats where the file's format or pandas has parsed them."""

_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|totale|sum|summe|gesamt|somme|suma|mean|average|avg|mittelwert"
    r"|moyenne|median|min|max|minimum|maximum|std|stdev|count)\.?:?",
    re.IGNORECASE,
)


@dataclass
class Body:
    header: list[str]
    columns: list[Column]
    lines: np.ndarray
    header_line: int = 0
    separator: str = ""
    decimal_mark: str | None = None
    """That of columns which were parsed already."""
    notes: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    """Of a workbook with several; first the one that was read."""
    units: list[str] = field(default_factory=list)
    """The cells of the header's row of units, if it has one."""


def gather(rows: Sequence[Row], layout: Layout) -> Body:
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
    while len(kept) > 1 and _is_footer(kept, layout):
        footers.insert(0, kept.pop())
    notes = _notes(rows, layout) + _note(footers, "left out as a footer")
    width = len(layout.header)
    cells = [row.cells if len(row.cells) == width else _fitted(row, layout) for row in kept]
    columns: list[Column] = list(zip(*cells, strict=True))
    lines = np.array([row.line for row in kept], dtype=int)
    return Body(
        layout.header,
        columns,
        lines,
        layout.header_line,
        layout.separator,
        notes=notes,
        units=layout.units,
    )


def _notes(rows: Sequence[Row], layout: Layout) -> list[str]:
    """On the rows that are skipped although they might have been meant as data."""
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
    if not rows:
        return []
    text = ", ".join(filter(None, map(str.strip, rows[0].cells)))
    subject = f"and {len(rows) - 1:,} more are" if len(rows) > 1 else "is"
    return [f"row {rows[0].line} ({quoted(text)}) {subject} {fate}."]


def _repeats_header(row: Row, layout: Layout) -> bool:
    """As where the files of several days were joined."""
    return [cell.strip() for cell in row.cells] == layout.header


def _is_footer(rows: list[Row], layout: Layout) -> bool:
    """Whether the last row is a line of prose, or a total or mean of the rows above it."""
    cells = [cell.strip() for cell in rows[-1].cells]
    column, label = next((column, cell) for column, cell in enumerate(cells) if cell)
    if _SUMMARY.fullmatch(label):
        # An experiment may well be called "max", but then not in one row only.
        return not any(row.cells[column : column + 1] == [label] for row in rows[:-1])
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
