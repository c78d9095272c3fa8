"""Numbers as people and spreadsheets write them: decimal commas, thousands marks, gaps."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from inlm_fem.files.tables.columns import distinct, holds, plain_numbers, sample, select

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--", "---", "?"}
    # Excel's #N/A in its languages.
    | {"#n/a", "#nv", "#n/d", "#n/b", "#i/t", "#saknas!", "#puuttuu!", "#н/д", "#yok", "#n/d!"}
)

_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})
# Fortran writes the exponent with a D.
_UNGROUPED = re.compile(r"[+-]?(?:\d+(?P<mark>[.,])?\d*|(?P<bare>[.,])\d+)(?:[ed][+-]?\d+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?"
)
EITHER_WAY = r"^\s*[+-]?[1-9]\d{0,2}([.,])\d{3}\s*$"
_EITHER_WAY = re.compile(EITHER_WAY)
_HUNDREDS = re.compile(r"[1-9]\d\d")
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 400


class BadCell(NamedTuple):
    """The cell at `place` is no number. `problem` completes a sentence that quotes it."""

    place: int
    problem: str


def tidy(cell: str) -> str:
    """Lower case, and ASCII for typographic minus signs, no-break spaces and wide digits."""
    if not cell.isascii():
        # NFKC would also turn 10³ into 103.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c)
            for c in cell.translate(_DASHES)
        )
    return cell.strip().lower()


def is_number(cell: str) -> bool:
    return _is_tidy_number(tidy(cell))


def is_missing(cell: str) -> bool:
    return tidy(cell) in MISSING


def reads_either_way(cell: str) -> bool:
    """Like 1.234, which is a little over one in London and over a thousand in Berlin."""
    return _EITHER_WAY.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some of the cells prove one and none proves the other."""
    marks = {_proven_mark(tidy(cell)) for cell in cells} - {None}
    return marks.pop() if len(marks) == 1 else None


def parse_numbers(
    cells: Sequence[str],
    separator: str,
    table_mark: Callable[[], str | None] = lambda: None,
    missing: Collection[str] = (),
) -> tuple[np.ndarray, BadCell | None]:
    """A column's numbers, NaN where missing or bad, and the first bad cell. Nothing is guessed.

    `table_mark` gives the decimal mark that the table as a whole shows, if it shows one.
    """
    mark = decimal_mark(sample(cells))
    settled = not any(holds(cells, other) for other in ".," if other != mark)
    numbers = plain_numbers(cells, mark or ".") if settled else np.full(len(cells), np.nan)
    if not (rest := ~np.isfinite(numbers)).any():
        return numbers, None
    texts, which = distinct(select(cells, rest))
    texts = ["" if text in missing else text for text in map(tidy, texts)]
    if not settled:
        mark = _column_mark(texts, separator, table_mark)
    values, bad = np.full(len(texts), np.nan), None
    for index, text in enumerate(texts):
        try:
            values[index] = _parse(text, mark)
        except ValueError as error:
            bad = bad or BadCell(int(np.flatnonzero(rest)[np.argmax(which == index)]), str(error))
    numbers[rest] = values[which]
    return numbers, bad


def proven_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks that some cell of a column of numbers can only be read with."""
    held = {mark for mark in ".," if holds(cells, mark)}
    if not held or held == {decimal_mark(sample(cells))}:
        return held
    return {mark for cell in distinct(cells)[0] if (mark := _proven_mark(tidy(cell)))}


def _is_tidy_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_UNGROUPED.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _proven_mark(cell: str) -> str | None:
    if not _is_tidy_number(cell) or reads_either_way(cell):
        return None
    if plain := _UNGROUPED.fullmatch(cell):
        return plain["mark"] or plain["bare"]
    marks = [character for character in cell if character in ".,"]
    if not marks:
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER_MARK[marks[-1]]


def _column_mark(
    cells: list[str], separator: str, table_mark: Callable[[], str | None]
) -> str | None:
    """The column's own evidence, then the table's, then what is usual with the separator."""
    if proven := {_proven_mark(cell) for cell in cells} - {None}:
        return proven.pop() if len(proven) == 1 else None
    if (shown := table_mark()) is not None:
        return shown
    if separator == ",":
        return "." if any(reads_either_way(c) and "." in c for c in cells) else None
    used = {match[1] for cell in cells if (match := _EITHER_WAY.fullmatch(cell))}
    usual = used == {"."} or (used == {","} and separator == ";")
    # 955 beside 1.360 smells of thousands.
    return used.pop() if usual and not any(map(_HUNDREDS.fullmatch, cells)) else None


def _parse(cell: str, mark: str | None) -> float:
    if cell in MISSING:
        return np.nan
    if not _is_tidy_number(cell):
        raise ValueError(f"is not a number{_advice(cell)}")
    if not reads_either_way(cell):
        mark = _proven_mark(cell) or "."
    elif mark is None:
        raise ValueError(
            "is ambiguous: its mark may be a decimal mark or separate thousands. Save the table "
            "with decimal points and without thousands separators"
        )
    digits = re.sub(f"[ '{_OTHER_MARK[mark]}]", "", cell)
    return float(digits.replace(",", ".").replace("d", "e"))


def _advice(cell: str) -> str:
    if cell.lstrip("+-") in ("inf", "infinity"):
        return ": it is infinite"
    if cell.startswith("="):
        return ": it is a formula with no saved value. Open the file in a spreadsheet and save it"
    if _is_tidy_number(cell.strip("()-")):
        return ". Write a negative number with one minus sign in front"
    return ". Correct it, or leave it empty if the reading is missing"
