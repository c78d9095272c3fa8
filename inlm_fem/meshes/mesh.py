"""A mesh of one cell type with its boundaries, regions and fields."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType
from inlm_fem.meshes.geometry import signed_volumes
from inlm_fem.meshes.topology import distinct_sets, entities, facet_corners, single_sets
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import nearest

Selector = str | int | Sequence[str | int]
"""A name, a tag number, a pattern with * or ?, or a list of these."""

MAX_GENERATED_CELLS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Cells in meshio's node order, none inside out. All points are used; corners come first.

    A boundary is an array of facets, each a row of corner nodes, and may run through the interior.
    A region is an array of cell indices. A group with a name and a tag is one array under two keys.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_type: str
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    regions: dict[str, np.ndarray] = field(default_factory=dict)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    dropped: dict[int, float] = field(default_factory=dict)
    """In 1D and 2D: the value of each constant coordinate of the file, by axis. Left out, the last
    ones are zero."""
    rounding: float = 0.0
    """How far the file's precision may have moved a node."""
    name: str = "the mesh"
    notes: tuple[str, ...] = ()
    """What was repaired while reading, for the user."""

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells):,} {self.cell_type} cells, {len(self.points):,} nodes>"

    def annotated(self, **changes: object) -> "Mesh":
        """The same points and cells with other groups, fields or notes. Keeps what was computed."""
        mesh = copy(self)
        vars(mesh).update(changes)
        return mesh

    @property
    def kind(self) -> CellType:
        return CELL_TYPES[self.cell_type]

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def flat_axis(self) -> int:
        """In 2D: which of the file's coordinates is constant."""
        return max(self.dropped, default=2)

    @property
    def flat_value(self) -> float:
        return self.dropped.get(self.flat_axis, 0.0)

    @property
    def corners(self) -> np.ndarray:
        """The cells without their second-order nodes."""
        return self.cells[:, : self.kind.corner_count]

    @cached_property
    def vertex_count(self) -> int:
        """How many points are corners of cells."""
        return int(self.corners.max()) + 1

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        return np.abs(signed_volumes(self.points, self.cells, self.kind))

    @property
    def measure(self) -> float:
        """The length, area or volume."""
        return float(self.cell_volumes.sum())

    @cached_property
    def cell_centres(self) -> np.ndarray:
        weights = self.kind.shape(self.kind.centre[None])[0]
        return self.average_over_cells(self.points, weights)

    def average_over_cells(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same weighted sum of nodal values in each cell."""
        total = np.zeros((len(self.cells), *values.shape[1:]))
        for nodes, weight in zip(self.cells.T, weights, strict=True):
            total += weight * values.take(nodes, axis=0)
        return total

    @cached_property
    def exterior_sides(self) -> np.ndarray:
        """The facets that belong to one cell only, as cell * (facets of a cell) + local number."""
        return single_sets(entities(self.cells, self.kind.facets))

    @cached_property
    def exterior_facets(self) -> np.ndarray:
        return facet_corners(self.exterior_sides, self.cells, self.kind)

    @property
    def axes(self) -> tuple[int, ...]:
        """Which of the file's x, y, z (0, 1, 2) the columns of `points` are."""
        return tuple(axis for axis in range(3) if axis not in self.dropped)[: self.dimension]

    def to_file_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Points (n, dimension) as x, y, z of the file."""
        if self.dimension == 3:
            return points
        full = np.tile([self.dropped.get(axis, 0.0) for axis in range(3)], (len(points), 1))
        full[:, self.axes] = points
        return full

    def boundary(self, selector: Selector) -> np.ndarray:
        """The facets of the selected boundaries; "all" is the whole exterior."""
        items = _as_list(selector)
        named = [item for item in items if item != "all"]
        parts = [self.exterior_facets] if "all" in items else []
        if named or not parts:
            parts += [self.boundaries[name] for name in self.boundary_names(named)]
        return distinct_sets(np.vstack(parts))

    def boundary_names(self, selector: Selector) -> list[str]:
        """Keys of `boundaries`, with the matches of a pattern in natural order (2 before 10)."""
        return self._select(self.boundaries, selector, "boundary")

    def region(self, selector: Selector) -> np.ndarray:
        """The cells of the selected regions."""
        names = self._select(self.regions, selector, "region")
        return np.unique(np.concatenate([self.regions[name] for name in names]))

    def region_partition(self) -> tuple[list[str], np.ndarray]:
        """Names of regions that do not overlap, and for each cell the index of its region.

        A cell in several regions goes to the smallest; cells in none form the region "(rest)".
        """
        if not self.regions:
            raise InputError(
                f"{self.name} has no regions. Define some in the mesh generator, "
                "or name a cell field with mesh.regions."
            )
        names = [keys[0] for keys in aliases(self.regions)]
        labels = np.full(len(self.cells), len(names))
        for index in np.argsort([-len(self.regions[name]) for name in names], kind="stable"):
            labels[self.regions[names[index]]] = index
        used, labels = np.unique(labels, return_inverse=True)
        return [[*names, "(rest)"][index] for index in used], labels

    def with_regions_from(self, field_name: str) -> "Mesh":
        """The mesh with one region for each value of a cell field of whole numbers."""
        (name, *_) = self._select(self.cell_data, field_name, "cell field")
        values = self.cell_data[name]
        if values.ndim != 1 or not np.all(np.isfinite(values) & (values == np.round(values))):
            raise InputError(
                f"The cell field '{name}' of {self.name} cannot define regions: "
                "it must hold one whole number for each cell."
            )
        return self.annotated(regions=group_by_value(values))

    def _select(self, groups: Mapping[str, Any], selector: Selector, noun: str) -> list[str]:
        items = _as_list(selector)
        if not items:
            raise InputError(f"An empty list selects no {noun} of {self.name}.")
        names = []
        for item in items:
            matches = _matches(groups, str(item))
            if not matches:
                raise InputError(f"{self.name} has no {noun} '{item}'. {self._help(groups, item)}")
            names += matches
        return names

    def _help(self, groups: Mapping[str, Any], wanted: str | int) -> str:
        kinds = {"boundary": self.boundaries, "region": self.regions, "node field": self.point_data}
        other = [f"That is a {noun}. " for noun, known in kinds.items() if str(wanted) in known]
        if not groups and groups is self.boundaries:
            return f'{"".join(other)}It names none: use "all", or a condition under `where`.'
        return "".join(other) + _choices(groups, wanted)


def _as_list(selector: Selector) -> list[str | int]:
    return [selector] if isinstance(selector, str | int | np.integer) else list(selector)


def _matches(groups: Mapping[str, Any], wanted: str) -> list[str]:
    if wanted in groups:
        return [wanted]
    # Abaqus and Cubit ignore letter case, so users do not know how the file spells a name.
    for fold in (str, str.casefold):
        found = {key: groups[key] for key in groups if fnmatchcase(fold(key), fold(wanted))}
        if found:
            return sorted((keys[0] for keys in aliases(found)), key=_natural_order)
    return []


def _choices(groups: Mapping[str, Any], wanted: str | int) -> str:
    if not groups:
        return "It has none at all."
    labels = [group_label(keys) for keys in aliases(groups)]
    more = f" and {len(labels) - 40} more" if len(labels) > 40 else ""
    meant = nearest(str(wanted), [key for key in groups if not key.isdigit()])
    hint = f"Did you mean '{meant}'? " if meant else ""
    return f"{hint}It has: {', '.join(labels[:40])}{more}."


def _natural_order(name: str) -> list[Any]:
    """A sort key under which "e2" comes before "e10"."""
    return [int(p) if i % 2 else p.casefold() for i, p in enumerate(re.split(r"(\d+)", name))]


def aliases(groups: Mapping[str, Any]) -> list[list[str]]:
    """The keys of each distinct group, its name before its tag."""
    keys: dict[int, list[str]] = {}
    for key, members in groups.items():
        keys.setdefault(id(members), []).append(key)
    return [sorted(same, key=str.isdigit) for same in keys.values()]


def group_label(keys: Sequence[str]) -> str:
    return keys[0] + "".join(f" ({key})" for key in keys[1:])


def map_groups(
    groups: Mapping[str, np.ndarray], change: Callable[[np.ndarray], np.ndarray]
) -> dict[str, np.ndarray]:
    """Change each group once, so that its name and tag still share it. Drop the empty ones."""
    changed: dict[str, np.ndarray] = {}
    for keys in aliases(groups):
        members = change(groups[keys[0]])
        if len(members):
            changed.update(dict.fromkeys(keys, members))
    return changed


def group_by_value(values: np.ndarray) -> dict[str, np.ndarray]:
    """The indices at which each whole number occurs."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    parts = np.split(order, starts[1:])
    return {str(int(value)): part for value, part in zip(distinct, parts, strict=False)}


def check_cell_count(count: float, cause: str) -> None:
    """Refuse a mesh that would exhaust the memory, before any of it is built."""
    if count > MAX_GENERATED_CELLS:
        raise InputError(
            f"{cause} asks for more than the limit of {MAX_GENERATED_CELLS:,} cells. "
            "Choose a smaller number."
        )
