"""The tables ``[mesh]`` and ``[constants]``."""

import hashlib
from functools import cached_property
from pathlib import Path

import numpy as np

from inlm_fem.fem.assembly import assemble
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.grid import GridSpace, grid_space
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.space import MeshSpace, NodeSpace, mass_form
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.meshes.refine import refine
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.case.interval import FIRST_CELLS, interval_mesh
from inlm_fem.pde.formulas import RESERVED
from inlm_fem.support.errors import InputError


def is_transient(case: Case) -> bool:
    replaced = [section.get("coefficient") for section in case.sections("unknown")]
    return "storage" in case.section("equation") or "storage" in replaced


class Domain:
    """The mesh of a case. It reads each file once, and gathers notes for the user."""

    def __init__(self, case: Case, graded_cells: int = FIRST_CELLS, splits: int = 1) -> None:
        self._section = case.section("mesh")
        self.axisymmetric: bool = self._section.get("axisymmetric", False)
        self.is_transient, self.splits = is_transient(case), splits  # of each step in time
        self.start: float = case.section("time").get("start", 0.0)
        self.has_named_unknowns = any("name" in each for each in case.sections("unknown"))
        self._check_time(case)
        self._meshes: dict[Path, Mesh] = {}
        self.notes: list[str] = []
        self.table_read: tuple[Readings, list[str]] | None = None  # with its notes
        is_graded = "interval" in self._section and "cells" not in self._section
        self.order: int = self._section.get("order", 2 if is_graded else 1)
        self.grid = self._build_grid() if "grid" in self._section else None
        self.mesh = self.grid.mesh if self.grid else self._build_mesh(case, graded_cells)
        if self.axisymmetric:
            self._check_radii()
        self.nodes: MeshSpace = self.grid or NodeSpace(self.mesh)
        self.constants: dict[str, float] = case.section("constants").values
        for name in self.constants:
            self.check_name(case.section("constants"), name, name)

    def refined(self, case: Case, graded_cells: int, splits: int) -> "Domain":
        """It need not read the table again, unless that names facets of this mesh."""
        other = Domain(case, graded_cells, splits)
        if self.table_read and not self.table_read[0].gauges:
            other.table_read = self.table_read
        return other

    @property
    def axes(self) -> list[str]:
        """The names of the coordinates: x and z for a flat mesh in that plane."""
        return ["xyz"[axis] for axis in self.mesh.axes]

    @property
    def coordinates(self) -> dict[str, int]:
        """The axis of each name that a formula may use for one."""
        aliases = (
            dict(zip("rz", range(self.mesh.dimension), strict=False)) if self.axisymmetric else {}
        )
        return aliases | {name: axis for axis, name in enumerate(self.axes)}

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.mesh.points, axis=0).max())

    def check_name(self, section: Section, key: str, name: str) -> None:
        """That of a constant or an unknown must mean nothing else in a formula."""
        if not name.isidentifier():
            raise section.error(
                key, f"{name!r} is no name: use letters, digits and _, a letter first"
            )
        if name in {*self.coordinates, *RESERVED}:
            raise section.error(key, f"{name!r} has a meaning in formulas. Choose another name")

    def fingerprint(self) -> str:
        """Of what was read, since a mesh file may only point to the file that holds the numbers."""
        digest = hashlib.sha256()
        for mesh in self._meshes.values():
            for array in (mesh.points, *mesh.point_data.values(), *mesh.cell_data.values()):
                digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def read_mesh(self, path: Path) -> Mesh:
        if path.resolve() not in self._meshes:
            self._meshes[path.resolve()] = mesh = read_mesh(path, vars(self).get("mesh"))
            self.notes += mesh.notes
        return self._meshes[path.resolve()]

    def is_same(self, other: Mesh) -> bool:
        """Whether values on `other` hold on this mesh as they are, to single precision."""
        points = self.mesh.points
        return (
            other.points.shape == points.shape
            and np.array_equal(other.cells, self.mesh.cells)
            and np.abs(other.points - points).max() <= 1e-6 * self.extent
        )

    def check_overlay(self, other: Mesh) -> None:
        if other.axes != self.mesh.axes:
            theirs = ", ".join("xyz"[axis] for axis in other.axes)
            raise InputError(
                f"{other.name} has the coordinates {theirs}, "
                f"but {self.mesh.name} has {', '.join(self.axes)}"
            )

    def boundary_size(self, facets: np.ndarray) -> float:
        masses = assemble(self.nodes.elements(self.order), Integral(mass_form, facets=facets))
        if not self.axisymmetric:
            return float(masses.sum())
        return float(
            2 * np.pi * masses.sum(axis=1) @ self.nodes.elements(self.order).positions[:, 0]
        )

    def is_own_file(self, path: Path) -> bool:
        return "file" in self._section and path.samefile(self._section.path("file"))

    def _check_time(self, case: Case) -> None:
        if "time" in case and not self.is_transient:
            raise InputError(f"{case.path}: [time] needs a `storage` in [equation], such as 1")
        if self.is_transient and "grid" in self._section:
            raise self._section.error(
                "grid", "a grid has no storage. Use box and cells for elements"
            )

    def _check_radii(self) -> None:
        least = self.mesh.points[:, 0].min()
        if self.mesh.dimension == 3:
            raise self._section.error("axisymmetric", "goes with a mesh in 1D or 2D")
        if least < -1e-9 * self.extent:
            raise self._section.error(
                "axisymmetric",
                f"the first coordinate is the radius, but is negative, down to {least:g}. Mesh "
                "only the half on one side of the axis",
            )

    def _build_grid(self) -> GridSpace:
        for key, neutral in {
            "order": 1,
            "refine": 0,
            "regions": None,
            "axisymmetric": False,
        }.items():
            if self._section.get(key, neutral) != neutral:
                raise self._section.error(key, "a grid has none. Use box and cells for elements")
        return grid_space(self._section.get("grid"))

    def _build_mesh(self, case: Case, graded_cells: int) -> Mesh:
        section = self._section
        if "file" in section:
            mesh = self.read_mesh(section.path("file"))
        elif "interval" in section:
            mesh = interval_mesh(case, graded_cells)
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
