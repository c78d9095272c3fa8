"""The values of a case's keys as fields: numbers, formulas, regions and files."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.fields import (
    TIME,
    CellValues,
    Coordinate,
    Field,
    Known,
    Law,
    NodeValues,
    Variable,
)
from inlm_fem.meshes.locate import interpolation_matrix, locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading.reader import is_mesh_file
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Section
from inlm_fem.pde.case.grid_arrays import read_grid_array
from inlm_fem.pde.case.series import read_series
from inlm_fem.pde.formulas import Formula
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

# Two meshes of one curved body differ at its wall, by less than this many cells.
_REACH = 1.0
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


class FieldReader:
    """Formulas may name the coordinates, the case's constants, and the `variables`.

    Equal values give the same field, so that experiments can tell what they share.
    """

    def __init__(self, domain: Domain, variables: Mapping[str, Field] | None = None) -> None:
        self.domain, self._variables = domain, variables or {}
        self._read: dict[str, Field] = {}

    def known(self, section: Section, key: str, default: float = 0.0) -> Known:
        field = self.field(section, key, default)
        assert not isinstance(field, Law | Variable)
        return field

    def field(self, section: Section, key: str, default: float = 0.0) -> Field:
        value = section.get(key, default)
        if isinstance(value, list):
            raise section.error(key, "takes one field here, not a list")
        if repr(value) not in self._read:
            with section.blame(key):
                self._read[repr(value)] = self._new_field(section, key, value)
        return self._read[repr(value)]

    def formula(self, section: Section, key: str) -> Formula:
        domain = self.domain
        return Formula(
            section.get(key),
            domain.coordinates,
            section.label(key),
            constants=domain.constants,
            variables=self._variables,
            size=domain.extent,
        )

    def _new_field(
        self, section: Section, key: str, value: float | str | dict[str, object]
    ) -> Field:
        if isinstance(value, str):
            if TIME.name in (formula := self.formula(section, key)).names:
                self._check_time("t is the time")
            return self._from_formula(formula)
        if not isinstance(value, dict):
            return value
        if isinstance(value.get("file", value.get("field")), str):
            return self._from_file(section.section(key))
        return self._by_region(section.section(key))

    def _check_time(self, what: str) -> None:
        if not self.domain.is_transient:
            raise InputError(f"{what}, but the case is steady. Give [equation] a `storage`")
        if TIME.name not in self._variables:
            raise InputError(f"{what}, but this key does not vary in time")

    def _from_formula(self, formula: Formula) -> Field:
        if formula.is_constant:
            return float(formula(self.domain.mesh.points[:1])[0])
        if not set(formula.names) & set(self._variables):
            return formula
        if formula.text.strip() in self._variables:
            return self._variables[formula.text.strip()]
        axes = self.domain.coordinates
        inputs = [Coordinate(axes[n]) if n in axes else self._variables[n] for n in formula.names]
        return Law(formula.evaluate, tuple(inputs))

    def _by_region(self, regions: Section) -> Field:
        mesh, choices = self.domain.mesh, np.full(len(self.domain.mesh.cells), -1)
        for index, region in enumerate(regions.values):
            choices[slice(None) if region == "*" else mesh.region(region)] = index
        if (choices < 0).any():
            names, labels = mesh.region_partition()
            left_out = ", ".join(names[label] for label in np.unique(labels[choices < 0])[:20])
            raise InputError(
                f'no value for the region {left_out}. A first entry "*" = ... covers all cells'
            )
        parts = [self.field(regions, region) for region in regions.values]
        if all(isinstance(part, float) for part in parts):
            return CellValues(np.array(parts)[choices])
        if not self._variables:
            raise InputError("by region, this key takes numbers and constants only")
        return Law(chosen, (CellValues(choices), *parts))

    def _from_file(self, source: Section) -> Field:
        domain = self.domain
        path = source.path("file") if "file" in source else None
        if path and domain.grid and not is_mesh_file(path):
            return _finite(NodeValues(read_grid_array(path, domain.grid.n)[0]), str(path))
        if path and (domain.is_transient or path.suffix in _TABLES) and not is_mesh_file(path):
            self._check_time(f"{path.name} is no mesh. A table is a series in time")
            return Law(read_series(source, domain.notes), (TIME,))
        # The case's own mesh has carried its fields through any refinement.
        other = domain.mesh if path is None or domain.is_own_file(path) else domain.read_mesh(path)
        values = _finite(mesh_field(other, source.get("field")), other.name)
        if domain.is_same(other):
            return values
        domain.check_overlay(other)
        return _Transferred(other, values, source.label("file"))


def chosen(index: np.ndarray, *options: np.ndarray) -> np.ndarray:
    """A law: at each point, the option with that index."""
    result = options[0]
    for number, option in enumerate(options[1:], start=1):
        result = np.where(index == number, option, result)
    return result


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
