"""A table of readings at points: ``x, y[, z], value[, sigma][, experiment]``."""

import unicodedata

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.files.tables.reader import Table
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Section
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name


def table_readings(
    table: Table, section: Section, domain: Domain, experiments: list[str], positions_only: bool
) -> Readings:
    """With `positions_only`, the values are not read, and all are NaN."""
    reader = _Reader(table, section, domain)
    points = reader.positions()
    values = np.full(len(points), np.nan) if positions_only else reader.values()
    placed = ~np.isnan(points).any(axis=1)
    reader.refuse(~placed & ~np.isnan(values), "the reading lacks a coordinate")
    wanted = placed if positions_only else ~np.isnan(values)
    sigma = reader.sigma(~np.isnan(values))
    experiment = reader.experiment_indices(experiments, wanted)
    domain.notes += table.notes
    if not positions_only:
        reader.note_unused_columns()
    rows = np.flatnonzero(placed & (experiment >= 0))
    if not len(rows):
        raise InputError(f"{reader.path}: has no row with a position")
    rows = rows[np.argsort(experiment[rows], kind="stable")]
    return Readings(
        points[rows],
        experiment[rows],
        values[rows],
        sigma=None if sigma is None else sigma[rows],
        rows=rows,
    )


class _Reader:
    def __init__(self, table: Table, section: Section, domain: Domain) -> None:
        self._table, self._section, self._domain = table, section, domain
        self.path = section.path("file")
        self._used: set[str] = set()

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        rows = np.flatnonzero(wrong)
        if len(rows):
            more = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            raise InputError(f"{self.path}, row {self._table.line(int(rows[0]))}: {problem}{more}")

    def positions(self) -> np.ndarray:
        axes = self._domain.axes
        if len(axes) == 2 and self._has("x") and self._has("y") and not self._has("z"):
            if axes != ["x", "y"]:
                self._domain.notes.append(
                    f"{self.path}: x and y are taken as {' and '.join(axes)}, the mesh's plane."
                )
            axes = ["x", "y"]
        points = np.column_stack([self._numbers(axis) for axis in axes])
        for axis in {"x", "y", "z"} - set(axes):
            if self._has(axis):
                self._check_flat(axis)
        return points

    def values(self) -> np.ndarray:
        (name,) = np.atleast_1d(self._section.get("field", "value"))
        try:
            self._table.find(str(name))
        except InputError as error:
            advice = ' Name the column of the readings in [data], as field = "..."'
            raise InputError(f"{error}{advice * ('field' not in self._section)}") from None
        values = self._numbers(str(name))
        return np.where(values == self._section.get("missing", np.nan), np.nan, values)

    def sigma(self, wanted: np.ndarray) -> np.ndarray | None:
        """The column, with ``data.sigma`` where it is empty."""
        if not self._has("sigma"):
            return None
        sigma = self._numbers("sigma")
        if np.isnan(sigma).all():
            return None
        if "sigma" in self._section:
            self._domain.notes.append(
                f"{self.path}: its sigma column holds, and data.sigma only where that is empty."
            )
            sigma = np.where(np.isnan(sigma), self._section.get("sigma"), sigma)
        self.refuse(wanted & np.isnan(sigma), "sigma is empty. Fill it in, or give data.sigma")
        self.refuse(wanted & (sigma <= 0), "sigma must be positive")
        # Rows without a reading may lack a sigma too, which a simulation needs all the same.
        usable = sigma > 0
        return np.where(usable, sigma, np.median(sigma[usable])) if usable.any() else None

    def experiment_indices(self, names: list[str], wanted: np.ndarray) -> np.ndarray:
        """For each row; -1 where a row without a reading names no experiment."""
        if not self._has("experiment"):
            if len(names) > 1:
                raise InputError(
                    f"{self.path}: needs a column 'experiment' that says to which of "
                    f"{', '.join(names)} each reading belongs"
                )
            return np.zeros(len(wanted), dtype=int)
        self._used.add(self._table.find("experiment"))
        labels, label_of_row = np.unique(self._table.text("experiment"), return_inverse=True)
        if names == [""]:
            if len({_label_key(label) for label in labels[label_of_row[wanted]]}) > 1:
                raise InputError(
                    f"{self.path}: has readings of several experiments, but the case defines no "
                    "[[experiment]]"
                )
            return np.zeros(len(wanted), dtype=int)
        known = {_label_key(name): index for index, name in enumerate(names)}
        indices = np.array([known.get(_label_key(label), -1) for label in labels])[label_of_row]
        if (unknown := wanted & (indices < 0)).any():
            label = str(labels[label_of_row[unknown.argmax()]])
            problem = unknown_name("experiment", label, names) if label else "names no experiment"
            self.refuse(unknown, problem)
        return indices

    def note_unused_columns(self) -> None:
        """A mistyped ``sigma`` would otherwise pass in silence."""
        if unused := [repr(name) for name in self._table.columns if name not in self._used]:
            self._domain.notes.append(f"{self.path}: columns not used: {', '.join(unused[:10])}.")

    def _has(self, name: str) -> bool:
        return name in self._table

    def _numbers(self, name: str) -> np.ndarray:
        self._used.add(self._table.find(name))
        return self._table.numbers(name)

    def _check_flat(self, axis: str) -> None:
        heights = self._numbers(axis)
        known = heights[~np.isnan(heights)]
        extent = np.ptp(self._domain.mesh.points, axis=0).max()
        if len(known):
            self.refuse(
                np.abs(heights - known[0]) > 1e-4 * extent,
                f"{axis} differs from that of the first row, but the mesh is flat in {axis}. "
                "Remove the column, or use a 3D mesh",
            )


def _label_key(label: str) -> str:
    """A spreadsheet may turn the name 1 into 1.0."""
    return unicodedata.normalize("NFKC", label).strip().casefold().removesuffix(".0")
