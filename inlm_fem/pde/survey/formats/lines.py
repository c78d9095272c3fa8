"""A text file, taken line by line."""

import re
from collections.abc import Sequence

import numpy as np

from inlm_fem.files.tables.body import Body
from inlm_fem.files.tables.table import Table
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

Row = tuple[int, list[str]]  # a line's number and its cells

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# No place on earth is this many metres away, and no ground has this resistivity.
_LARGEST = 1e30


class Lines:
    """The lines that are not empty. `number` is that of the last one taken."""

    def __init__(self, text: str, name: str) -> None:
        numbered = enumerate(map(str.strip, text.split("\n")), start=1)
        self._left = [(number, line) for number, line in numbered if line][::-1]
        self.name, self.number = name, 0

    def __bool__(self) -> bool:
        return bool(self._left)

    def peek(self) -> str:
        return self._left[-1][1] if self._left else ""

    def take(self, what: str) -> str:
        if not self._left:
            raise InputError(f"{self.name}: ends after row {self.number}, before {what}")
        self.number, line = self._left.pop()
        return line

    def whole(self, what: str) -> int:
        """The count or code with which the next line starts."""
        line = self.take(what)
        if not (found := re.match(r"\+?(\d{1,9})(\.0*)?(?![\d.])", line)):
            raise self.error(f"expected {what}, not {quoted(line)}")
        return int(found[1])

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}, row {self.number}: {message}")


def table_of(name: str, titles: Sequence[str], rows: Sequence[Row]) -> Table:
    for number, cells in rows:
        if len(cells) != len(titles):
            raise InputError(
                f"{name}, row {number}: has {len(cells)} values, "
                f"but {len(titles)} are expected: {quoted(' '.join(titles))}"
            )
    columns = [[cells[index] for _, cells in rows] for index in range(len(titles))]
    lines = np.array([number for number, _ in rows], dtype=int)
    mark = None if any("," in cell for _, cells in rows for cell in cells) else "."
    return Table(name, Body([*titles], [*columns], lines, separator=" ", decimal_mark=mark))


def refuse(table: Table, is_bad: np.ndarray, problem: str) -> None:
    if is_bad.any():
        raise InputError(f"{table.name}, row {table.line(int(is_bad.argmax()))}: {problem}")


def coordinates(table: Table, titles: Sequence[str], may_lack: bool = False) -> np.ndarray:
    points = table.matrix(titles)
    refuse(table, (np.abs(points) > _LARGEST).any(axis=1), "a position is too large")
    refuse(table, np.isnan(points).any(axis=1) & (not may_lack), "a position is missing")
    return points
