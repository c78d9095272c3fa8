"""Numbers as people and spreadsheets write them: decimal commas, thousands marks, gaps."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "?"}
)

_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})
# Fortran writes the exponent with a D.
_UNGROUPED = re.compile(r"[+-]?(?:\d+(?P<mark>[.,])?\d*|(?P<bare>[.,])\d+)(?:[ed][+-]?\d+)?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_HUNDREDS = re.compile(r"[1-9]\d\d")
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 400


class BadCell(ValueError):
    """The cell at `index` is no number. The message completes a sentence that quotes it."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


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
    cells: Sequence[str], separator: str, table_mark: str | None, missing: Collection[str] = ()
) -> np.ndarray:
    """A column's numbers, NaN where missing. Raises `BadCell` rather than guess.

    `table_mark` is the decimal mark that the table as a whole shows, if it shows one.
    """
    if table_mark is not None and not missing:
        plain = _parse_plain(cells, table_mark)
        if plain is not None:
            return plain
    tidied = [tidy(cell) for cell in cells]
    distinct = [cell for cell in dict.fromkeys(tidied) if cell not in missing]
    mark = column_mark(distinct, separator, table_mark)
    values = {}
    for cell in distinct:
        try:
            values[cell] = _parse(cell, mark)
        except ValueError as error:
            raise BadCell(tidied.index(cell), str(error)) from None
    return np.array([values.get(cell, np.nan) for cell in tidied], dtype=float)


def _parse_plain(cells: Sequence[str], mark: str) -> np.ndarray | None:
    """The usual column at the speed of `float`; None if it needs a closer look."""
    joined = "\n".join(cells)
    if _OTHER_MARK[mark] in joined or "_" in joined:
        return None
    pointed = joined.replace(",", ".").split("\n")
    try:
        numbers = np.array([float(cell or "nan") for cell in pointed])
    except ValueError:
        return None
    return numbers if len(numbers) == len(cells) else None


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


def column_mark(cells: list[str], separator: str, table_mark: str | None) -> str | None:
    """The column's own evidence, then the table's, then what is usual with the separator."""
    if proven := {_proven_mark(cell) for cell in cells} - {None}:
        return proven.pop() if len(proven) == 1 else None
    if table_mark is not None:
        return table_mark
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
    if _is_tidy_number(cell.strip("()-")):
        return ". Write a negative number with one minus sign in front"
    return ". Correct it, or leave it empty if the reading is missing"
