"""The common look of all figures, and how they are saved. No pyplot: it would touch the display,
and a notebook's own figures. Matplotlib is imported only to draw."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from inlm_fem.support.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from inlm_fem.files.run_folder import RunFolder

DPI = 110
BLUE, RED, GREEN, GREY, INK = "#2563a8", "#c8442f", "#2e8b64", "#8590a0", "#1f2933"
PALETTE = (BLUE, "#e08a1e", GREEN, "#8e55b5", "#1aa6b7", "#8a5a3c")  # Red marks what is set aside.

_STYLE = {
    "font.size": 9.5,
    "text.parse_math": False,  # A column may be named "$ per m$".
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "agg.path.chunksize": 10_000,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw and save inside this block. It also sets aside the user's own matplotlibrc."""
    import matplotlib

    defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if not k.startswith("backend")}
    settings: Any = defaults | _STYLE
    with matplotlib.rc_context(settings), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not")
        yield


def chart_row(count: int, width: float = 4.3, height: float = 3.3) -> tuple[Figure, list[Any]]:
    """Charts side by side, placed by hand: an automatic layout would draw everything twice."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(count * width, height), dpi=DPI)
    lefts = 0.92 + width * np.arange(count)
    return figure, [chart_at(figure, left, 0.55, width - 1.14, height - 0.92) for left in lefts]


def chart_at(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    axes = place(figure, left, bottom, width, height)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(True)
    axes.set_axisbelow(True)
    axes.locator_params(nbins=5)
    return axes


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Axes at a position given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Plain numbers along a logarithmic axis that runs from `low` to `high`."""
    from matplotlib import ticker

    decades = np.log10(high) - np.log10(low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        steps = (1, 2, 5) if decades < 2.5 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def log_scale(axes: Any) -> None:
    """Make the y axis of a finished chart logarithmic, if it has anything positive to show."""
    if 0 < axes.dataLim.y1 < np.inf:
        axes.set_yscale("log", nonpositive="mask")
        log_ticks(axes.yaxis, *axes.get_ylim())


def png(figure: Figure | np.ndarray) -> bytes:
    """Of a figure, or of an RGB image."""
    from PIL import Image

    image = io.BytesIO()
    if isinstance(figure, np.ndarray):
        Image.fromarray(figure).save(image, "png", compress_level=3)
    else:
        figure.savefig(image, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def save(figure: Figure | bytes, folder: RunFolder, name: str) -> bytes:
    """Write the figure into a run's folder, and return the PNG."""
    image = figure if isinstance(figure, bytes) else png(figure)
    with atomic_write(folder.file(name), sync=False) as file:
        file.write(image)
    return image
