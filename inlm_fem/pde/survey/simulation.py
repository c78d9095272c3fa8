"""The readings that ``survey.truth`` gives, on a finer mesh than that of the inversion."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.fem.fields import CellValues, NodeValues, in_cells
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.refine import refine
from inlm_fem.pde.case.fields import FieldReader
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.runs.simulate import Simulation
from inlm_fem.pde.survey.domain import SurveyDomain
from inlm_fem.pde.survey.formats.unified import write_unified

_FEW_CELLS = 2000
_PRECISION = 3  # of the wavenumbers, over that of the inversion


def simulate_survey(case: Case, noise: float, random: np.random.Generator) -> Simulation:
    """`noise` is each reading's relative error."""
    section = case.section("survey")
    if "truth" not in section:
        raise section.error("truth", "to simulate, the case needs this value")
    domain = SurveyDomain(case)
    site, truth = domain.site, FieldReader(domain).known(section, "truth")
    if "mesh" not in case and site.mesh.dimension == 2:  # A user has mesh.refine.
        mesh = refine(site.mesh, 2 if len(site.mesh.cells) < _FEW_CELLS else 1)
        site = replace(site, mesh=mesh, far=mesh.boundaries.get("far"))
    if isinstance(truth, NodeValues | CellValues) and "mesh" not in case:
        raise section.error("truth", "give a number or a formula, or a [mesh] of your own")
    if not np.isnan(domain.known).all():
        cells = in_cells(truth, site.mesh)
        truth = CellValues(np.where(np.isnan(domain.known), cells, domain.known))
    with threadpool_limits(1), section.blame("truth"):
        exact = domain.resistances(domain.ground(site, _PRECISION), truth)[domain.is_sound]
        uniform = domain.uniform(domain.ground(domain.site))[domain.is_sound]
    resistances = exact * np.exp(noise * random.standard_normal(len(exact)))
    columns = dict(zip("abmn", domain.survey.electrodes[domain.is_sound].T + 1, strict=True))
    with np.errstate(all="ignore"):
        columns |= {"r": resistances, "rhoa": np.where(uniform, resistances / uniform, np.nan)}
    if noise:
        columns["err"] = np.full(len(exact), noise)

    def write(folder: RunFolder) -> Path:
        write_unified(path := folder.file("simulated.dat"), domain.survey, columns)
        return path

    return Simulation(columns, None, domain.notes, write)
