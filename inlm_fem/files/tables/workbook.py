"""The table in an Excel workbook. Not through pandas, which turns #DIV/0! into a gap."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING

from inlm_fem.files.packed import zip_members
from inlm_fem.files.tables.body import Body, gather, make_body
from inlm_fem.files.tables.layout import HEAD_ROWS, find_layout
from inlm_fem.files.tables.names import count_named, matches
from inlm_fem.files.tables.numbers import reads_either_way
from inlm_fem.files.tables.rows import Row, is_marked
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

if TYPE_CHECKING:
    from openpyxl import Workbook

MAX_MB = 100
"""Unpacked. That is two or three million numbers, which take openpyxl some twenty seconds."""
MAX_CELLS = 20_000_000
"""Empty ones included: they take no room in the file, but time and memory to read."""
_NEAR_COLUMNS = 256
_ADVICE = "Save the readings as .csv or Parquet"

_Filled = tuple[int, dict[int, str]]
"""A row's number, and its cells that are not empty, by column."""


def read_workbook(content: bytes, needed: Sequence[str], sheet: str | int | None) -> Body:
    """The given sheet, or else the largest of those that name most of the needed columns."""
    members = zip_members(content)
    if (
        size := sum(size for name, size in members.items() if "/media/" not in name) >> 20
    ) >= MAX_MB:
        raise InputError(f"unpacks to {size:,} MB; a workbook's limit is {MAX_MB} MB. {_ADVICE}")
    with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
        book = _Book(content)
        titles = _likely_sheets(book, needed) if sheet is None else [_given_sheet(book, sheet)]
        bodies = {title: _body(list(book.rows(title)), needed) for title in titles}
    title = max(bodies, key=lambda title: len(bodies[title].lines) * len(bodies[title].columns))
    body = bodies[title]
    if len(book.titles) > 1:
        body.sheets = [title, *(other for other in book.titles if other != title)]
    if len(bodies) > 1:
        body.notes.append(f"of the sheets that fit, only the largest, {quoted(title)}, is read.")
    return body


class _Book:
    def __init__(self, content: bytes) -> None:
        self._content, self._cells_read = content, 0
        self._values = self._open(data_only=True)
        sheets = self._values.worksheets
        self.titles = [sheet.title for sheet in sheets]
        self.shown = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def rows(self, title: str) -> Iterator[_Filled]:
        """Formulas give their saved value, or else their own text."""
        from openpyxl.cell.read_only import EMPTY_CELL

        sheet = self._values[title]
        sheet.reset_dimensions()  # Some programs state them wrongly.
        formulas, formula_line = self._formula_rows(title), 0
        with _reading():
            for line, row in enumerate(sheet.iter_rows(), 1):
                self._cells_read += 1 + len(row)
                _check_size(self._cells_read)
                cells = {k: cell for k, cell in enumerate(row) if cell is not EMPTY_CELL}
                texts = {k: _cell_text(cell.value) for k, cell in cells.items()}
                if blank := [k for k in cells if not texts[k] and cells[k].data_type == "n"]:
                    typed = next(islice(formulas, line - formula_line - 1, None))
                    formula_line = line
                    texts |= {k: _cell_text(typed[k]) for k in blank}
                if filled := {k: text for k, text in texts.items() if text.strip()}:
                    yield line, filled

    def _formula_rows(self, title: str) -> Iterator[tuple[object, ...]]:
        sheet = self._open(data_only=False)[title]
        sheet.reset_dimensions()
        yield from sheet.iter_rows(values_only=True)

    def _open(self, data_only: bool) -> "Workbook":
        import openpyxl

        with _reading():
            file = io.BytesIO(self._content)
            return openpyxl.load_workbook(file, read_only=True, data_only=data_only)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"cannot be read as an Excel workbook ({error})") from None


def _given_sheet(book: _Book, sheet: str | int) -> str:
    if found := matches(str(sheet), book.titles):
        return book.titles[found[0]]
    if isinstance(sheet, int) and 1 <= sheet <= len(book.titles):
        return book.titles[sheet - 1]
    raise InputError(unknown_name("sheet", str(sheet), book.titles))


def _likely_sheets(book: _Book, needed: Sequence[str]) -> list[str]:
    named = {}
    for title in book.shown:
        head = _aligned(list(islice(book.rows(title), HEAD_ROWS)))
        with suppress(InputError):
            named[title] = count_named(needed, find_layout(head, "", needed).header)
    if not named:
        raise InputError("has no sheet with rows of numbers")
    return [title for title, count in named.items() if count == max(named.values())]


def _body(filled: list[_Filled], needed: Sequence[str]) -> Body:
    rows = _aligned(filled)
    layout = find_layout(rows, "", needed)
    return make_body(gather(rows, layout), layout)


def _aligned(filled: list[_Filled]) -> list[Row]:
    """Rows of one length. The empty columns before a stray cell far to the right are left out."""
    used = {column for _, cells in filled for column in cells}
    near = max((column + 1 for column in used if column < _NEAR_COLUMNS), default=1)
    columns = sorted(used.union(range(near)))
    _check_size(len(filled) * len(columns))
    return [
        Row(line, [cells.get(column, "") for column in columns], is_marked(cells.get(0, "")))
        for line, cells in filled
    ]


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"spans more than {MAX_CELLS:,} cells, a workbook's limit. {_ADVICE}")


def _cell_text(value: object) -> str:
    text = "" if value is None else str(value)
    # A further digit tells a stored 1.234 from a typed one, whose point may separate thousands.
    return text + "0" if isinstance(value, float) and reads_either_way(text) else text
