"""Drawing tiles with matplotlib, each as an image of its own, and a sheet of them."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from inlm_fem.report.axes import draw_chart, draw_colour_bar, draw_panel, legend_height
from inlm_fem.report.figures import DPI, chart_at, place, png, style
from inlm_fem.report.painting import Painter
from inlm_fem.report.scene import Scene, colour_table
from inlm_fem.report.tiles import Chart, Panel, Rows, scenes_of

__all__ = ["Easel", "draw_sheet", "scenes_of"]

_ABOVE, _BELOW, _LEFT_OF_CHART, _BAR, _STRIP = 0.36, 0.5, 0.92, 0.13, 0.85  # inches


class Easel:
    """Draws one tile after the other on the same axes. Making axes and their ticks takes
    matplotlib longer than drawing them."""

    def __init__(self) -> None:
        with style():
            self._figure = Figure(dpi=DPI)
            self._canvas = FigureCanvasAgg(self._figure)
            self._chart, self._strip = (chart_at(self._figure, 0, 0, 1, 1) for _ in range(2))
            self._panel, self._bar = (place(self._figure, 0, 0, 1, 1) for _ in range(2))
            self._bar.set_frame_on(False)
            self._bar.xaxis.set_visible(False)
            self._bar.yaxis.tick_right()
        self._backdrops: dict[Axes, np.ndarray | None] = {}  # for each of the axes in use

    def paint(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        return list(map(Painter(), scenes))

    def pictures(self, rows: Rows, with_sheet: bool) -> tuple[list[bytes], bytes]:
        """A PNG of each tile and, if wanted, of the sheet."""
        tiles = self.tiles(rows, iter(self.paint(scenes_of(rows))))
        return list(map(png, tiles)), png(_joined(rows, tiles)) if with_sheet else b""

    def tiles(self, rows: Rows, images: Iterator[np.ndarray]) -> list[np.ndarray]:
        drawn = []
        with style():
            for tile in chain.from_iterable(rows):
                self._backdrops.clear()
                if isinstance(tile, Chart):
                    self._lay_out_chart(tile)
                else:
                    self._lay_out_panel(tile, next(images))
                drawn.append(self._pixels())
        return drawn

    def _lay_out_chart(self, chart: Chart) -> None:
        width, height = chart.inches
        bottom, strip = _BELOW + legend_height(chart), _STRIP + 0.12 if chart.residuals else 0
        self._figure.set_size_inches(chart.full_width, bottom + strip + height + _ABOVE)
        axes = self._take(self._chart, _LEFT_OF_CHART, bottom + strip, width, height)
        below = self._take(self._strip, _LEFT_OF_CHART, bottom, width, _STRIP) if strip else None
        draw_chart(axes, below, chart)

    def _lay_out_panel(self, panel: Panel, image: np.ndarray) -> None:
        width, height = panel.inches
        self._figure.set_size_inches(panel.full_width, _BELOW + height + _ABOVE)
        draw_panel(self._take(self._panel, panel.left_margin, _BELOW, width, height), panel)
        self._backdrops[self._panel] = image
        if scale := panel.colour_bar:
            left = panel.left_margin + width + 0.14
            draw_colour_bar(self._take(self._bar, left, _BELOW, _BAR, height), scale)
            colours = 255 * colour_table(scale.colour_map)
            self._backdrops[self._bar] = colours[::-1, None].astype(np.uint8)

    def _take(self, axes: Axes, left: float, bottom: float, width: float, height: float) -> Axes:
        """The axes as good as new, at a position in inches."""
        across, up = self._figure.get_size_inches()
        axes.set_position((left / across, bottom / up, width / across, height / up))
        for artist in (*axes.lines, *axes.collections, *axes.texts, axes.get_legend()):
            if artist:
                artist.remove()
        axes.set(xscale="linear", yscale="linear", xlim=(0, 1), ylim=(0, 1), autoscale_on=True)
        axes.relim()
        axes.patch.set_visible(False)
        self._backdrops[axes] = None
        return axes

    def _pixels(self) -> np.ndarray:
        agg = self._canvas.get_renderer()
        pixels = np.asarray(agg.buffer_rgba())
        pixels[:] = 255
        for axes, image in self._backdrops.items():
            if image is not None:  # `imshow` would take longer than all the rest.
                left, bottom, right, top = np.round(axes.bbox.extents).astype(int)
                size, lines = (right - left, top - bottom), len(pixels)
                fitted = Image.fromarray(image).resize(size, Image.Resampling.BOX)
                pixels[lines - top : lines - bottom, left:right, :3] = fitted
            axes.draw(agg)
        return pixels[..., :3].copy()


def draw_sheet(rows: Rows, images: Iterator[np.ndarray]) -> Figure:
    """It takes an image for each panel, in the order of `scenes_of`."""
    figure = Figure(dpi=DPI)
    figure.figimage(_joined(rows, Easel().tiles(rows, images)), resize=True)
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
