"""Where a table starts and what its columns are called, judged from its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from inlm_fem.files.tables.names import UNIT, count_named
from inlm_fem.files.tables.numbers import is_missing, is_number
from inlm_fem.files.tables.rows import SEPARATOR_NAMES, SPACES, Row, split_rows
from inlm_fem.support.errors import InputError

HEAD_ROWS = 500
"""Titles and comments must end within this many lines."""
_JUDGED_ROWS = 30

# TS and RN are the "units" of time stamp and record number in Campbell loggers.
_UNIT = re.compile(rf"[(\[].*[)\]]|[-=:]*|1|TS|RN|[Uu]nits?:?|{UNIT}")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str
    """Empty for a spreadsheet."""
    header: list[str]
    """A cell for each column; empty where a column has no name."""
    header_line: int
    """0 if there is no header."""
    units: list[str]
    """The cells of a row of units under the header, if there is one."""
    start: int
    """The line at which the data start."""
    numeric: list[int]
    """The columns that hold mostly numbers."""
    has_comments: bool
    """False where the rows themselves begin with a mark, as with sensors called #1, #2."""
    fitting_share: float
    """Of the first rows, those that are as wide as the header."""
    number_share: float
    """Of their cells, those that are numbers."""


def text_layout(lines: Sequence[str], needed: Sequence[str] = ()) -> Layout:
    """The layout under the separator that explains the first lines best."""
    head = lines[:HEAD_ROWS]
    if declared := _DECLARED_SEPARATOR.fullmatch(head[0]):
        return find_layout(split_rows(head[1:], declared[1], 2), declared[1], needed)
    layouts, errors = [], []
    text = "".join(head)
    # Commas also serve for a single column, and spaces for runs of tabs.
    for separator in [s for s in SEPARATOR_NAMES if s in text or s in (",", SPACES)]:
        try:
            layouts.append(find_layout(split_rows(head, separator), separator, needed))
        except InputError as error:
            errors.append(error)
    # Under a separator that it does not hold, a file is one column, with any decimal commas.
    if "," in text and ";" not in text:
        with suppress(InputError):
            layouts.append(find_layout(split_rows(head, ";"), ";", needed))
    best = max(layouts, key=lambda layout: _merit(layout, needed), default=None)
    broken = [error for error in errors if str(error).startswith("row")]
    if best is None or (broken and not _is_convincing(best)):
        raise (broken or errors)[0]
    return best


def find_layout(rows: Sequence[Row], separator: str, needed: Sequence[str] = ()) -> Layout:
    """The header is the row that names most of the needed columns.

    Where they do not decide, it is the row above the first numbers that names most of theirs.
    """
    rows = rows[:HEAD_ROWS]
    layout = _layout(rows, separator, needed)
    title_rows = (row for row in rows if row.line == layout.header_line)
    named = sum(count_named(needed, _uncommented(row)) for row in title_rows)
    for index, row in enumerate(rows):
        if named < len(needed) and (count := count_named(needed, _uncommented(row))) > named:
            with suppress(InputError):
                other = _layout(rows[index + 1 :], separator, needed, row)
                if other.fitting_share > 0.5:
                    layout, named = other, count
    return layout


def _layout(
    rows: Sequence[Row], separator: str, needed: Sequence[str], title_row: Row | None = None
) -> Layout:
    counted = _count_numbers(rows)
    if not counted:
        raise InputError("has no rows of numbers" if rows else "is empty")
    has_comments = not all(row.marked for row, _ in counted)
    counted = [(row, count) for row, count in counted if not (row.marked and has_comments)]
    most = max(count for _, count in counted)
    full = [row for row, count in counted if 2 * count > most]
    numeric = _number_columns(full)
    width = Counter(len(row.cells) for row in reversed(full)).most_common(1)[0][0]
    clean = (row for row in full if _is_data(row, numeric) and not _texts(row.cells, numeric))
    first = next(clean, full[0])
    above = [row for row in rows if row.line < first.line]
    if title_row is None:
        header_line, header = _header(above, first, numeric, width)
    else:
        header_line, header = title_row.line, [cell.strip() for cell in _uncommented(title_row)]
    data = (row for row in above if not row.marked and _is_data(row, numeric))
    start = next((row.line for row in data if row.line > header_line), first.line)
    beside = [row for row in above if row.line < start and len(row.cells) == len(header)]
    under = [_uncommented(row) for row in beside if row.line > header_line]
    units = next((cells for cells in under if _is_units(cells)), [])
    over = [row.cells for row in beside[::-1] if 0 < header_line - row.line < 3 and not row.marked]
    for cells in under + over:
        header = _completed(header, cells, numeric, needed)
    if _has_row_names(header, full):
        header = ["", *header]
    cells = [cell for row in full for cell in row.cells if not is_missing(cell)]
    return Layout(
        separator,
        header or [""] * width,
        header_line,
        units,
        max(start, header_line + 1),
        numeric,
        has_comments,
        fitting_share=sum(fits(row.cells, header, numeric) for row in full) / len(full),
        number_share=sum(map(is_number, cells)) / len(cells),
    )


def fits(cells: list[str], header: list[str], numeric: list[int]) -> bool:
    """Whether no number can have slipped out of its column: only gaps or remarks may differ."""
    if len(cells) > len(header):
        return filled_width(cells) <= filled_width(header)
    return len(cells) == len(header) or len(cells) > max(numeric, default=0)


def _is_convincing(layout: Layout) -> bool:
    return layout.fitting_share > 0.5 and len(layout.header) > 1


def _merit(layout: Layout, needed: Sequence[str]) -> tuple[bool, int, float, bool, float]:
    convincing = _is_convincing(layout)
    # Spaces come last, as names and dates hold them too.
    delimited = layout.fitting_share > 0 and layout.separator != SPACES
    named = count_named(needed, layout.header) if convincing else 0
    return convincing, named, layout.fitting_share, delimited, layout.number_share


def _count_numbers(rows: Sequence[Row]) -> list[tuple[Row, int]]:
    """The first rows that hold numbers, each with its count of them."""
    counted, unmarked = [], 0
    for row in rows:
        if count := sum(map(is_number, row.cells)):
            counted.append((row, count))
            unmarked += not row.marked and count > 1
        if unmarked == _JUDGED_ROWS:
            break
    return counted


def _number_columns(rows: list[Row]) -> list[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if not is_missing(cell):
                votes[column] += 2 if is_number(cell) else -1
    return sorted(column for column, vote in votes.items() if vote > 0)


def _texts(cells: list[str], columns: list[int]) -> set[str]:
    """The different texts in these columns."""
    held = (cells[column] for column in columns if column < len(cells))
    return {cell.strip() for cell in held if not is_number(cell) and not is_missing(cell)}


def _header(above: list[Row], first: Row, numeric: list[int], width: int) -> tuple[int, list[str]]:
    """The header's line and cells; 0 and none if there is no header."""

    def rank(row: Row) -> tuple[bool, bool, bool, int, int]:
        """Names beat comments, which beat units. Of equals the last wins: titles stand above."""
        cells = _uncommented(row)
        named = len(_texts(cells, numeric))
        mostly = 2 * named > len(numeric) and len(cells) >= filled_width(first.cells)
        names = mostly and not _is_units(cells)
        return mostly, names and not row.marked, names and len(cells) == width, named, row.line

    # A comment is the header, as NumPy writes it, only if it has a word for each column.
    candidates = [row for row in above if not row.marked or len(_uncommented(row)) == width]
    best = max(candidates, key=rank, default=None)
    if best is not None and _could_name(_uncommented(best), numeric, width):
        return best.line, [cell.strip() for cell in _uncommented(best)]
    if _is_numbering(first.cells, numeric):
        return first.line, [cell.strip() for cell in first.cells]
    return 0, []


def _completed(
    header: list[str], cells: list[str], numeric: list[int], needed: Sequence[str]
) -> list[str]:
    """With merged cells, some names stand above or below the others."""
    lacking = [name for name in needed if not count_named([name], header)]
    completed = list(header)
    for column, cell in enumerate(map(str.strip, cells)):
        title = header[column]
        # The first column's gap is that of a row count, and what stands above it a title.
        is_gap = not title and column in numeric and column > 0 and not _is_units([cell])
        if is_gap or (count_named(lacking, [cell]) and not count_named(needed, [title])):
            completed[column] = cell
    return completed


def _could_name(cells: list[str], numeric: list[int], width: int) -> bool:
    """False for a title of one cell above a table that has no header."""
    return bool(_texts(cells, numeric)) and (width == 1 or filled_width(cells) > 1)


def _is_data(row: Row, numeric: list[int]) -> bool:
    """False for units, and further lines of a header."""
    held = [row.cells[column].strip() for column in numeric if column < len(row.cells)]
    has_text = bool(_texts(row.cells, numeric))
    if any(map(is_number, held)):
        return not (has_text and _is_units(row.cells, share=1))  # 1 is a unit too.
    return len(held) == len(numeric) and not has_text and not _is_units(row.cells, share=1)


def _uncommented(row: Row) -> list[str]:
    return [row.cells[0].lstrip("#%/` "), *row.cells[1:]] if row.marked else row.cells


def _is_units(cells: list[str], share: float = 0.6) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = sum(bool(_UNIT.fullmatch(cell[:80])) for cell in filled)
    return units >= share * len(filled)


def _is_numbering(cells: list[str], numeric: list[int]) -> bool:
    """Columns called 0, 1, 2, ... or 1, 2, 3, ..."""
    names = [cells[column].strip() for column in numeric if column < len(cells)]
    return len(names) > 2 and any(
        names == [str(first + step) for step in range(len(names))] for first in (0, 1)
    )


def _has_row_names(header: list[str], rows: list[Row]) -> bool:
    """R numbers the rows and gives that column no cell in the header."""
    return len(rows) > 2 and all(
        filled_width(row.cells) == len(header) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(rows, 1)
    )


def filled_width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)
