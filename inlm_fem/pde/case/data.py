"""The ``[data]`` table: readings from a table, from a field on a mesh, or from an array."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from inlm_fem.fem.fields import NodeValues
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.space import point_volumes
from inlm_fem.files.tables.reader import Table
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading.reader import is_mesh_file
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.fields import mesh_field
from inlm_fem.pde.case.file import Section
from inlm_fem.pde.case.grid_arrays import is_array_file, read_grid_array
from inlm_fem.pde.case.reading_tables import table_readings
from inlm_fem.support.errors import InputError


class DataFile:
    """The file that ``[data]`` names. With `positions_only`, it need hold no values yet."""

    def __init__(
        self,
        section: Section,
        domain: Domain,
        experiments: list[str],
        positions_only: bool = False,
        is_vector: bool = False,
    ) -> None:
        if "reference" in section:
            raise section.error("reference", "goes with [electrodes] only")
        self._section, self._domain, self._experiments = section, domain, experiments
        self._positions_only, self._is_vector = positions_only, is_vector
        self.table: Table | None = None
        self.mesh: Mesh | None = None
        self.on_cells = False
        self.path = self._path()
        self.kind = self._kind()
        self.readings = self._read()
        if "missing" in section:
            self.readings.values[self.readings.values == section.get("missing")] = np.nan

    @property
    def field_names(self) -> list[str]:
        """The names that ``field`` gives: a table's column, or a field for each experiment."""
        names = self._section.get("field", [])
        return [names] if isinstance(names, str) else names

    def place(self, readings: Readings, index: int) -> str:
        """Where in the file one of the readings stands."""
        if self.table is not None and readings.rows is not None:
            return f"{self.path}, row {self.table.line(int(readings.rows[index]))}"
        return str(self.path)

    def present_readings(self) -> Readings:
        """Those that have a value. The others are counted in the domain's notes."""
        present, total = (
            self.readings.subset(~np.isnan(self.readings.values)),
            len(self.readings.values),
        )
        if not len(present.values):
            raise InputError(f"{self.path}: holds no readings. `simulate` makes some from a truth")
        if missing := total - len(present.values):
            self._domain.notes.append(
                f"{self.path}: {missing:,} of {total:,} readings are missing, and are left out."
            )
        for index in np.setdiff1d(range(len(self._experiments)), np.unique(present.experiment)):  # type: ignore[arg-type]
            self._domain.notes.append(
                f"The experiment {self._experiments[index]!r} has no readings, and is left out."
            )
        if present.sigma is None and "sigma" in self._section:
            present = replace(
                present, sigma=np.full(len(present.values), self._section.get("sigma"))
            )
        if every := self._section.get("hold_out"):
            rows = np.arange(len(present.values)) if present.rows is None else present.rows
            present = replace(present, is_held_out=rows % every == 0)
            if not present.is_used.any():
                raise self._section.error("hold_out", "leaves no reading to fit")
        return present

    def _path(self) -> Path | None:
        if not self._positions_only:
            return self._section.path("file")
        try:
            return self._section.path("file") if "file" in self._section else None
        except InputError as error:
            raise InputError(
                f"{str(error).rstrip('.')}. A simulation takes its positions from this file; "
                "with --set data.file= it reads every node"
            ) from None

    def _kind(self) -> Literal["table", "mesh", "array"]:
        if self.path is None:
            return "array" if self._domain.grid else "mesh"
        if is_mesh_file(self.path):
            return "mesh"
        if self._domain.grid:
            return "array" if is_array_file(self.path, self._domain.grid.n) else "table"
        if self.path.suffix.lower() == ".npy":
            raise self._section.error("file", "an array has no positions, so it needs mesh.grid")
        return "table"

    def _read(self) -> Readings:
        domain, count = self._domain, len(self._experiments)
        for key in ("where", "columns", "sheet"):
            if key in self._section and self.kind != "table":
                raise self._section.error(key, "goes with a table of readings only")
        if self._is_vector and self.kind != "table":
            raise self._section.error(
                "file", "displacements come from a table, with the columns x, y, ux, uy"
            )
        if domain.is_transient and self.kind != "table":
            raise self._section.error("file", "with a `storage`, it is a table with a column t")
        if self.kind == "mesh":
            self.mesh = domain.read_mesh(self.path) if self.path else domain.mesh
            with self._section.blame("field"):
                return self._mesh_readings(self.mesh)
        if self.kind == "table":
            return self._table_readings()
        assert domain.grid
        if self.path:
            fields = read_grid_array(self.path, domain.grid.n, count)
        else:
            fields = np.full((count, domain.grid.size), np.nan)
        return Readings.of_fields(domain.grid.points, fields, None, whole_field=True)

    def _table_readings(self) -> Readings:
        if len(self.field_names) > 1:
            raise self._section.error("field", "a table has one column of readings")
        domain, before = self._domain, len(self._domain.notes)
        if domain.table_read is None:
            options = self._experiments, self._positions_only, self._is_vector
            domain.table_read = (
                table_readings(self._section, domain, *options),
                domain.notes[before:],
            )
        readings, domain.notes[before:] = domain.table_read
        self.table = readings.table
        return readings

    def _mesh_readings(self, mesh: Mesh) -> Readings:
        """They are compared where they were taken, so that no interpolation blurs their noise."""
        self._domain.check_overlay(mesh)
        count, names = len(self._experiments), self.field_names
        if len(names) != count and (names or (count > 1 and not self._positions_only)):
            raise InputError(f"name one field of {mesh.name} for each of the {count} experiment(s)")
        if self._positions_only:
            self.on_cells = bool(names) and names[0] in mesh.cell_data.keys() - mesh.point_data
            values = np.full((count, len(mesh.cells if self.on_cells else mesh.points)), np.nan)
        else:
            fields = [mesh_field(mesh, name) for name in names] or [mesh_field(mesh, None)]
            if len({type(field) for field in fields}) > 1:
                raise InputError("these fields must all lie on the nodes, or all in the cells")
            self.on_cells = not isinstance(fields[0], NodeValues)
            values = np.array([field.values for field in fields])
        if np.isinf(values).any():
            raise InputError(f"{mesh.name} holds infinite values. Write NaN for a missing one")
        if self.on_cells:
            return Readings.of_fields(mesh.cell_centres, values, mesh.cell_volumes, False)
        volumes = None if self._domain.grid else point_volumes(mesh)
        return Readings.of_fields(mesh.points, values, volumes, self._domain.is_same(mesh))
