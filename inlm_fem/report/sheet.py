"""Drawing tiles with matplotlib, each as an image of its own, and a sheet of them.

Everything is placed by hand: an automatic layout would measure every text several times.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from inlm_fem.report.figures import (
    DPI,
    GREY,
    INK,
    chart_at,
    log_scale,
    log_ticks,
    place,
    png,
    style,
)
from inlm_fem.report.painting import paint
from inlm_fem.report.scene import INCLUSIONS, colour_table
from inlm_fem.report.tiles import (
    INCLUSION_SCALE,
    Chart,
    ColourScale,
    Panel,
    Rows,
    Tile,
    Trace,
    scenes_of,
)

__all__ = ["draw_sheet", "get_ready", "pictures", "scenes_of"]

# In inches.
_ABOVE, _BELOW, _LEFT_OF_CHART, _BAR, _STRIP, _LEGEND_LINE = 0.36, 0.5, 0.92, 0.13, 0.85, 0.2
_LETTER = 0.078
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {"zorder": 2.5},
    "dashed": {"ls": "--", "lw": 1.2, "zorder": 2.6},
    "level": {"ls": "--", "lw": 1.2},
    "dots": {"ls": "", "marker": "o", "mew": 0},
    "rings": {"ls": "", "marker": "o", "mfc": "none", "mew": 0.9},
    "crosses": {"ls": "", "marker": "x", "ms": 6, "mew": 1.4, "zorder": 3},
    "mark": {"ls": "", "marker": "o", "ms": 7, "zorder": 3},
}


def pictures(
    rows: Rows, painted: Sequence[np.ndarray], with_sheet: bool
) -> tuple[list[bytes], bytes]:
    """A PNG of each tile and, if wanted, of the sheet. `painted` are the scenes in space."""
    in_space = iter(painted)
    with style():
        images = (next(in_space) if s.is_in_space else paint(s) for s in scenes_of(rows))
        tiles = [_drawn(tile, images) for row in rows for tile in row]
    return list(map(png, tiles)), png(_joined(rows, tiles)) if with_sheet else b""


def get_ready() -> None:
    """Load the fonts."""
    pictures([[Chart("a", ("b", "c"), [Trace(np.arange(2), np.arange(2), label="d")])]], [], False)


def draw_sheet(rows: Rows, images: Iterator[np.ndarray]) -> Figure:
    """It takes an image for each panel, in the order of `scenes_of`."""
    figure = Figure(dpi=DPI)
    tiles = [_drawn(tile, images) for row in rows for tile in row]
    figure.figimage(_joined(rows, tiles), resize=True)
    return figure


def _joined(rows: Rows, tiles: list[np.ndarray]) -> np.ndarray:
    def stacked(images: list[np.ndarray], axis: int) -> np.ndarray:
        shapes = np.array([image.shape for image in images])
        shape = shapes.max(axis=0)
        shape[axis] = shapes[:, axis].sum()
        whole, corner = np.full(shape, 255, np.uint8), [0, 0]
        for image in images:
            whole[corner[0] :, corner[1] :][: image.shape[0], : image.shape[1]] = image
            corner[axis] += image.shape[axis]
        return whole

    remaining = iter(tiles)
    return stacked([stacked(list(islice(remaining, len(row))), 1) for row in rows], 0)


def _drawn(tile: Tile, images: Iterator[np.ndarray]) -> np.ndarray:
    backdrops: dict[Axes, np.ndarray] = {}
    if isinstance(tile, Chart):
        figure = _chart_figure(tile)
    else:
        figure = _panel_figure(tile, next(images), backdrops)
    agg = FigureCanvasAgg(figure).get_renderer()
    pixels = np.asarray(agg.buffer_rgba())
    pixels[:] = 255
    for axes, image in backdrops.items():  # `imshow` would take longer than all the rest.
        left, bottom, right, top = np.round(axes.bbox.extents).astype(int)
        fitted = Image.fromarray(image).resize((right - left, top - bottom), Image.Resampling.BOX)
        pixels[len(pixels) - top : len(pixels) - bottom, left:right, :3] = fitted
        axes.patch.set_visible(False)
    for axes in figure.axes:
        axes.draw(agg)
    return pixels[..., :3].copy()


def _chart_figure(chart: Chart) -> Figure:
    (width, height), strip = chart.inches, _STRIP + 0.12 if chart.residuals else 0.0
    labels = list(dict.fromkeys(trace.label for trace in chart.traces if trace.label))
    longest = max(map(len, labels), default=0)
    columns = max(int((width + 0.7) // (0.45 + _LETTER * longest)), 1)
    bottom = _BELOW + 0.04 + _LEGEND_LINE * -(-len(labels) // columns)
    figure = Figure(figsize=(chart.full_width, bottom + strip + height + _ABOVE), dpi=DPI)
    axes = lowest = chart_at(figure, _LEFT_OF_CHART, bottom + strip, width, height)
    handles = {trace.label: _draw_trace(axes, trace) for trace in chart.traces}
    if chart.least_span:
        axes.update_datalim(np.column_stack([[1, 1], chart.least_span]), updatex=False)
    if chart.log_y:
        log_scale(axes)
    if chart.log_x:
        _log_x(axes, chart.traces)
    else:
        axes.locator_params("x", integer=chart.counts, min_n_ticks=1, nbins=_x_ticks(axes, width))
    _title(axes, chart.title, width)
    _label(axes, "y", _short(chart.labels[1], height + 0.6), -0.72 / width)
    if chart.residuals:
        lowest = chart_at(figure, _LEFT_OF_CHART, bottom, width, _STRIP)
        if chart.log_x:
            _log_x(lowest, chart.traces)
        lowest.sharex(axes)
        lowest.axhline(0, c=GREY, lw=1)
        for trace in chart.residuals:
            _draw_trace(lowest, trace)
        lowest.locator_params("y", nbins=3)
        axes.tick_params(labelbottom=False)
        _label(lowest, "y", chart.residual_label, -0.72 / width)
    _label(lowest, "x", _short(chart.labels[0], width + 0.4), -0.28 / (_STRIP if strip else height))
    if labels:
        corner = (_LEFT_OF_CHART - 0.55) * DPI, (bottom - _BELOW + 0.03) * DPI
        look = {"handlelength": 1.4, "columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.35}
        shown = [handles[label] for label in labels]
        legend = axes.legend(
            shown, labels, loc="upper left", ncols=columns, borderaxespad=0, **look
        )
        legend.set_bbox_to_anchor(
            figure.transFigure.inverted().transform(corner), figure.transFigure
        )
    return figure


def _draw_trace(axes: Axes, trace: Trace) -> object:
    if trace.kind == "band":
        return axes.fill_between(trace.x, *trace.y, color=trace.colour, alpha=0.22, lw=0)
    look: dict[str, Any] = _LOOKS[trace.kind] | {"color": trace.colour}
    if trace.kind == "level":
        return axes.axhline(trace.y[0], **look)
    if trace.kind in ("dots", "rings"):
        size, alpha = (4.2, 0.85) if len(trace.x) < 300 else (2.4, 0.35)
        look |= {"ms": size + (trace.kind == "rings"), "alpha": alpha}
    return axes.plot(trace.x, trace.y, **look)[0]


def _log_x(axes: Axes, traces: list[Trace]) -> None:
    """A reading at zero keeps its place, a decade before the first of the others."""
    x = np.concatenate([trace.x for trace in traces])
    least = float(x[x > 0].min())
    if (x <= 0).any():
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.6)
        axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    else:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, least, np.nanmax(x))


def _x_ticks(axes: Axes, width: float) -> int:
    """As many as have room for their digits."""
    low, high = axes.get_xlim()
    decimals = np.clip(1 - np.log10(high - low), 0, 5)
    digits = min(np.log10(max(-low, high, 1)), 7) + decimals + (low < 0) + 4
    return int(np.clip(9.5 * width / digits, 2, 7))


def _title(axes: Axes, text: str, width: float) -> None:
    axes.set_title(_short(text, width + 0.2), loc="left", y=1)


def _label(axes: Axes, which: str, text: str, offset: float, **look: Any) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(text, **look)
    axis.set_label_coords(*((0.5, offset) if which == "x" else (offset, 0.5)))


def _short(text: str, inches: float) -> str:
    most = int(inches / _LETTER)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def _panel_figure(panel: Panel, image: np.ndarray, backdrops: dict[Axes, np.ndarray]) -> Figure:
    width, height = panel.inches
    figure = Figure(figsize=(panel.full_width, _BELOW + height + _ABOVE), dpi=DPI)
    axes = place(figure, panel.left_margin, _BELOW, width, height)
    backdrops[axes] = image
    axes.set(xlim=panel.extent[:2], ylim=panel.extent[2:])
    _title(axes, panel.title, panel.full_width - panel.left_margin - 0.3)
    if panel.labels is None:
        axes.set_axis_off()
    else:
        _label(axes, "x", panel.labels[0], -0.27 / height)
        _label(
            axes, "y", panel.labels[1], (0.2 - panel.left_margin) / width, rotation=0, va="center"
        )
        axes.locator_params("x", nbins=_x_ticks(axes, width))
        axes.locator_params("y", nbins=int(np.clip(1.6 * height, 2, 6)))
    for trace in panel.traces:
        _draw_trace(axes, trace)
    if panel.sensors is not None:
        _draw_sensors(axes, panel, panel.sensors)
    for name, direction in panel.directions.items():
        start = np.array([8.0, 0.0])
        x, y = np.transpose([start, start + 18 * direction, start + 25 * direction]) / 72
        x, y = x / width, y / height
        axes.plot(x[:2], y[:2], color=GREY, linewidth=1, transform=axes.transAxes, clip_on=False)
        axes.text(x[2], y[2], name, ha="center", va="center", transform=axes.transAxes)
    if scale := panel.colour_bar:
        bar = place(figure, panel.left_margin + width + 0.14, _BELOW, _BAR, height)
        backdrops[bar] = (255 * colour_table(scale.colour_map)[::-1, None]).astype(np.uint8)
        _draw_colour_bar(bar, scale, height)
    return figure


def _draw_sensors(axes: Axes, panel: Panel, sensors: np.ndarray) -> None:
    if (scale := panel.colour_bar) and panel.sensor_values is not None:
        area = float(np.clip(72**2 * np.prod(panel.inches) / len(sensors), 1.5, 42))
        look: dict[str, Any] = {
            "cmap": scale.colour_map,
            "norm": colors.Normalize(scale.low, scale.high),
        }
        look |= {"edgecolors": INK, "linewidths": 0.4 * (len(sensors) < 500), "clip_on": False}
        axes.scatter(sensors[:, 0], sensors[:, 1], area, panel.sensor_values, zorder=1.5, **look)
        return
    # In space they lie in front of the isosurface, and must not hide it.
    size = float(np.clip((60 if panel.labels else 20) / np.sqrt(len(sensors)), 0.6, 4.5))
    face, line = ("white", 0.7) if size > 3 else (INK, 0)
    axes.plot(*sensors.T, "o", ms=size, mfc=face, mec=INK, mew=line, clip_on=False, zorder=3)


def _draw_colour_bar(axes: Axes, scale: ColourScale, height: float) -> None:
    axes.set(frame_on=False, ylim=(scale.low, scale.high))
    axes.xaxis.set_visible(False)
    axes.yaxis.tick_right()
    _label(axes, "y", "", 0)
    _title(axes, "", 1)
    if scale == INCLUSION_SCALE:
        axes.set_yticks([-1, 0, 1], labels=list(INCLUSIONS))
    elif scale.log:
        axes.set_yscale("log")
        log_ticks(axes.yaxis, scale.low, scale.high)
    else:
        axes.locator_params("y", nbins=int(np.clip(2.5 * height, 2, 6)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:.5g}")
