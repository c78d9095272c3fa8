"""The ground of a case with ``[survey]``: meshed from its electrodes, or the user's ``[mesh]``."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from inlm_fem.fem.fields import Known
from inlm_fem.meshes.locate import OutsideMesh, locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.pde.survey.formats.known import read_survey
from inlm_fem.pde.survey.ground import Ground
from inlm_fem.pde.survey.layout import find_layout
from inlm_fem.pde.survey.meshing import spacings
from inlm_fem.pde.survey.noise import faulty_arrays
from inlm_fem.pde.survey.site import Site, given_site, made_site, wavenumbers_for
from inlm_fem.pde.survey.survey import INFINITY, half_space
from inlm_fem.support.errors import InputError

_TABLES = ("survey", "mesh", "prior", "data", "solver", "output", "constants")
_DATA_KEYS = ("hold_out", "outliers", "missing", "sheet")
_MOST_ELECTRODES = 2000


class SurveyDomain(Domain):
    """`mesh` is the section whose resistivity is sought, and `site.mesh` the whole ground."""

    def __init__(self, case: Case) -> None:
        _refuse_what_would_be_ignored(case)
        self._case, self._options, data = case, case.section("survey"), case.section("data")
        survey = read_survey(self._options.path("file"), data.get("missing"), data.get("sheet"))
        if not 1 < len(survey.positions) <= _MOST_ELECTRODES:
            raise InputError(
                f"{survey.name}: a survey has from 2 to {_MOST_ELECTRODES:,} electrodes, "
                f"not {len(survey.positions):,}"
            )
        # An electrode may be listed twice, as where two cables meet.
        _, first, back = np.unique(survey.positions, axis=0, return_index=True, return_inverse=True)
        numbers = np.r_[np.argsort(np.argsort(first))[back.ravel()], INFINITY]
        positions, electrodes = survey.positions[np.sort(first)], numbers[survey.electrodes]
        self.survey = replace(survey, positions=positions, electrodes=electrodes)
        self.faults = faulty_arrays(self.survey)
        self.is_sound = ~np.any([*self.faults.values()], axis=0)
        if not self.is_sound.any():
            reason = next(reason for reason, is_bad in self.faults.items() if is_bad[0])
            raise InputError(f"{survey.name}: no reading can be used, as they {reason}")
        super().__init__(case)
        self.notes[:0] = survey.notes

    @cached_property
    def known(self) -> np.ndarray:
        """The resistivity of each cell of the ground; NaN where it is sought."""
        known = np.full(len(self.site.mesh.cells), np.nan)
        with self._options.blame("known"):
            for region, value in self._options.get("known", {}).items():
                known[self.site.mesh.region(region)] = value
        return known

    def ground(self, site: Site, precision: float = 1.0) -> Ground:
        return Ground(
            site.mesh,
            site.positions,
            site.far,
            wavenumbers_for(site, self.survey.electrodes[self.is_sound], precision),
            self._section.get("order", 2),
            self._case.section("solver").get("linear_solver", "auto"),
        )

    def rows(self, chosen: np.ndarray | slice = slice(None)) -> ElectrodeRows:
        count = len(self.survey.positions) + 1
        electrodes = self.survey.electrodes[chosen] % count
        return ElectrodeRows(electrodes, np.ones(len(electrodes)), count)

    def resistances(self, ground: Ground, resistivity: Known) -> np.ndarray:
        """What each row of the file would read."""
        samples = [term.assembler.points.sample(resistivity) for term in ground.terms]
        if (least := min(each.min() for each in samples)) <= 0:
            raise InputError(f"a resistivity must be positive, but reaches {least:g}")
        resistances, rows = (
            ground.resistances(ground.potentials([1 / s for s in samples])),
            self.rows(),
        )
        return rows.selection @ resistances[tuple(rows.pairs)]

    def uniform(self, ground: Ground) -> np.ndarray:
        """1 / k of each row: by the closed form under a flat surface, and else by the mesh."""
        if self.site.level is None:
            return self.resistances(ground, 1.0)
        return half_space(self.site.positions, self.survey.electrodes, self.site.level)

    def _build_mesh(self, case: Case, graded_cells: int) -> Mesh:
        electrodes, options = self.survey.electrodes[self.is_sound], self._options
        if "mesh" in case:
            self.site = self._in_own_mesh(super()._build_mesh(case, graded_cells), electrodes)
            return self.site.section
        try:
            _check_apart(self.survey.positions)
            layout = find_layout(
                self.survey.positions,
                self.survey.surface,
                options.get("shape"),
                options.get("surface"),
            )
            _check_apart(layout.positions)
            self.site = made_site(layout, electrodes, options.get("depth"))
        except InputError as error:
            raise InputError(f"{self.survey.name}: {error}") from None
        self.notes += layout.notes
        self._check_poles(self.site.far, electrodes)
        return self.site.section

    def _in_own_mesh(self, mesh: Mesh, electrodes: np.ndarray) -> Site:
        positions, options = self.survey.positions, self._options
        if mesh.dimension == 1:
            raise InputError(f"{mesh.name}: a survey needs a mesh in 2D or 3D")
        if positions.shape[1] < mesh.dimension:
            positions = np.insert(positions, 1, 0, axis=1)
        elif positions.shape[1] > mesh.dimension:
            if not (np.ptp(positions[:, 1:], axis=0) == 0).any():
                raise InputError(f"{self.survey.name}: has x, y and z, but {mesh.name} is flat")
            positions = positions[:, [0, 1 if np.ptp(positions[:, 1]) else 2]]
        try:
            locate(mesh, positions)
        except OutsideMesh as outside:
            raise InputError(f"{self.survey.name}: an electrode is misplaced. {outside}") from None
        with options.blame("far"):
            far = mesh.boundary(options.get("far")) if "far" in options else None
        self._check_poles(far, electrodes)
        return given_site(mesh, far, positions, electrodes)

    def _check_poles(self, far: np.ndarray | None, electrodes: np.ndarray) -> None:
        if far is None and (electrodes == INFINITY).any():
            raise InputError(
                f"{self.survey.name}: has electrodes at infinity, but the body is closed. "
                "With a mesh of your own, survey.far names the boundaries where the ground goes on"
            )


def _check_apart(positions: np.ndarray) -> None:
    gaps, extent = spacings(positions), np.ptp(positions, axis=0).max()
    if not gaps.min() > 1e-6 * extent or not 1e-6 < extent < 1e7:
        place = ", ".join(f"{value:g}" for value in positions[gaps.argmin()])
        raise InputError(
            f"the electrodes span {extent:g} m, and the one at ({place}) is {gaps.min():g} m from "
            "the next. Check the positions; one at infinity has the number 0, or an empty place"
        )


def _refuse_what_would_be_ignored(case: Case) -> None:
    options = case.section("survey")
    for table in case.tables.keys() - _TABLES:
        raise case.section("").error(table, "does not go with [survey]")
    for key in case.section("data").values.keys() - _DATA_KEYS:
        raise case.section("data").error(key, "does not go with [survey]")
    for key in case.section("mesh").values.keys() & {"grid", "interval", "axisymmetric"}:
        raise case.section("mesh").error(key, "does not go with [survey]")
    if "bounds" in case.section("solver"):
        raise case.section("solver").error("bounds", "give survey.lower and survey.upper instead")
    if "mesh" in case:
        for key in options.values.keys() & {"shape", "surface", "depth"}:
            raise options.error(key, "does not go with a [mesh] of your own")
    else:
        for key in options.values.keys() & {"known", "far"}:
            raise options.error(key, "names parts of a [mesh] of your own, and there is none")
