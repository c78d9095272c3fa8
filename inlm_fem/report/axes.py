"""A chart, a panel or a colour bar on matplotlib's axes.

Every text is placed by hand: an automatic layout would measure them all several times.
"""

from typing import Any

import numpy as np
from matplotlib import colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from inlm_fem.report.figures import DPI, GREY, INK, log_scale, log_ticks
from inlm_fem.report.scene import INCLUSIONS
from inlm_fem.report.tiles import INCLUSION_SCALE, Chart, ColourScale, Panel, Trace

_LETTER, _LEGEND_LINE = 0.078, 0.2  # inches
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {"zorder": 2.5},
    "dashed": {"ls": "--", "lw": 1.2, "zorder": 2.6},
    "level": {"ls": "--", "lw": 1.2},
    "dots": {"ls": "", "marker": "o", "mew": 0},
    "rings": {"ls": "", "marker": "o", "mfc": "none", "mew": 0.9},
    "crosses": {"ls": "", "marker": "x", "ms": 6, "mew": 1.4, "zorder": 3},
    "mark": {"ls": "", "marker": "o", "ms": 7, "zorder": 3},
}


def draw_chart(axes: Axes, below: Axes | None, chart: Chart) -> None:
    """`below` takes the residuals."""
    (width, height), lowest = chart.inches, below or axes
    handles = {trace.label: _draw_trace(axes, trace) for trace in chart.traces}
    if chart.least_span:
        axes.update_datalim(np.column_stack([[1, 1], chart.least_span]), updatex=False)
    _y_ticks(axes, 5)
    if chart.log_y:
        log_scale(axes)
    _x_axis(axes, chart)
    _title(axes, chart.title, width)
    _label(axes, "y", _short(chart.labels[1], height + 0.6), 0.74)
    if below:
        below.axhline(0, c=GREY, lw=1)
        for trace in chart.residuals:
            _draw_trace(below, trace)
        below.set_xlim(axes.get_xlim())
        _x_axis(below, chart)
        _y_ticks(below, 3)
        _title(below, "", width)
        _label(below, "y", chart.residual_label, 0.74)
        _label(axes, "x", "", 0)
        axes.xaxis.set_major_formatter(ticker.NullFormatter())
    _label(lowest, "x", _short(chart.labels[0], width + 0.4), 0.28)
    labels, columns = _legend(chart)
    if labels:
        look: dict[str, Any] = {"handlelength": 1.4, "columnspacing": 1, "handletextpad": 0.4}
        shown = [handles[label] for label in labels]
        legend = axes.legend(
            shown, [" "] * len(shown), loc="upper left", ncols=columns, borderaxespad=0, **look
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(_short(label, width))  # `legend` would drop a name that starts with _.
        shift = ScaledTranslation(-0.55, -0.45, axes.figure.dpi_scale_trans)
        legend.set_bbox_to_anchor((0, 0), lowest.transAxes + shift)


def legend_height(chart: Chart) -> float:
    labels, columns = _legend(chart)
    return 0.04 + _LEGEND_LINE * -(-len(labels) // columns)


def draw_panel(axes: Axes, panel: Panel) -> None:
    """All that lies around and on top of its scene."""
    width, height = panel.inches
    axes.set(xlim=panel.extent[:2], ylim=panel.extent[2:])
    _title(axes, panel.title, panel.full_width - panel.left_margin - 0.3)
    axes.axison = panel.labels is not None
    if panel.labels:
        _label(axes, "x", panel.labels[0], 0.27)
        _label(axes, "y", panel.labels[1], panel.left_margin - 0.2, rotation=0, va="center")
        axes.locator_params("x", nbins=_x_ticks(axes, width))
        _y_ticks(axes, int(np.clip(1.6 * height, 2, 6)))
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


def draw_colour_bar(axes: Axes, scale: ColourScale) -> None:
    axes.set_ylim(scale.low, scale.high)
    _label(axes, "y", "", 0)
    _title(axes, "", 1)
    if scale == INCLUSION_SCALE:
        axes.set_yticks([-1, 0, 1], labels=list(INCLUSIONS))
    elif scale.log:
        axes.set_yscale("log")
        log_ticks(axes.yaxis, scale.low, scale.high)
    else:
        axes.locator_params("y", nbins=int(np.clip(2.5 * axes.bbox.height / DPI, 2, 6)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:.5g}")


def _legend(chart: Chart) -> tuple[list[str], int]:
    """Its entries, and in how many columns they fit."""
    labels = list(dict.fromkeys(trace.label for trace in chart.traces if trace.label))
    longest = max(map(len, labels), default=0)
    return labels, max(int((chart.inches[0] + 0.7) // (0.45 + _LETTER * longest)), 1)


def _draw_trace(axes: Axes, trace: Trace) -> Artist:
    if trace.kind == "band":
        return axes.fill_between(trace.x, *trace.y, color=trace.colour, alpha=0.22, lw=0)
    look: dict[str, Any] = _LOOKS[trace.kind] | {"color": trace.colour}
    if trace.kind == "level":
        return axes.axhline(trace.y[0], **look)
    if trace.kind in ("dots", "rings"):
        size, alpha = (np.interp(len(trace.x), [100, 2000], v) for v in ([4.2, 2.4], [0.85, 0.35]))
        look["zorder"] = 2.7 if len(trace.x) < 100 else 2  # Many would hide the model's line.
        look |= {"ms": size + (trace.kind == "rings"), "alpha": alpha}
    return axes.plot(trace.x, trace.y, **look)[0]


def _x_axis(axes: Axes, chart: Chart) -> None:
    if not chart.log_x:
        ticks = _x_ticks(axes, chart.inches[0])
        axes.locator_params("x", integer=chart.counts, min_n_ticks=2 - chart.counts, nbins=ticks)
        return
    x = np.concatenate([trace.x for trace in chart.traces])
    least, most = float(x[x > 0].min()), float(np.nanmax(x))
    if (x <= 0).any():  # A reading at zero keeps its place, before the first decade of the others.
        first = np.floor(np.log10(least))
        axes.set_xscale("symlog", linthresh=10**first, linscale=0.6)
        axes.set_xlim(-0.3 * 10**first, 1.4 * most)
        powers = np.arange(first, np.log10(most))
        axes.xaxis.set_major_locator(
            ticker.FixedLocator([0, *10 ** powers[:: len(powers) // 7 + 1]])
        )
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.set_xscale("log")
        log_ticks(axes.xaxis, least, most)


def _x_ticks(axes: Axes, width: float) -> int:
    """As many as have room for their digits."""
    low, high = axes.get_xlim()
    decimals = np.clip(1 - np.log10(high - low), 0, 5)
    digits = min(np.log10(max(-low, high, 1)), 7) + decimals + (low < 0) + 4
    return int(np.clip(9.5 * width / digits, 3, 7))


def _y_ticks(axes: Axes, count: int) -> None:
    """Each tick carries its own power of ten: a common one would stand where the title is."""
    axes.locator_params("y", nbins=count)
    if not 2e-3 < np.abs(axes.get_ylim()).max() < 1e7:
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:.6g}")


def _title(axes: Axes, text: str, width: float) -> None:
    axes.set_title(_short(text, width + 0.2), loc="left", y=1)


def _label(axes: Axes, which: str, text: str, gap: float, **look: Any) -> None:
    """`gap` is its distance from the axis, in inches."""
    across, up = -gap * DPI / np.array(axes.bbox.size)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(text, **look)
    axis.set_label_coords(*((0.5, up) if which == "x" else (across, 0.5)))


def _short(text: str, inches: float) -> str:
    most = int(inches / _LETTER)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"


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
