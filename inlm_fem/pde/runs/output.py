"""The files of a finished reconstruction."""

import numpy as np

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.meshes.vtk_series import write_time_series
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.results import named_states
from inlm_fem.report.renderer import Renderer


def write_results(folder: RunFolder, found: Reconstruction, renderer: Renderer | None) -> list[str]:
    """The numbers first, and the report if there is a renderer. Returns notes for the user."""
    write_vtu(folder.file("result.vtu"), found.mesh, found.point_data, found.cell_data)
    folder.write_history(found.result.history)
    if columns := fit_columns(found):
        write_csv(folder.file("fit.csv"), columns)
    for name, times in found.times.items():
        curves = {"t": times, "value": found.values[name], "std": found.std.get(name)}
        known = {title: curve for title, curve in curves.items() if isinstance(curve, np.ndarray)}
        write_csv(folder.file(f"{name}.csv"), known)
    folder.write_summary(found.summary)
    if "survey" in found.summary.get("settings", {}):
        from inlm_fem.pde.survey.results import write_survey_files

        return write_survey_files(folder, found, renderer)
    notes = []
    if found._history:
        steps = ((t, named_states(states)) for t, states in found._history())
        notes = write_time_series(folder, found.mesh, steps)
    if renderer is None:
        return notes
    from inlm_fem.pde.report.page import write_pde_report

    return notes + write_pde_report(folder, found, renderer)


def fit_columns(found: Reconstruction) -> dict[str, np.ndarray | list[str]]:
    """Each row of the data's table in its order, with `measured`, `predicted` and `used`."""
    readings = found._readings
    if readings is None or readings.is_field:
        return {}
    columns: dict[str, np.ndarray | list[str]] = {}
    rows = np.arange(len(readings.values)) if readings.rows is None else readings.rows
    if readings.table is not None:
        columns |= readings.table.as_typed()
    elif readings.points is not None:
        columns |= dict(zip("xyz", readings.points.T, strict=False))
    count = len(rows) if readings.table is None else len(readings.table)

    def spread(values: np.ndarray, own: np.ndarray | slice = slice(None)) -> np.ndarray:
        column = np.full(count, np.nan)
        column[rows[own]] = values[own]
        return column

    ours = {"measured": spread(found.measured), "predicted": spread(found.predicted)}
    if readings.components is not None:  # a row has several readings; it shows their length first
        for name, values in {"measured": found.measured, "predicted": found.predicted}.items():
            ours[name] = spread(np.sqrt(np.bincount(rows, values**2))[rows])
            for component in np.unique(readings.components):
                axis = "xyz"[found.mesh.axes[component]]
                ours[f"{name}_u{axis}"] = spread(values, readings.components == component)
    ours["used"] = 1 * (np.bincount(rows, readings.is_used, count) > 0)
    # The user's own column of such a name stays, as when fit.csv is itself the data file.
    return {(f"{name} (data)" if name in ours else name): c for name, c in columns.items()} | ours
