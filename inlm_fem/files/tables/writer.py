"""CSV files that spreadsheets open safely and that `read_table` reads back."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from inlm_fem.files.tables.numbers import is_number
from inlm_fem.support.atomic import atomic_write

_BLOCK_ROWS = 20_000
# Apostrophes in front are matched too, so that taking one off gives back the very text.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^\s*[#%/`]')


def write_csv(
    path: str | os.PathLike[str], columns: Mapping[str, Sequence[Any] | np.ndarray]
) -> None:
    """Write UTF-8 with commas, atomically. Numbers keep all digits; NaN and None become gaps.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    # A gap in a table of one column would be an empty line, which is no row.
    gap = "" if len(columns) > 1 else "NaN"
    with atomic_write(path) as file:
        file.write(_lines([[_text_cell(name)] for name in columns]))
        for start in range(0, max(map(len, columns.values()), default=0), _BLOCK_ROWS):
            block = [values[start : start + _BLOCK_ROWS] for values in columns.values()]
            file.write(_lines([_cells(values, gap) for values in block]))


def unguarded(text: str) -> str:
    """The text as it was before `write_csv` guarded it."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _lines(columns: list[list[str]]) -> bytes:
    rows = map(",".join, zip(*columns, strict=True))
    return ("\n".join(rows) + "\n").encode(errors="backslashreplace")


def _cells(values: Sequence[Any] | np.ndarray, gap: str) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return [repr(value) if value == value else gap for value in values.tolist()]
    return [gap if value is None or value != value else _cell(value) for value in values]


def _cell(value: object) -> str:
    return str(value) if isinstance(value, Real) else _text_cell(str(value))


def _text_cell(text: str) -> str:
    if _FORMULA.match(text) and not is_number(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
