"""A figure of painted panels, with axes, colour bars and sensors around and on top of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from inlm_fem.report.figures import BLUE, DPI, GREY, INK, RED, log_ticks, place
from inlm_fem.report.scene import Scene
from inlm_fem.report.surfaces import Field

# Margins around a panel, in inches.
_LEFT, _BELOW, _ABOVE, _RIGHT, _BAR, _BAR_LABELS = 0.72, 0.5, 0.36, 0.12, 0.13, 0.76
_INCLUSIONS = {"below": BLUE, "none": "#e9ecf1", "above": RED}


@dataclass(frozen=True)
class ColourScale:
    low: float
    high: float
    colour_map: str = "viridis"
    log: bool = False

    @classmethod
    def spanning(
        cls, *arrays: np.ndarray, colour_map: str = "viridis", log: bool = False
    ) -> "ColourScale":
        values = np.concatenate(arrays)
        values = values[np.isfinite(values) & ((values > 0) | (not log))]
        low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
        if high - low <= 1e-9 * abs(high):
            margin = 0.1 * abs(high) or 1.0
            low, high = low - margin, high + margin
        return cls(low, high, colour_map, log)

    @classmethod
    def about_zero(cls, *arrays: np.ndarray) -> "ColourScale":
        return cls.spanning(*arrays, *(-array for array in arrays), colour_map="coolwarm")

    def shares(self, field: Field) -> Field:
        """The field as positions along the scale, from 0 to 1."""
        along: Any = np.log if self.log else np.asarray
        shares = (along(field.values) - along(self.low)) / (along(self.high) - along(self.low))
        return Field(np.nan_to_num(shares).clip(0, 1).astype(np.float32), field.on_cells)

    @property
    def table(self) -> np.ndarray:
        if self is INCLUSION_SCALE:
            return colors.to_rgba_array(list(_INCLUSIONS.values()))[:, :3]
        return matplotlib.colormaps[self.colour_map](np.linspace(0, 1, 256))[:, :3]


INCLUSION_SCALE = ColourScale(-1.5, 1.5)


@dataclass
class Panel:
    """`extent` is left, right, bottom, top. A panel with no axis `labels` is a view in space."""

    title: str
    scene: Scene
    extent: tuple[float, float, float, float]
    inches: tuple[float, float]
    labels: tuple[str, str] | None
    colour_bar: ColourScale | None = None
    sensors: np.ndarray | None = None
    directions: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def left_margin(self) -> float:
        """Map coordinates, and millimetres given in metres, need room for their digits."""
        if self.labels is None:
            return 0.15
        low, high = self.extent[2:]
        digits = np.log10(max(-low, high, 1)) + min(4, max(0, 1 - np.log10(high - low))) + (low < 0)
        return _LEFT + 0.09 * max(0, digits - 1.5)

    @property
    def full_width(self) -> float:
        bar = _BAR + _BAR_LABELS if self.colour_bar else 0
        return self.left_margin + self.inches[0] + _RIGHT + bar


Rows = Sequence[Sequence[Panel]]


def scenes_of(rows: Rows) -> list[Scene]:
    return [panel.scene for row in rows for panel in row]


def draw_sheet(rows: Rows, images: Iterator[np.ndarray]) -> Figure:
    """Lay out the panels, taking an image for each in the order of `scenes_of`."""
    heights = [max(panel.inches[1] for panel in row) for row in rows]
    top = sum(heights) + len(rows) * (_ABOVE + _BELOW)
    width = max(sum(panel.full_width for panel in row) for row in rows)
    figure = Figure(figsize=(width, top), dpi=DPI)
    for row, height in zip(rows, heights, strict=True):
        top -= _ABOVE
        left = 0.0
        for panel in row:
            across, up = panel.inches
            axes = place(figure, left + panel.left_margin, top - up, across, up)
            _draw_panel(axes, panel, next(images))
            left += panel.full_width
            if panel.colour_bar:
                bar = place(figure, left - _BAR - _BAR_LABELS, top - height, _BAR, height)
                _draw_colour_bar(bar, panel.colour_bar)
        top -= height + _BELOW
    return figure


def _draw_panel(axes: Any, panel: Panel, image: np.ndarray) -> None:
    axes.imshow(image, extent=panel.extent, aspect="auto", interpolation="bilinear")
    axes.set_title(panel.title, loc="left", y=1)
    axes.set_autoscale_on(False)
    if panel.labels is None:
        axes.set_axis_off()
    else:
        axes.set_xlabel(panel.labels[0], labelpad=1)
        axes.set_ylabel(panel.labels[1], labelpad=6, rotation=0, va="center")
        digits = max(len(f"{value:.0f}") for value in panel.extent[:2]) + 3
        axes.locator_params("x", nbins=int(np.clip(7 * panel.inches[0] / digits, 2, 8)))
        axes.locator_params("y", nbins=int(np.clip(1.6 * panel.inches[1], 2, 6)))
    if panel.sensors is not None:
        # In space they lie in front of the isosurface, and must not hide it.
        _draw_sensors(axes, panel.sensors, room=60 if panel.labels else 20)
    for name, direction in panel.directions.items():
        start = np.array([8.0, 0.0])
        x, y = np.transpose([start, start + 18 * direction, start + 25 * direction]) / 72
        x, y = x / panel.inches[0], y / panel.inches[1]
        axes.plot(x[:2], y[:2], color=GREY, linewidth=1, transform=axes.transAxes, clip_on=False)
        axes.text(x[2], y[2], name, ha="center", va="center", transform=axes.transAxes)


def _draw_sensors(axes: Any, sensors: np.ndarray, room: float) -> None:
    size = float(np.clip(room / np.sqrt(len(sensors)), 0.6, 4.5))
    face, edge = ("white", 0.7) if size > 3 else (INK, 0)
    axes.plot(*sensors.T, "o", ms=size, mfc=face, mec=INK, mew=edge, clip_on=False, zorder=3)


def _draw_colour_bar(axes: Any, scale: ColourScale) -> None:
    norm = (colors.LogNorm if scale.log else colors.Normalize)(scale.low, scale.high)
    bar = axes.figure.colorbar(ScalarMappable(norm, colors.ListedColormap(scale.table)), cax=axes)
    bar.outline.set_visible(False)
    if scale is INCLUSION_SCALE:
        bar.set_ticks([-1, 0, 1], labels=list(_INCLUSIONS))
    elif scale.log:
        log_ticks(axes.yaxis, scale.low, scale.high)
    else:
        axes.locator_params("y", nbins=6)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:.5g}")
