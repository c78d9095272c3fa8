"""What a painter paints.

A scene is already turned towards the viewer and scaled to pixels: x to the right, y up, z towards
the eye. So all painters agree on where everything lies, and map coordinates of seven digits
never meet a graphics card's single precision.
"""

from dataclasses import dataclass

import numpy as np

from inlm_fem.report.figures import BLUE, RED

INCLUSIONS = {"below": BLUE, "none": "#e9ecf1", "above": RED}


@dataclass(frozen=True)
class Field:
    values: np.ndarray
    on_cells: bool = False


@dataclass(frozen=True)
class Surface:
    """Triangles and, unless they are of one colour, a field on them or on their points."""

    points: np.ndarray
    triangles: np.ndarray
    field: Field | None = None


@dataclass(frozen=True)
class Layer:
    """`colours` names a `colour_table`. The surface's field, or else `share`, runs along it from 0
    to 1. Where the field is NaN, the layers below show."""

    surface: Surface
    colours: str
    share: float = 0.0
    opacity: float = 1.0

    @property
    def colour(self) -> np.ndarray:
        table = colour_table(self.colours)
        return table[round(self.share * (len(table) - 1))]


@dataclass(frozen=True)
class Scene:
    """In space, surfaces hide each other and are lit. Otherwise each layer covers those before."""

    size: tuple[int, int]
    layers: list[Layer]
    is_in_space: bool = False


def colour_table(name: str) -> np.ndarray:
    """Rows of RGB from 0 to 1, for a colour map, "inclusions" or a single "#rrggbb"."""
    from matplotlib import colormaps, colors

    if name in colormaps:
        return colormaps[name](np.linspace(0, 1, 256))[:, :3]
    return colors.to_rgba_array(list(INCLUSIONS.values()) if name == "inclusions" else name)[:, :3]
