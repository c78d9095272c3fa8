"""The section, and the pseudosections of the readings."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection, TriMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from inlm_fem.fem.space import point_volumes
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.refine import refine
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.survey.case import NAME, Setting
from inlm_fem.pde.survey.meshing import spacings
from inlm_fem.pde.survey.results import setting_of
from inlm_fem.pde.survey.survey import INFINITY, median_depths
from inlm_fem.report.figures import DPI, INK, log_ticks, place

_COLOURS = "turbo"
# The section starts to fade at the first coverage, and has gone at the second.
_CLEAR, _FADED = 0.8, 0.0
_SHOWN = 0.75  # of the section's depth
_SPECKS, _TRIANGLES = 0.002, 50_000
_WIDTH, _MOST_HEIGHT = 10.0, 5.5


def section_figure(found: Reconstruction) -> Figure:
    """The resistivity, and the truth and the standard deviation where there are such."""
    setting, fields, mesh = setting_of(found), found.point_data, found.mesh
    low, high = _window(found, setting)
    size = (high - low) * min(np.array([_WIDTH, _MOST_HEIGHT]) / (high - low))
    stretch = max(round(1.6 / size[1]), 1)
    is_shown = np.asarray(((mesh.points >= low) & (mesh.points <= high)).all(axis=1))
    scale = _log_scale(_range_of_the_seen(found, setting, is_shown))
    panels = {NAME: ("Resistivity (Ω m)", scale), "truth": ("Truth (Ω m)", scale)}
    if "std" in fields:
        spread = ScalarMappable(Normalize(0, np.nanmax(fields["std"][is_shown])), "magma")
        panels["std"] = "Standard deviation of the log", spread
    panels = {name: panel for name, panel in panels.items() if name in fields}
    figure, charts = _column(len(panels), size[0], size[1] * stretch)
    for (axes, bar), (name, (title, colours)) in zip(charts, panels.items(), strict=True):
        _paint(axes, mesh, fields[name], colours, fields["coverage"] if name == NAME else None)
        if colours is scale and not np.isnan(setting.known).all():
            is_known = ~np.isnan(setting.known)
            faces = scale.to_rgba(setting.known[is_known])
            outlines = mesh.points[mesh.corners[is_known]]
            axes.add_collection(PolyCollection(list(outlines), color=faces, linewidth=0.3))
        axes.plot(*setting.site.positions.T, "o", c=INK, ms=2.5, mew=0)
        vertical = "y (m)" if setting.site.is_closed else "z (m)"
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel=vertical)
        axes.set_title(title + f", stretched {stretch} times in height" * (stretch > 1), loc="left")
        _colour_bar(bar, colours)
    return figure


def pseudosection_figure(found: Reconstruction) -> Figure:
    """Measured and predicted apparent resistivities, and how they differ."""
    setting = setting_of(found)
    (x, y), labels = _places(setting)
    scale = _log_scale(np.quantile(found.measured, [0.005, 0.995]))
    misfits = 100 * (found.predicted / found.measured - 1)
    reach = max(np.quantile(np.abs(misfits), 0.99), 0.1)
    panels = [
        ("Measured apparent resistivity (Ω m)", found.measured, scale),
        ("Predicted apparent resistivity (Ω m)", found.predicted, scale),
        ("Misfit (%)", misfits, ScalarMappable(Normalize(-reach, reach), "coolwarm")),
    ]
    figure, charts = _column(3, _WIDTH, 2.0)
    size = float(np.clip(72**2 * _WIDTH * 2.0 / len(x) / 2, 4, 150))
    for (axes, bar), (title, values, colours) in zip(charts, panels, strict=True):
        axes.scatter(x, y, size, colours.to_rgba(values), marker="s", linewidths=0)
        axes.set(xlabel=labels[0], ylabel=labels[1], ymargin=0.08, xmargin=0.02)
        axes.invert_yaxis()
        axes.set_title(title, loc="left")
        _colour_bar(bar, colours)
    return figure


def _window(found: Reconstruction, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    site, points = setting.site, found.mesh.points
    margin = np.median(spacings(site.positions))
    if site.is_closed:
        return points.min(axis=0) - margin / 3, points.max(axis=0) + margin / 3
    sideways = site.depth / 4 if site.has_boreholes else margin
    low = site.positions.min(axis=0) - [sideways, _SHOWN * site.depth]
    high = site.positions.max(axis=0) + sideways
    top = points[(points[:, 0] >= low[0]) & (points[:, 0] <= high[0]), 1].max()
    return np.maximum(low, points.min(axis=0)), np.array([high[0], top + 0.04 * (top - low[1])])


def _places(setting: Setting) -> tuple[np.ndarray, tuple[str, str]]:
    """Where each reading is drawn: on a profile, under its midpoint at its median depth."""
    site, electrodes = setting.site, setting.electrodes
    is_near = (electrodes != INFINITY).reshape(-1, 2, 2)
    if site.is_closed or site.has_boreholes or site.mesh.dimension == 3:
        fed, read = electrodes.reshape(-1, 2, 2).max(axis=2).T + 1
        labels = "current electrode", "potential electrode"
        places = np.array([fed, read], dtype=float)
    else:
        along = np.average(site.positions[electrodes, 0].reshape(-1, 2, 2), 2, is_near)
        places = np.array([along.mean(axis=1), median_depths(site.positions, electrodes)])
        labels = "x (m)", "pseudo-depth (m)"
    return places, labels


def _column(count: int, width: float, height: float) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """Charts below each other, each with room for its colour bar."""
    width, pitch = max(width, 3.0), height + 0.9
    figure = Figure(figsize=(width + 1.9, count * pitch), dpi=DPI)
    bottoms = 0.55 + pitch * np.arange(count)[::-1]
    return figure, [
        (place(figure, 0.85, b, width, height), place(figure, width + 1.0, b, 0.16, height))
        for b in bottoms
    ]


def _log_scale(values: np.ndarray) -> ScalarMappable:
    """It spans a factor of at least 1.5, so that a uniform ground looks uniform."""
    low, high = values.min(), values.max()
    room = np.sqrt(max(1.5 * low / high, 1))
    return ScalarMappable(LogNorm(low / room, high * room), _COLOURS)


def _range_of_the_seen(found: Reconstruction, setting: Setting, is_shown: np.ndarray) -> np.ndarray:
    """Of the resistivity that has not faded away, but for specks; and the first known one."""
    values, coverage = found.point_data[NAME], found.point_data["coverage"]
    seen = np.flatnonzero(is_shown & (coverage >= min(_FADED, np.nanmedian(coverage[is_shown]))))
    seen = seen[np.argsort(values[seen])]
    areas = np.cumsum(point_volumes(found.mesh)[seen])
    ends = np.interp([_SPECKS, 1 - _SPECKS], areas / areas[-1], values[seen])
    return np.r_[ends, setting.known[~np.isnan(setting.known)][:1]]


def _paint(
    axes: Axes, mesh: Mesh, values: np.ndarray, scale: ScalarMappable, coverage: np.ndarray | None
) -> None:
    """Colours blend within a triangle, so the mesh is cut into small ones."""
    is_sought = np.isfinite(values)
    fields = {
        "share": np.ma.getdata(scale.norm(np.where(is_sought, values, 1))),
        "coverage": np.full(len(values), _CLEAR) if coverage is None else np.nan_to_num(coverage),
    }
    cells = {"sought": 1.0 * is_sought[mesh.corners].all(axis=1)}
    times = int(np.log(max(_TRIANGLES / len(mesh.cells), 1)) / np.log(4))
    fine = refine(replace(mesh, point_data=fields, cell_data=cells), times)
    corners = fine.corners[fine.cell_data["sought"] > 0]
    triangles = np.vstack([corners[:, [0, i, i + 1]] for i in range(1, corners.shape[1] - 1)])
    strength = np.interp(fine.point_data["coverage"], [_FADED, _CLEAR], [0.1, 1])[:, None]
    colours = 1 - strength * (1 - scale.cmap(fine.point_data["share"]))
    x, z = fine.points.T
    axes.add_collection(TriMesh(Triangulation(x, z, triangles), facecolors=colours))


def _colour_bar(bar: Axes, scale: ScalarMappable) -> None:
    bar.figure.colorbar(scale, cax=bar)
    if isinstance(scale.norm, LogNorm):
        log_ticks(bar.yaxis, *scale.get_clim())
