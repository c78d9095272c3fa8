"""The ``[mesh]`` table, and the fields that a case defines on that mesh."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inlm_fem.fem.equation import CellValues, Field, NodeValues
from inlm_fem.fem.grid import GridSpace, grid_space
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.locate import interpolation_matrix, locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading.reader import is_mesh_file, read_mesh
from inlm_fem.meshes.refine import refine
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.case.grid_arrays import read_grid_array
from inlm_fem.pde.formulas import Formula
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

# Two meshes of one curved body differ at its wall, by less than this many cells.
_REACH = 1.0


class Domain:
    """The mesh of a case. It reads each file once, and gathers notes for the user."""

    def __init__(self, case: Case) -> None:
        self._section = case.section("mesh")
        self._meshes: dict[Path, Mesh] = {}
        self.notes: list[str] = []
        self.order: int = self._section.get("order", 1)
        self.grid = self._build_grid() if "grid" in self._section else None
        self.mesh = self.grid.mesh if self.grid else self._build_mesh()

    @property
    def axes(self) -> list[str]:
        """The names of the coordinates: x and z for a flat mesh in that plane."""
        return ["xyz"[axis] for axis in self.mesh.axes]

    def fingerprint(self) -> str:
        """Of what was read, since a mesh file may only point to the file that holds the numbers."""
        digest = hashlib.sha256()
        for mesh in self._meshes.values():
            for array in (mesh.points, *mesh.point_data.values(), *mesh.cell_data.values()):
                digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def read_mesh(self, path: Path) -> Mesh:
        if path.resolve() not in self._meshes:
            self._meshes[path.resolve()] = mesh = read_mesh(path)
            self.notes += mesh.notes
        return self._meshes[path.resolve()]

    def is_same(self, other: Mesh) -> bool:
        """Whether values on `other` hold on this mesh as they are, to single precision."""
        points = self.mesh.points
        return (
            other.points.shape == points.shape
            and np.array_equal(other.cells, self.mesh.cells)
            and np.abs(other.points - points).max() <= 1e-6 * np.ptp(points, axis=0).max()
        )

    def check_overlay(self, other: Mesh) -> None:
        if other.axes != self.mesh.axes:
            theirs = ", ".join("xyz"[axis] for axis in other.axes)
            raise InputError(
                f"{other.name} has the coordinates {theirs}, "
                f"but {self.mesh.name} has {', '.join(self.axes)}"
            )

    def formula(self, section: Section, key: str) -> Formula:
        return Formula(section.get(key), self.axes, section.label(key))

    def field(self, section: Section, key: str, default: Field = 0.0) -> Field:
        value = section.get(key)
        if isinstance(value, str):
            formula = self.formula(section, key)
            return float(formula(self.mesh.points[:1])[0]) if formula.is_constant else formula
        if not isinstance(value, dict):
            return default if value is None else value
        with section.blame(key):
            if isinstance(value.get("file", value.get("field")), str):
                return self._from_file(section.section(key))
            return self._by_region(value)

    def _build_grid(self) -> GridSpace:
        for key, neutral in {"order": 1, "refine": 0, "regions": None}.items():
            if self._section.get(key, neutral) != neutral:
                raise self._section.error(key, "a grid has none. Use box and cells for elements")
        return grid_space(self._section.get("grid"))

    def _build_mesh(self) -> Mesh:
        section = self._section
        if "file" in section:
            mesh = self.read_mesh(section.path("file"))
        elif "cells" not in section:
            raise section.error("cells", "a box needs the number of cells along its sides")
        else:
            with section.blame("box"):
                mesh = box_mesh(section.get("box"), section.get("cells"))
        if "regions" in section:
            with section.blame("regions"):
                mesh = mesh.with_regions_from(section.get("regions"))
        with section.blame("refine"):
            return refine(mesh, section.get("refine", 0))

    def _by_region(self, values: dict[str, float]) -> CellValues:
        cells = np.full(len(self.mesh.cells), np.nan)
        for region, value in values.items():
            cells[slice(None) if region == "*" else self.mesh.region(region)] = value
        if np.isnan(cells).any():
            names, labels = self.mesh.region_partition()
            left_out = ", ".join(names[label] for label in np.unique(labels[np.isnan(cells)])[:20])
            raise InputError(
                f'no value for the region {left_out}. A first entry "*" = ... covers all cells'
            )
        return CellValues(cells)

    def _from_file(self, source: Section) -> Field:
        path = source.path("file") if "file" in source else None
        if path and self.grid and not is_mesh_file(path):
            return _finite(NodeValues(read_grid_array(path, self.grid.n)[0]), str(path))
        own = path is None or (
            "file" in self._section and path.samefile(self._section.path("file"))
        )
        # The case's own mesh has carried its fields through any refinement.
        other = self.mesh if own or path is None else self.read_mesh(path)
        values = _finite(mesh_field(other, source.get("field")), other.name)
        if self.is_same(other):
            return values
        self.check_overlay(other)
        return _Transferred(other, values, source.label("file"))


def mesh_field(mesh: Mesh, name: str | None) -> NodeValues | CellValues:
    """The mesh's field of that name; with no name, its only one."""
    names = [*mesh.point_data, *mesh.cell_data]
    if not names:
        raise InputError(f"{mesh.name} holds no fields")
    if name is None and len(names) > 1:
        raise InputError(f"say which field of {mesh.name} to read: {', '.join(names)}")
    name = name or names[0]
    if name not in names:
        raise InputError(f"{mesh.name}: {unknown_name('field', name, names)}")
    on_nodes = name in mesh.point_data
    values = np.asarray((mesh.point_data if on_nodes else mesh.cell_data)[name], dtype=float)
    if values.size != len(values):
        components = values.size // len(values)
        raise InputError(f"{mesh.name}: the field {name!r} has {components} components, not one")
    return NodeValues(values.ravel()) if on_nodes else CellValues(values.ravel())


def _finite(field: NodeValues | CellValues, origin: str) -> NodeValues | CellValues:
    if count := np.count_nonzero(~np.isfinite(field.values)):
        raise InputError(f"{origin}: {count:,} of the field's values are not finite numbers")
    return field


@dataclass(frozen=True, eq=False)
class _Transferred:
    """A field of another mesh, as a function of points."""

    mesh: Mesh
    field: NodeValues | CellValues
    label: str

    def __call__(self, points: np.ndarray) -> np.ndarray:
        try:
            if isinstance(self.field, NodeValues):
                return interpolation_matrix(self.mesh, points, _REACH) @ self.field.values
            return self.field.values[locate(self.mesh, points, _REACH)[0]]
        except InputError as error:
            raise InputError(
                f"{self.label}: {self.mesh.name} does not cover the case's mesh. {error}"
            ) from None
