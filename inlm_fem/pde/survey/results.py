"""A survey's result in a geophysicist's terms."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.pde.inverse import InverseProblem, Selection
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.survey.case import NAME, Setting, SurveyReadings
from inlm_fem.pde.survey.meshing import spacings
from inlm_fem.pde.survey.model import SurveyModel
from inlm_fem.report.renderer import Renderer


def setting_of(found: Reconstruction) -> Setting:
    readings = found._readings
    assert isinstance(readings, SurveyReadings)
    assert readings.setting
    return readings.setting


def in_survey_terms(found: Reconstruction, problem: InverseProblem) -> Reconstruction:
    """With apparent resistivities in place of their logarithms, and with the coverage."""
    setting, readings = setting_of(found), found._readings
    assert readings
    assert readings.sigma is not None
    misses, used = found.predicted - found.measured, readings.is_used
    errors = readings.sigma * np.sqrt(max(found.summary["chi2"], 1))
    coverage = _coverage(problem, found.result.x, setting, used / errors)
    summary = found.summary | {
        "title": f"Resistivity from {len(setting.site.positions):,} electrodes",
        "electrodes": len(setting.site.positions),
        "relative_rms": float(np.sqrt(np.mean(np.expm1(misses[used]) ** 2))),
        "unusable": setting.set_aside,
    }
    measured = np.exp(found.measured)
    return replace(
        found,
        point_data=found.point_data | {"coverage": problem.space.on_mesh(coverage).values},
        measured=measured,
        predicted=np.exp(found.predicted),
        sigma=readings.sigma * measured,
        summary=summary,
    )


def _coverage(
    problem: InverseProblem, x: np.ndarray, setting: Setting, weights: np.ndarray
) -> np.ndarray:
    """log10 of the standard errors by which the readings show a body that is e times as resistive.

    The body is half as wide as it is far from the electrodes.
    """
    model, space, positions = problem.model, problem.space, setting.site.positions
    model = model.model if isinstance(model, Selection) else model
    assert isinstance(model, SurveyModel)
    matrix = model.sensitivities(x[: space.size])
    sizes = np.sqrt(np.einsum("ij,ij,i->j", matrix, matrix, weights.astype(matrix.dtype) ** 2))
    widths = (KDTree(positions).query(space.points)[0] + np.median(spacings(positions))) / 2
    coverage = np.log10(sizes / space.volumes * widths**space.dimension + 1e-30)
    # A value at the section's edge stands for all the ground beyond it, so its neighbour speaks.
    is_edge = np.bincount(setting.site.owners)[: space.size] > 1
    inner = np.flatnonzero(~is_edge)
    coverage[is_edge] = coverage[inner[KDTree(space.points[inner]).query(space.points[is_edge])[1]]]
    return coverage


def write_survey_files(
    folder: RunFolder, found: Reconstruction, renderer: Renderer | None
) -> list[str]:
    """The table, and the report if there is a renderer. Returns notes for the user."""
    _write_table(folder, found)
    if renderer is None:
        return []
    from inlm_fem.pde.survey.report import write_survey_report

    return write_survey_report(folder, found, renderer)


def _write_table(folder: RunFolder, found: Reconstruction) -> None:
    """A row for each node whose resistivity was sought."""
    mesh, fields = found.mesh, found.point_data
    columns = dict(zip(("xyz"[axis] for axis in mesh.axes), mesh.points.T, strict=True))
    if mesh.dimension == 2 and not setting_of(found).site.is_closed:
        columns = dict(zip("xz", mesh.points.T, strict=True))
    columns |= {name: fields[name] for name in (NAME, "coverage", "std") if name in fields}
    is_sought = np.isfinite(fields[NAME])
    write_csv(folder.file(f"{NAME}.csv"), {name: c[is_sought] for name, c in columns.items()})
