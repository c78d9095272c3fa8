"""Named columns, parsed when they are asked for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from inlm_fem.files.tables.body import Body
from inlm_fem.files.tables.columns import BLANK, Column, distinct, sample, search, select
from inlm_fem.files.tables.names import matches, split_unit, unit_after_number, unit_key
from inlm_fem.files.tables.numbers import (
    EITHER_WAY,
    BadCell,
    is_missing,
    is_number,
    parse_numbers,
    proven_marks,
    reads_either_way,
    tidy,
)
from inlm_fem.files.tables.writer import unguarded
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

Missing = float | str | Sequence[float | str] | None

_CLOCK = re.compile(r"date|time|date[ _]?time|time[ _]?stamp|datum|zeit|#|unnamed: ?\d+")
_NUMBER_LIKE = re.compile(r"\W*\d|\s*=")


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
        self._units = {
            _clean(title): unit.strip().strip("[]()")
            for title, unit in zip(body.header, body.units, strict=False)
        }
        self.columns = [title for title, _ in self._columns]
        markers = [missing] if isinstance(missing, str | int | float) else missing or []
        words = [tidy(str(marker)) for marker in markers]
        self._missing_words = {word for word in words if not is_number(word)}
        self._missing_numbers = [
            parse_numbers([w], ",", lambda: ".")[0][0] for w in words if is_number(w)
        ]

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
            free = [title for title in self.columns if title not in taken]
            unknown = unknown_name("column", name, free or self.columns)
            raise InputError(f"{self.name}: {unknown}{self._header_advice()}")
        return title

    def number_columns(self) -> list[str]:
        """The columns of mostly numbers, but for dates, times and an unnamed row count.

        A note names the others that hold anything like a number.
        """
        has_header = len(self._unnamed) < len(self.columns)
        titles = []
        for title, cells in self._columns:
            is_count = has_header and title in self._unnamed
            if is_count or _CLOCK.fullmatch(split_unit(title)[0].casefold()):
                continue
            if self._holds_numbers(cells):
                titles.append(title)
            elif not isinstance(cells, np.ndarray):
                for cell in [*filter(_NUMBER_LIKE.match, sample(cells))][:1]:
                    self._note(
                        f"the column {quoted(title)} is not used: most of its cells are no plain "
                        f"numbers (one is {quoted(cell.strip())})."
                    )
        return titles

    def holds_numbers(self, name: str) -> bool:
        return self._holds_numbers(self._column(name)[1])

    def numbers(self, name: str) -> np.ndarray:
        """Finite numbers, and NaN where a reading is missing. Anything else is refused by row."""
        title, cells = self._column(name)
        numbers, bad = self._parse(cells)
        if not bad and (infinite := np.isinf(numbers)).any():
            bad = BadCell(int(infinite.argmax()), "is not a number: it is infinite")
        if bad:
            raise InputError(
                f"{self.name}, row {self.line(bad.place)}, column {quoted(title)}: "
                f"{quoted(str(cells[bad.place]).strip())} {bad.problem}."
            )
        if not isinstance(cells, np.ndarray):
            self._note_spelling(title, cells, numbers)
        return np.where(np.isin(numbers, self._missing_numbers), np.nan, numbers)

    def unit(self, name: str) -> str:
        """As the cells, the title or a row of units state it; empty if none does."""
        title, cells = self._column(name)
        return self._unit_in(cells) or split_unit(title)[1] or self._units.get(title, "")

    def check_same_unit(self, *names: str) -> None:
        """Refuse columns whose stated units differ. Those that the table lacks are passed over."""
        units = {self.find(name): self.unit(name) for name in names if name in self}
        known = {key: title for title, unit in units.items() if (key := unit_key(unit))}
        if "%" in known and not units[first := next(iter(units))]:  # Per cent of the first.
            known[""] = first
        if len(known) > 1:
            stated = (f"{quoted(t)} is in {units[t] or 'no unit'}" for t in known.values())
            raise InputError(
                f"{self.name}: the column {', but '.join(stated)}. Units are not converted: give "
                "these columns in the same one"
            )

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
        numbers, bad = self._parse(cells)
        if bad:
            return texts
        unit = f" {self._unit_in(cells)}".rstrip()
        return [
            repr(number).removesuffix(".0") + unit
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

    def _parse(self, cells: Column) -> tuple[np.ndarray, BadCell | None]:
        if isinstance(cells, np.ndarray):
            return cells, None
        unit = self._unit_in(cells)
        bare = [cell.strip().removesuffix(unit) for cell in cells] if unit else cells
        separator, words = self._body.separator, self._missing_words
        numbers, bad = parse_numbers(bare, separator, lambda: self._decimal_mark, words)
        if unit and not bad:
            lacking = np.isfinite(numbers) & ~search(cells, re.escape(unit) + r"\s*$")
            if (lacking := lacking & ~np.isin(numbers, self._missing_numbers)).any():
                bad = BadCell(
                    int(lacking.argmax()), f"lacks the {unit} of the column's other cells"
                )
        return numbers, bad

    def _note_spelling(self, title: str, cells: Sequence[str], numbers: np.ndarray) -> None:
        """Of a cell that might have been meant otherwise than it is read."""
        if self._unit_in(cells):
            odd, reason = np.isfinite(numbers), "without its unit"
        else:
            odd = (np.abs(numbers) >= 1000) & (numbers == np.floor(numbers))
            odd[odd] = search(select(cells, odd), EITHER_WAY)
            reason = "going by the table's other numbers"
        if odd.any():
            index = int(odd.argmax())
            self._note(
                f"in column {quoted(title)}, {cells[index].strip()} is read as "
                f"{numbers[index]:.12g}, {reason}."
            )

    def _note(self, text: str) -> None:
        if (note := f"{self.name}: {text}") not in self.notes:
            self.notes.append(note)

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self._body.decimal_mark:
            return self._body.decimal_mark
        texts = [cells for cells in self._body.columns if not isinstance(cells, np.ndarray)]
        marks = {m for cells in texts if self._holds_numbers(cells) for m in proven_marks(cells)}
        return marks.pop() if len(marks) == 1 else None

    def _unit_in(self, cells: Column) -> str:
        """The unit that stands after most of the column's numbers, as in 45 %."""
        filled = [] if isinstance(cells, np.ndarray) else self._filled(sample(cells))
        units = Counter(map(unit_after_number, filled))
        return next((unit for unit, times in units.items() if 2 * times > len(filled)), "")

    def _holds_numbers(self, cells: Column) -> bool:
        if isinstance(cells, np.ndarray):
            return not _is_empty(cells)
        filled = self._filled(sample(cells)) or self._filled(distinct(cells)[0])
        return 2 * sum(map(is_number, filled)) >= len(filled) > 0 or bool(self._unit_in(cells))

    def _filled(self, cells: Iterable[str]) -> list[str]:
        return [c for c in cells if not is_missing(c) and tidy(c) not in self._missing_words]


def _is_empty(cells: Column) -> bool:
    if isinstance(cells, np.ndarray):
        return bool(np.isnan(cells).all())
    return not "".join(sample(cells)).strip() and bool(search(cells, BLANK).all())


def _clean(text: str) -> str:
    return unguarded(unicodedata.normalize("NFC", text.strip())).strip().strip("\x00")


def _texts(cells: Column) -> list[str]:
    if isinstance(cells, np.ndarray):
        return ["" if v != v else repr(v).removesuffix(".0") for v in cells.tolist()]
    return [_clean(cell) for cell in cells]
