"""Sensor readings from a table, the paper's format or a DataFrame, behind one interface."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.files.tables.body import Body
from inlm_fem.files.tables.frames import frame_columns
from inlm_fem.files.tables.numbers import is_number
from inlm_fem.files.tables.reader import read_table
from inlm_fem.files.tables.table import Table
from inlm_fem.sensor.data.array_format import ArrayFile
from inlm_fem.sensor.data.simulator import SENSORS
from inlm_fem.sensor.rows import Part, Reader, in_parts
from inlm_fem.support.errors import InputError

Markers = tuple[float | str, ...]  # what stands for a missing reading


class Source:
    """`table` finds the columns' names; `readers` gives their rows."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def usual_inputs(self) -> list[str]:
        return self.table.number_columns()

    def readers(self, names: Sequence[str]) -> Iterable[Reader]:
        return in_parts(self.columns(names), tuple(self.table.notes))

    def columns(self, names: Sequence[str]) -> list[Array]:
        return [self.table.numbers(name) for name in names]

    def lines(self) -> Array:
        """Where each row stands in the file."""
        return np.fromiter(map(self.table.line, range(len(self.table))), dtype=int)


class _Frame(Source):
    def __init__(self, frame: Any, missing: Markers) -> None:
        if not len(frame):
            raise InputError("the DataFrame has no rows")
        self._cells, self._missing = frame_columns(frame), missing
        header = [str(name) for name in frame.columns]
        body = Body(header, self._cells, np.arange(len(frame)), decimal_mark=".")
        super().__init__(Table("the DataFrame", body, missing))

    def columns(self, names: Sequence[str]) -> list[Array]:
        return [self._column(self.table.find(name)) for name in names]

    def _column(self, title: str) -> Array:
        # Numbers are used where they lie: a checked copy would take longer than the training.
        titles = self.table.columns
        if len(titles) == len(self._cells) and titles.count(title) == 1 and not self._missing:
            cells = self._cells[titles.index(title)]
            if isinstance(cells, np.ndarray):
                return cells
        return self.table.numbers(title)


class _PaperFormat(Source):
    def __init__(self, file: ArrayFile, missing: Markers) -> None:
        no_rows = np.empty(0)
        super().__init__(
            Table(file.name, Body(file.columns, [no_rows] * len(file.columns), no_rows))
        )
        self._file = file
        self._missing = [float(marker) for marker in missing if not isinstance(marker, str)]

    def usual_inputs(self) -> list[str]:
        return list(SENSORS)

    def readers(self, names: Sequence[str]) -> Iterable[Reader]:
        return self._file.readers([self.table.find(name) for name in names], self._missing)

    def columns(self, names: Sequence[str]) -> list[Array]:
        parts = [read().columns for read in self.readers(names)]
        return [np.concatenate([[], *(part[k] for part in parts)]) for k in range(len(names))]

    def lines(self) -> Array:
        return self._file.lines()


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def open_source(data: Any, missing: Markers = (), needed: Sequence[str] = ()) -> Source:
    if is_file(data):
        file = ArrayFile.detect(Path(data))
        return (
            _PaperFormat(file, missing)
            if file
            else Source(read_table(data, missing, needed=needed))
        )
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        return _Frame(data, missing)
    raise InputError(
        f"sensor data must be a file's path or a pandas DataFrame, not a {type(data).__name__}"
    )


def remote_readers(data: Any, names: Sequence[str], missing: Markers) -> Iterable[Reader]:
    """Readers that hold a file's name and none of its rows, to be run on other machines."""
    if not is_file(data):
        raise InputError("with a scheduler the workers read the rows themselves: give files")
    path = Path(data).absolute()
    file = ArrayFile.detect(path)
    if file and not file.seekable:
        raise InputError(f"{data}: workers can share only plain text; unpack it, or save as UTF-8")
    if file:
        return _PaperFormat(file, missing).readers(names)
    return [partial(_read_whole, path, list(names), missing)]


def _read_whole(path: Path, names: list[str], missing: Markers) -> Part:
    table = read_table(path, missing, needed=names)
    return Part([table.numbers(name) for name in names], tuple(table.notes))


def as_markers(missing: Any) -> Markers:
    """None, a number, a word, or several of them."""
    given = () if missing is None else missing if isinstance(missing, list | tuple) else [missing]
    return tuple(map(_marker, given))


def _marker(given: Any) -> float | str:
    text = str(given).strip()
    try:
        return float(text) if is_number(text) and np.isfinite(float(text)) else text
    except ValueError:  # a decimal comma, which the table reader knows
        return text
