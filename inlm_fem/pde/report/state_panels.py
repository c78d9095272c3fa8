"""Painted panels of the state, the deformed body and the residuals, in 2D and in 3D."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.field_panels import MOST_SENSORS_ON_A_FIELD, distinct_sensors, views_of
from inlm_fem.pde.report.fields import experiment_names
from inlm_fem.pde.report.readings import Comparison
from inlm_fem.report.charts import SET_ASIDE, some
from inlm_fem.report.figures import GREY, INK
from inlm_fem.report.scene import Field
from inlm_fem.report.tiles import ColourScale, Panel, Trace

_DEFORMATION = 0.08  # The largest displacement is drawn as this share of the body's size.


def is_elastic(reconstruction: Reconstruction) -> bool:
    return "elasticity" in reconstruction.summary.get("settings", {})


def state_panel(reconstruction: Reconstruction) -> Panel:
    """Of the first experiment. A vector is shown by its length."""
    if is_elastic(reconstruction):
        return _deformed(reconstruction)
    state, views = reconstruction.point_data["state"], views_of(reconstruction, is_alone=True)
    title = "State u" if state.ndim == 1 else "Length of u"
    title += " at the last reading" * bool(reconstruction._history) + _of_first(reconstruction)
    values = state if state.ndim == 1 else np.linalg.norm(state, axis=1)
    scale, sensors = (
        ColourScale.spanning(values, colour_map="cividis"),
        distinct_sensors(reconstruction),
    )
    if sensors is not None and len(sensors) > MOST_SENSORS_ON_A_FIELD:
        sensors = None
    if views.mesh.dimension == 3:
        return views.skin(title, values, scale, sensors=sensors)
    return replace(views.plane(title, Field(values), scale), sensors=sensors)


def residual_maps(fit: Comparison) -> list[Panel]:
    """In 2D: the first experiment's sensors in the colours of their residuals, by component."""
    found, readings = fit.found, fit.readings
    if found.mesh.dimension != 2 or readings.points is None or readings.times is not None:
        return []
    is_shown = (fit.experiment == fit.experiment[0]) & ~fit.is_inflow
    is_kept = is_shown & (fit.parts != SET_ASIDE)
    if readings.is_field or not is_kept.any():
        return []
    views, panels = views_of(found), []
    scale = ColourScale.about_zero(np.quantile(np.abs(fit.residuals[is_kept]), [0.99]))
    components = (
        np.zeros(len(is_shown), int) if readings.components is None else readings.components
    )
    for component in np.unique(components[is_kept]):
        of = "" if readings.components is None else f" of {fit.component(component)}"
        title = f"Residuals{of}" + " / σ" * (found.sigma is not None) + _of_first(found)
        is_own = components == component
        rows = some(is_kept & is_own, fit.residuals)
        panel = views.plane(title, None, scale)
        panel.sensors, panel.sensor_values = readings.points[rows], fit.residuals[rows]
        x, y = readings.points[some(is_shown & is_own & ~is_kept, fit.residuals)].T
        panel.traces = [Trace(x, y, "crosses", INK)]
        panels.append(panel)
    return panels


def _deformed(reconstruction: Reconstruction) -> Panel:
    mesh, state = reconstruction.mesh, reconstruction.point_data["state"]
    moves = state[:, list(mesh.axes)] if state.shape[1] == 3 else state
    is_free = "rigid_motion" in reconstruction.summary
    if is_free:
        moves = _without_rigid_motion(mesh.points, moves)
    lengths = np.linalg.norm(moves, axis=1)
    size = np.ptp(mesh.points, axis=0).max()
    factor = float(f"{_DEFORMATION * size / (lengths.max() or size):.1g}")
    views = views_of(
        reconstruction, replace(mesh, points=mesh.points + factor * moves), is_alone=True
    )
    title = f"Deformed × {factor:g}, with |u|" + _of_first(reconstruction)
    scale = ColourScale.spanning(lengths, colour_map="cividis")
    if mesh.dimension == 3:
        return views.skin(title, lengths, scale)
    views.low = np.minimum(views.low, mesh.points.min(axis=0)) - 0.02 * size
    views.high = np.maximum(views.high, mesh.points.max(axis=0)) + 0.02 * size
    edges = mesh.points[mesh.exterior_facets]
    x, y = np.concatenate([edges, edges[:, :1] * np.nan], axis=1).reshape(-1, 2).T
    return replace(views.plane(title, Field(lengths), scale), traces=[Trace(x, y, "line", GREY)])


def _without_rigid_motion(points: np.ndarray, moves: np.ndarray) -> np.ndarray:
    arms, moves = points - points.mean(axis=0), moves - moves.mean(axis=0)
    unit = np.eye(points.shape[1])
    spins = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(unit, 2)]
    turns = np.column_stack([(arms @ spin).ravel() for spin in spins])
    angles = np.linalg.lstsq(turns, moves.ravel(), rcond=None)[0]
    return moves - (turns @ angles).reshape(moves.shape)


def _of_first(reconstruction: Reconstruction) -> str:
    names, readings = experiment_names(reconstruction), reconstruction._readings
    first = 0 if readings is None or readings.experiment is None else readings.experiment[0]
    return f": {names[first]}" if names else ""
