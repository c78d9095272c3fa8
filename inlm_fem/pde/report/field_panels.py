"""Painted panels of the unknown fields, in 2D and in 3D."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.fields import FoundField, axis_names, found_fields, on_mesh
from inlm_fem.report.scene import Field
from inlm_fem.report.tiles import INCLUSION_SCALE, ColourScale, Tile, in_rows
from inlm_fem.report.views import Views

MOST_SENSORS_ON_A_FIELD = 300  # More would hide it.


@dataclass(frozen=True)
class _Shown:
    title: str
    field: Field
    scale: ColourScale


def reconstruction_panels(reconstruction: Reconstruction) -> list[list[Tile]]:
    """Of each field that is no curve."""
    dimension, rows = reconstruction.mesh.dimension, []
    fields = [f for f in found_fields(reconstruction) if not is_curve(f, dimension)]
    if not fields:
        return []
    views, sensors = views_of(reconstruction), distinct_sensors(reconstruction)
    for field in fields:
        inclusion = on_mesh(reconstruction, "inclusion") if field is fields[0] else None
        shown = _to_show(field, inclusion)
        if dimension == 2:
            rows += _in_the_plane(views, shown, sensors)
        elif field.facets is not None:
            rows += _on_a_boundary(views, shown, field.facets)
        else:
            rows += _in_space(views, shown, field.name if len(fields) > 1 else "", sensors)
    return rows


def is_curve(field: FoundField, dimension: int) -> bool:
    return field.times is not None or dimension - (field.facets is not None) <= 1


def views_of(
    reconstruction: Reconstruction, mesh: Mesh | None = None, is_alone: bool = False
) -> Views:
    """A mesh that only reaches far to keep its edge away is shown around the sensors."""
    mesh, sensors = mesh or reconstruction.mesh, reconstruction.sensors
    views = Views(mesh, area=12.5 if mesh.dimension == 2 or is_alone else 6)
    views.names = axis_names(reconstruction)
    if mesh.dimension == 2 and sensors is not None and len(sensors) > 1:
        reach = 0.75 * np.ptp(sensors, axis=0).max()
        low = np.maximum(sensors.min(axis=0) - reach, views.low)
        high = np.minimum(sensors.max(axis=0) + reach, views.high)
        if np.prod(high - low) < 0.05 * np.prod(views.high - views.low):
            is_near = ((mesh.points >= low) & (mesh.points <= high)).all(axis=1)
            views.low, views.high = (low, high) if is_near.mean() > 0.2 else (views.low, views.high)
    return views


def distinct_sensors(reconstruction: Reconstruction) -> np.ndarray | None:
    sensors = reconstruction.sensors
    return None if sensors is None else np.unique(sensors, axis=0)


def _to_show(field: FoundField, inclusion: Field | None) -> dict[str, _Shown]:
    found, truth, log = field.found, field.truth, field.log
    common = ColourScale.spanning(*(each.values for each in (found, truth) if each), log=log)
    shown = {"coefficient": _Shown(f"Reconstructed {field.name}", found, common)}
    if truth:
        shown["truth"] = _Shown("Truth", truth, common)
    if field.std:
        scale = ColourScale.spanning(field.std.values, colour_map="magma")
        shown["std"] = _Shown("Standard deviation" + " of the log" * log, field.std, scale)
    if inclusion:
        shown["inclusion"] = _Shown("Inclusions", inclusion, INCLUSION_SCALE)
    if truth and truth.on_cells == found.on_cells:
        gap = np.log(found.values / truth.values) if log else found.values - truth.values
        title = "Error of the log" if log else "Error"
        shown["difference"] = _Shown(title, Field(gap, found.on_cells), ColourScale.about_zero(gap))
    return shown


def _in_the_plane(
    views: Views, shown: dict[str, _Shown], sensors: np.ndarray | None
) -> list[list[Tile]]:
    panels = {key: views.plane(item.title, item.field, item.scale) for key, item in shown.items()}
    if sensors is not None and len(sensors) <= MOST_SENSORS_ON_A_FIELD:
        for key in panels.keys() & {"coefficient", "std"}:
            panels[key].sensors = sensors
    return in_rows(list(panels.values()))


def _on_a_boundary(views: Views, shown: dict[str, _Shown], facets: np.ndarray) -> list[list[Tile]]:
    return in_rows([views.skin(s.title, s.field.values, s.scale, facets) for s in shown.values()])


def _in_space(
    views: Views, shown: dict[str, _Shown], own_name: str, sensors: np.ndarray | None
) -> list[list[Tile]]:
    """For each field, slices through the reconstruction's strongest feature, and isosurfaces."""
    centre, levels = _features(views, shown["coefficient"])
    if sensors is not None:
        sensors = _thinned(sensors, 2000)
    shown.pop("difference", None)
    rows: list[list[Tile]] = []
    for key, item in shown.items():
        name = {"coefficient": own_name or "Result", "std": "Std"}.get(key, item.title)
        row = [views.slice(name, item.field, item.scale, axis, centre[axis]) for axis in (2, 1, 0)]
        if key == "std":
            title = "" if sensors is None else "Sensors"
            row.append(views.space(title, item.field, item.scale, [], sensors))
        elif key == "inclusion":
            row.append(views.space("Inclusions", item.field, item.scale, [-0.51, 0.51]))
        else:
            title = "Isosurface at " + " and ".join(f"{level:.3g}" for level in levels)
            dots = sensors if key == "coefficient" and "std" not in shown else None
            row.append(views.space(title if levels else "", item.field, item.scale, levels, dots))
        rows.append(list(row))
    return rows


def _features(views: Views, item: _Shown) -> tuple[np.ndarray, list[float]]:
    """Where the field is farthest from its background, and the levels half-way to its extremes."""
    mesh, field = views.mesh, item.field
    values = np.log(field.values) if item.scale.log else field.values
    background = np.nanmedian(values)
    values = np.where(np.isfinite(values), values, background)
    extremes = np.array([values.min(), values.max()]) - background
    levels = background + extremes[np.abs(extremes) > 0.4 * np.abs(extremes).max()] / 2
    places = mesh.cell_centres if field.on_cells else mesh.points
    # Of equal values, as in a region, the middle one. A slice along the hull would show nothing.
    distance = np.abs(values - background)
    strongest = places[(distance == distance.max()) & ~np.isnan(field.values)]
    peak = strongest[np.linalg.norm(strongest - strongest.mean(axis=0), axis=1).argmin()]
    inside = places[~np.isnan(field.values)]
    low, high = (views.low, views.high) if field.on_cells else (inside.min(0), inside.max(0))
    centre = peak.clip(low + 0.03 * (high - low), high - 0.03 * (high - low))
    return centre, (np.exp(levels) if item.scale.log else levels).tolist()


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points if len(points) <= most else np.random.default_rng(0).permutation(points)[:most]
