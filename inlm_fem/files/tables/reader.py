"""The one reader of users' tables. See docs/tables.md for what it accepts."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from inlm_fem.files.tables.body import Body, Column
from inlm_fem.files.tables.formats import read_binary, unpack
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
from inlm_fem.files.tables.writer import unguarded
from inlm_fem.files.text import read_bytes
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

Missing = float | str | Sequence[float | str] | None

_SAMPLE = 100
# Not per cent: "sigma (%)" is another quantity than sigma.
_UNIT_SUFFIX = re.compile(r"\s*[(\[][^()\[\]%]*[)\]]$")
_CLOCK = re.compile(r"date|time|datetime|timestamp|datum|zeit|#|unnamed:\d+")


def read_table(path: str | os.PathLike[str], missing: Missing = None) -> "Table":
    """Read delimited text, an Excel workbook or Parquet, plain or compressed.

    `missing` gives numbers or words that stand for a missing reading, besides the usual ones.
    """
    name = str(path)
    content = read_bytes(path)
    try:
        content = unpack(content)
        body = read_binary(content) or read_delimited(content, name)
        if not len(body.lines):
            raise InputError("has no rows of numbers")
    except InputError as error:
        problem = str(error).removeprefix(f"{name}: ")
        raise InputError(f"{name}{', ' if problem.startswith('row ') else ': '}{problem}") from None
    return Table(name, body, missing)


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
        return bool(self._matches(name))

    def line(self, index: int) -> int:
        """The line of the file, or row of the sheet, that holds row `index` of the table."""
        return int(self._body.lines[index])

    def find(self, name: str) -> str:
        """The column's own name, given one that may differ in case, spaces or a unit."""
        titles = list(dict.fromkeys(self.columns[index] for index in self._matches(name)))
        if len(titles) > 1:
            options = " or ".join(map(quoted, titles))
            raise InputError(f"{self.name}: the column {quoted(name)} could be {options}.")
        if not titles:
            unknown = unknown_name("column", name, self.columns)
            raise InputError(f"{self.name}: {unknown}{self._header_advice()}")
        return titles[0]

    def number_columns(self) -> list[str]:
        """The columns of mostly numbers, but for dates, times and an unnamed row count."""
        has_header = len(self._unnamed) < len(self.columns)
        return [
            title
            for title, cells in self._columns
            if self._holds_numbers(cells)
            and not _CLOCK.fullmatch(_bare_key(title))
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
        _, cells = self._column(name)
        if isinstance(cells, np.ndarray):
            return ["" if v != v else repr(v).removesuffix(".0") for v in cells.tolist()]
        return [_clean(cell) for cell in cells]

    def _matches(self, name: str) -> list[int]:
        """The columns that fit under the strictest comparison under which any does."""
        name = unicodedata.normalize("NFC", name.strip())
        comparisons: list[tuple[str, Callable[[str], str]]] = [
            (name, str),
            (_key(name), _key),
            (_key(name), _bare_key),
        ]
        for wanted, key in comparisons:
            if found := [i for i, title in enumerate(self.columns) if key(title) == wanted]:
                return found
        return []

    def _column(self, name: str) -> tuple[str, Column]:
        title = self.find(name)
        if (count := self.columns.count(title)) > 1:
            raise InputError(
                f"{self.name}: {count} columns are called {quoted(title)}. Rename all but one."
            )
        return self._columns[self.columns.index(title)]

    def _header_advice(self) -> str:
        if len(self._unnamed) == len(self.columns):
            return " The table has no header: add a first row that names the columns."
        line = self._body.header_line
        advice = f" Row {line} was taken as the header." if line > 1 else ""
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


def _key(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def _bare_key(name: str) -> str:
    return _key(_UNIT_SUFFIX.sub("", name))
