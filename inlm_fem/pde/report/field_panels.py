"""Which panels `reconstruction.png` shows, in 2D and in 3D."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.report.sheet import INCLUSION_SCALE, ColourScale, Panel
from inlm_fem.report.surfaces import Field
from inlm_fem.report.views import Views

_MOST_SENSORS_ON_A_FIELD = 300  # More would hide it, and get a panel of their own.
_MOST_SENSORS_DRAWN = 20_000


@dataclass(frozen=True)
class _Shown:
    title: str
    field: Field
    scale: ColourScale


def reconstruction_panels(reconstruction: Reconstruction) -> list[list[Panel]]:
    shown = _fields_to_show(reconstruction)
    sensors = reconstruction.sensors
    if sensors is not None:
        sensors = np.unique(sensors, axis=0)  # Experiments often share them.
    if reconstruction.mesh.dimension == 2:
        return _in_the_plane(Views(reconstruction.mesh, area=12.5), shown, sensors)
    shown.pop("difference", None)
    shown.pop("state", None)
    return _in_space(Views(reconstruction.mesh, area=6), shown, sensors)


def _fields_to_show(reconstruction: Reconstruction) -> dict[str, _Shown]:
    fields = {name: Field(values) for name, values in reconstruction.point_data.items()}
    fields |= {name: Field(values, True) for name, values in reconstruction.cell_data.items()}
    log = reconstruction.log
    found, truth = fields["coefficient"], fields.get("truth")
    common = ColourScale.spanning(*(field.values for field in (found, truth) if field), log=log)
    shown = {"coefficient": _Shown(f"Reconstructed {reconstruction.unknown}", found, common)}
    if truth:
        shown["truth"] = _Shown("Truth", truth, common)
    if std := fields.get("std"):
        scale = ColourScale.spanning(std.values, colour_map="magma")
        shown["std"] = _Shown("Standard deviation" + " of the log" * log, std, scale)
    if inclusion := fields.get("inclusion"):
        shown["inclusion"] = _Shown("Inclusions", inclusion, INCLUSION_SCALE)
    if truth and truth.on_cells == found.on_cells:
        gap = np.log(found.values / truth.values) if log else found.values - truth.values
        title = "Error of the log" if log else "Error"
        shown["difference"] = _Shown(title, Field(gap, found.on_cells), ColourScale.about_zero(gap))
    if len(shown) == 1 and (state := fields.get("state")):
        scale = ColourScale.spanning(state.values, colour_map="cividis")
        shown["state"] = _Shown("State u", state, scale)
    return shown


def _in_the_plane(
    views: Views, shown: dict[str, _Shown], sensors: np.ndarray | None
) -> list[list[Panel]]:
    panels = {key: views.plane(item.title, item.field, item.scale) for key, item in shown.items()}
    if sensors is not None and len(sensors) > _MOST_SENSORS_ON_A_FIELD:
        panels["sensors"] = views.plane(f"{len(sensors):,} sensors", None, None)
        panels["sensors"].sensors = _thinned(sensors, _MOST_SENSORS_DRAWN)
    else:
        for key in panels.keys() & {"coefficient", "std"}:
            panels[key].sensors = sensors
    ordered = list(panels.values())
    most_in_a_row = int(np.clip(17.5 // ordered[0].full_width, 1, 6))
    row_count = -(-len(ordered) // most_in_a_row)
    columns = -(-len(ordered) // row_count)
    return [ordered[start : start + columns] for start in range(0, len(ordered), columns)]


def _in_space(
    views: Views, shown: dict[str, _Shown], sensors: np.ndarray | None
) -> list[list[Panel]]:
    """For each field, slices through the reconstruction's strongest feature, and isosurfaces."""
    centre, levels = _features(views, shown["coefficient"])
    if sensors is not None:
        sensors = _thinned(sensors, 2000)
    rows = []
    for key, item in shown.items():
        name = {"coefficient": "Result", "std": "Std"}.get(key, item.title)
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
        rows.append(row)
    return rows


def _features(views: Views, item: _Shown) -> tuple[np.ndarray, list[float]]:
    """Where the field is farthest from its background, and the levels half-way to its extremes."""
    mesh, field = views.mesh, item.field
    values = np.nan_to_num(np.log(field.values) if item.scale.log else field.values)
    background = np.median(values)
    extremes = np.array([values.min(), values.max()]) - background
    levels = background + extremes[np.abs(extremes) > 0.4 * np.abs(extremes).max()] / 2
    places = mesh.cell_centres if field.on_cells else mesh.points
    # Of equal values, as in a region, the middle one. A slice along the hull would show nothing.
    distance = np.abs(values - background)
    strongest = places[distance == distance.max()]
    peak = strongest[np.linalg.norm(strongest - strongest.mean(axis=0), axis=1).argmin()]
    margin = 0.03 * (views.high - views.low)
    centre = peak.clip(views.low + margin, views.high - margin)
    return centre, (np.exp(levels) if item.scale.log else levels).tolist()


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points if len(points) <= most else np.random.default_rng(0).permutation(points)[:most]
