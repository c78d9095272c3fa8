"""Lines of text as rows of cells, each with its line number in the file."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from inlm_fem.support.errors import InputError

SPACES = " "
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
COMMENT_MARKS = ("#", "%", "//", "```")

# A unit belongs to the name before it: "T (K)", "T / K" and COMSOL's "T (K) @ t=0" are one cell.
_ADDITION = (
    r" (?:\[[^\]]{0,40}\]|\((?:[^()]|\([^()]{0,40}\)){0,40}\)|[/@] \S+|(?<=, )\S+=\S+)(?!\S)"
)
_WORD = re.compile(rf'"([^"]*)"|([^\W\d]\S*(?:{_ADDITION})*|[^ \t]+)')
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[ABD]|NV|I/T|Н/Д|YOK|[A-Z/0]+[!?])(?!\w)")


class Row(NamedTuple):
    line: int
    cells: list[str]
    marked: bool
    """Begins like a comment."""


def split_rows(lines: Sequence[str], separator: str, first_line: int = 1) -> list[Row]:
    """The rows that are not empty. Cells keep their trailing spaces."""
    if separator == SPACES:
        return [
            Row(number, _words(line), is_marked(line))
            for number, line in enumerate(lines, first_line)
            if line.strip()
        ]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, start = [], 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes(lines[start : reader.line_num], separator, first_line + start)
            if "".join(cells).strip():
                rows.append(Row(first_line + start, cells, is_marked(lines[start])))
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f"row {first_line + start}: a cell is far too long. Is a quotation mark not closed?"
        ) from None
    return rows


def is_marked(line: str) -> bool:
    line = line.lstrip(" ")
    return line.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def _words(line: str) -> list[str]:
    if is_marked(line):  # The mark is no cell of its own.
        line = line.lstrip("#%/` ").strip() or "#"
    if line.isascii() and not any(mark in line for mark in '"([/@'):
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line.strip())]


def _check_quotes(lines: Sequence[str], separator: str, line: int) -> None:
    """A cell may hold line breaks, but not whole rows: a stray quote would swallow them."""
    usual = max(lines[0].count(separator), 1)
    swallowed = any(
        later.count(separator) >= usual and '"' not in later and re.search(r"\d", later)
        for later in lines[1:]
    )
    if swallowed or "".join(lines).count('"') % 2:
        raise InputError(f"row {line}: a quotation mark is not closed")
