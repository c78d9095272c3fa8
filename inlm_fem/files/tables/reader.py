"""The one reader of users' tables. See docs/tables.md for what it accepts."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from inlm_fem.files.packed import unpack, zip_members
from inlm_fem.files.tables.body import Body, Column
from inlm_fem.files.tables.formats import read_parquet
from inlm_fem.files.tables.names import matches, split_unit
from inlm_fem.files.tables.numbers import (
    BadCell,
    decimal_mark,
    is_missing,
    is_number,
    parse_numbers,
    reads_either_way,
    tidy,
)
from inlm_fem.files.tables.text import read_delimited
from inlm_fem.files.tables.workbook import read_workbook
from inlm_fem.files.tables.writer import unguarded
from inlm_fem.files.text import read_bytes
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

Missing = float | str | Sequence[float | str] | None

_SAMPLE = 100
_CLOCK = re.compile(r"date|time|date[ _]?time|time[ _]?stamp|datum|zeit|#|unnamed: ?\d+")
_SAVE_AS = "Save it as .xlsx or .csv"


def read_table(
    path: str | os.PathLike[str],
    missing: Missing = None,
    *,
    needed: Sequence[str] = (),
    sheet: str | int | None = None,
) -> "Table":
    """Read delimited text, an Excel workbook or Parquet, plain or compressed.

    `missing` gives numbers or words that stand for a missing reading, besides the usual ones.
    The `needed` columns decide which row is the header and, unless `sheet` gives its name or
    number, which sheet is read. One that is lacking is refused only when it is asked for.
    """
    name = str(path)
    content = read_bytes(path)
    try:
        body = _read_body(content, name, needed, sheet)
        if not len(body.lines):
            raise InputError("has no rows of numbers")
    except InputError as error:
        problem = str(error).removeprefix(f"{name}: ")
        raise InputError(f"{name}{', ' if problem.startswith('row ') else ': '}{problem}") from None
    return Table(name, body, missing)


def _read_body(content: bytes, name: str, needed: Sequence[str], sheet: str | int | None) -> Body:
    if not zip_members(content).keys() & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
        content = unpack(content, name)
    members = zip_members(content)
    if "xl/workbook.xml" in members:
        return read_workbook(content, needed, sheet)
    if members.keys() & {"xl/workbook.bin", "content.xml"}:
        raise InputError(f"is an OpenDocument (.ods) or binary (.xlsb) workbook. {_SAVE_AS}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"is an old (.xls) or password-protected Excel file. {_SAVE_AS}")
    if sheet is not None:
        raise InputError(f"is no Excel workbook, so it has no sheet {quoted(str(sheet))}")
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return read_parquet(content)
    return read_delimited(content, name, needed)


class Table:
    """Named columns. A column is parsed when it is asked for, so unused ones may hold anything.

    `notes` are sentences for the user about what was left out or assumed.
    """

    def __init__(self, name: str, body: Body, missing: Missing = None) -> None:
        self.name, self._body = name, body
        self.notes = [f"{name}: {note}" for note in body.notes]
        self._unnamed: set[str] = set()
        self._columns: list[tuple[str, Column]] = []
        for number, (title, cells) in enumerate(zip(body.header, body.columns, strict=True), 1):
            if not title and _is_empty(cells):
                continue
            if not title:
                self._unnamed.add(title := f"column{number}")
            self._columns.append((_clean(title), cells))
        self.columns = [title for title, _ in self._columns]
        markers = [missing] if isinstance(missing, str | int | float) else missing or []
        words = [tidy(str(marker)) for marker in markers]
        self._missing_words = {word for word in words if not is_number(word)}
        self._missing_numbers = parse_numbers([w for w in words if is_number(w)], ",", ".")

    def __len__(self) -> int:
        return len(self._body.lines)

    def __contains__(self, name: str) -> bool:
        return bool(matches(name, self.columns))

    def line(self, index: int) -> int:
        """The line of the file, or row of the sheet, that holds row `index` of the table."""
        return int(self._body.lines[index])

    def match(self, name: str, *, exact: bool = False, taken: Collection[str] = ()) -> str | None:
        """The title of the column that `name` means, if there is one besides the `taken` titles.

        The title may add a unit and, unless `exact`, differ in letter case and spaces.
        """
        free = [title for title in dict.fromkeys(self.columns) if title not in taken]
        titles = [free[index] for index in matches(name, free, exact)]
        if len(titles) > 1:
            options = " or ".join(map(quoted, titles[:5]))
            raise InputError(f"{self.name}: the column {quoted(name)} could be {options}.")
        return titles[0] if titles else None

    def find(self, name: str, *, taken: Collection[str] = ()) -> str:
        """As `match`, for a column that must be there."""
        title = self.match(name, taken=taken)
        if title is None:
            unknown = unknown_name("column", name, [t for t in self.columns if t not in taken])
            raise InputError(f"{self.name}: {unknown}{self._header_advice()}")
        return title

    def number_columns(self) -> list[str]:
        """The columns of mostly numbers, but for dates, times and an unnamed row count."""
        has_header = len(self._unnamed) < len(self.columns)
        return [
            title
            for title, cells in self._columns
            if self._holds_numbers(cells)
            and not _CLOCK.fullmatch(split_unit(title)[0].casefold())
            and not (has_header and title in self._unnamed)
        ]

    def numbers(self, name: str) -> np.ndarray:
        """Finite numbers, and NaN where a reading is missing. Anything else is refused by row."""
        title, cells = self._column(name)
        try:
            numbers = cells if isinstance(cells, np.ndarray) else self._parse(title, cells)
            if (infinite := np.isinf(numbers)).any():
                raise BadCell(int(infinite.argmax()), "is not a number: it is infinite")
        except BadCell as error:
            raise InputError(
                f"{self.name}, row {self.line(error.index)}, column {quoted(title)}: "
                f"{quoted(str(cells[error.index]).strip())} {error}."
            ) from None
        return np.where(np.isin(numbers, self._missing_numbers), np.nan, numbers)

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        """`numbers` of several columns, with a row for each row of the table."""
        matrix = np.empty((len(names), len(self)))
        for index, name in enumerate(names):
            matrix[index] = self.numbers(name)
        return matrix.T

    def text(self, name: str) -> list[str]:
        """The cells as text, without the spaces around them."""
        return _texts(self._column(name)[1])

    def as_typed(self) -> dict[str, list[str]]:
        """All columns, to be written by `write_csv`: 007 stays 007, but 0,5 becomes 0.5.

        A second column called ``note`` becomes ``note.1``.
        """
        columns: dict[str, list[str]] = {}
        for title, cells in self._columns:
            titles = (f"{title}.{number}" for number in count(1))
            free = (t for t in titles if t not in columns and t not in self.columns)
            columns[next(free) if title in columns else title] = self._with_points(cells)
        return columns

    def _with_points(self, cells: Column) -> list[str]:
        texts = _texts(cells)
        try:
            numbers = parse_numbers(
                texts, self._body.separator, self._decimal_mark, self._missing_words
            )
        except BadCell:
            return texts
        return [
            repr(number).removesuffix(".0")
            if "," in text or (abs(number) >= 1000 and reads_either_way(text))
            else text
            for text, number in zip(texts, numbers.tolist(), strict=True)
        ]

    def _column(self, name: str) -> tuple[str, Column]:
        title = self.find(name)
        if (copies := self.columns.count(title)) > 1:
            raise InputError(
                f"{self.name}: {copies} columns are called {quoted(title)}. Rename all but one."
            )
        return self._columns[self.columns.index(title)]

    def _header_advice(self) -> str:
        if len(self._unnamed) == len(self.columns):
            return " The table has no header: add a first row that names the columns."
        line = self._body.header_line
        advice = f" Row {line} was taken as the header." if line > 1 else ""
        if self._body.sheets:
            read, *others = map(quoted, self._body.sheets[:10])
            advice += f" The sheet {read} was read, and not {', '.join(others)}."
        if not "".join(self.columns).isascii():
            advice += " If the names look garbled, save the file in the encoding UTF-8."
        return advice

    def _parse(self, title: str, cells: Sequence[str]) -> np.ndarray:
        cells = list(cells)
        mark = self._decimal_mark
        numbers = parse_numbers(cells, self._body.separator, mark, self._missing_words)
        large = np.flatnonzero(np.abs(numbers) >= 1000).tolist()
        grouped = next((i for i in large if reads_either_way(cells[i].strip())), None)
        if grouped is not None:
            note = (
                f"{self.name}: in column {quoted(title)}, {cells[grouped].strip()} is read as "
                f"{numbers[grouped]:.0f}, going by the table's other numbers."
            )
            if note not in self.notes:
                self.notes.append(note)
        return numbers

    @cached_property
    def _decimal_mark(self) -> str | None:
        samples = [
            _sample(cells)
            for cells in self._body.columns
            if not isinstance(cells, np.ndarray) and self._holds_numbers(cells)
        ]
        return self._body.decimal_mark or decimal_mark({c for sample in samples for c in sample})

    def _holds_numbers(self, cells: Column) -> bool:
        if isinstance(cells, np.ndarray):
            return not _is_empty(cells)
        filled = self._filled(_sample(cells)) or self._filled(cells)
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0

    def _filled(self, cells: Iterable[str]) -> list[str]:
        return [c for c in cells if not is_missing(c) and tidy(c) not in self._missing_words]


def _sample(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: max(1, len(cells) // _SAMPLE)]


def _is_empty(cells: Column) -> bool:
    if isinstance(cells, np.ndarray):
        return bool(np.isnan(cells).all())
    return not "".join(cells).strip()


def _clean(text: str) -> str:
    return unguarded(unicodedata.normalize("NFC", text.strip())).strip().strip("\x00")


def _texts(cells: Column) -> list[str]:
    if isinstance(cells, np.ndarray):
        return ["" if v != v else repr(v).removesuffix(".0") for v in cells.tolist()]
    return [_clean(cell) for cell in cells]
