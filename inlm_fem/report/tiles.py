"""What a picture shows, as plain data: rows of painted panels and of charts. `sheet.py` draws them.

Making them takes no matplotlib, so another process can import that meanwhile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from inlm_fem.report.figures import BLUE
from inlm_fem.report.scene import Field, Scene

_WIDEST_ROW = 19.0  # inches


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
        values, ends = field.values, np.array([self.low, self.high])
        if self.log:
            values, ends = np.log(np.maximum(values, self.low)), np.log(ends)
        shares = (values - ends[0]) / (ends[1] - ends[0])
        return Field(shares.clip(0, 1).astype(np.float32), field.on_cells)


INCLUSION_SCALE = ColourScale(-1.5, 1.5, "inclusions")


@dataclass(frozen=True)
class Trace:
    """A "band" has two rows in `y`. A "level" runs across the chart, whatever its `x`."""

    x: np.ndarray
    y: np.ndarray
    kind: Literal["line", "dashed", "level", "band", "dots", "rings", "crosses", "mark"] = "line"
    colour: str = BLUE
    label: str = ""


@dataclass
class Chart:
    """`residuals` get a strip of their own below the traces."""

    title: str
    labels: tuple[str, str]
    traces: list[Trace]
    log_x: bool = False
    log_y: bool = False
    counts: bool = False  # x is a whole number
    least_span: tuple[float, float] | None = None  # of y
    inches: tuple[float, float] = (2.6, 2.2)
    residuals: list[Trace] = field(default_factory=list)
    residual_label: str = ""

    @property
    def full_width(self) -> float:
        return self.inches[0] + 1.15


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
    sensor_values: np.ndarray | None = None  # on the colour bar
    traces: list[Trace] = field(default_factory=list)
    directions: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def left_margin(self) -> float:
        """Map coordinates, and millimetres given in metres, need room for their digits."""
        if self.labels is None:
            return 0.15
        low, high = self.extent[2:]
        digits = np.log10(max(-low, high, 1)) + min(4, max(0, 1 - np.log10(high - low))) + (low < 0)
        return 0.72 + 0.09 * max(0, digits - 1.5)

    @property
    def full_width(self) -> float:
        return self.left_margin + self.inches[0] + (1.1 if self.colour_bar else 0.25)


Tile = Panel | Chart
Rows = Sequence[Sequence[Tile]]


def in_rows(tiles: Sequence[Tile]) -> list[list[Tile]]:
    """As few rows as they fit into, of like lengths."""
    if not tiles:
        return []
    most_in_a_row = int(np.clip(_WIDEST_ROW // max(tile.full_width for tile in tiles), 1, 6))
    row_count = -(-len(tiles) // most_in_a_row)
    columns = -(-len(tiles) // row_count)
    return [list(tiles[start : start + columns]) for start in range(0, len(tiles), columns)]


def scenes_of(rows: Rows) -> list[Scene]:
    return [tile.scene for row in rows for tile in row if isinstance(tile, Panel)]
