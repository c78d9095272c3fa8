"""What a renderer paints, and the painter that needs no OpenGL.

A scene is already turned towards the viewer and scaled to pixels: x to the right, y up, z towards
the eye. So the two painters agree on where everything lies, and map coordinates of seven digits
never meet a graphics card's single precision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inlm_fem.report.surfaces import Surface


@dataclass(frozen=True)
class Layer:
    """With a field, whose values run from 0 to 1, `colours` is a table of RGB rows. Without one
    it is a single colour, and `solid` surfaces are lit."""

    surface: Surface
    colours: np.ndarray
    opacity: float = 1.0
    solid: bool = False


@dataclass(frozen=True)
class Scene:
    size: tuple[int, int]
    layers: list[Layer]


def paint_with_matplotlib(scene: Scene) -> np.ndarray:
    """The scene as an RGB image, top row first."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(scene.size[0] / 64, scene.size[1] / 64), dpi=64))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    for layer in scene.layers:
        if not layer.solid:
            _paint_flat(axes, layer)
    if solids := [layer for layer in scene.layers if layer.solid]:
        _paint_solids(axes, solids)
    axes.set(xlim=(0, scene.size[0]), ylim=(0, scene.size[1]))
    axes.set_axis_off()
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _paint_flat(axes: Any, layer: Layer) -> None:
    from matplotlib.colors import ListedColormap

    surface, field = layer.surface, layer.surface.field
    if field is None:
        corners = np.zeros(surface.triangles.shape)
    else:
        corners = field.values[:, None] if field.on_cells else field.values[surface.triangles]
    # Smooth shading throughout: it is many times faster than a polygon for each triangle.
    axes.tripcolor(
        *surface.points[surface.triangles.ravel(), :2].T,
        np.broadcast_to(corners, surface.triangles.shape).ravel(),
        triangles=np.arange(surface.triangles.size).reshape(-1, 3),
        shading="gouraud",
        cmap=ListedColormap(np.atleast_2d(layer.colours)),
        vmin=0,
        vmax=1,
    )


def _paint_solids(axes: Any, layers: list[Layer]) -> None:
    """From the back to the front, each triangle the brighter the more it faces the eye."""
    from matplotlib.collections import PolyCollection

    corners = np.vstack([layer.surface.points[layer.surface.triangles] for layer in layers])
    colours = np.repeat(
        [[*layer.colours, layer.opacity] for layer in layers],
        [len(layer.surface.triangles) for layer in layers],
        axis=0,
    )
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    colours[:, :3] *= 0.35 + 0.65 * facing[:, None]
    order = np.argsort(corners[:, :, 2].sum(axis=1))
    polygons: Any = corners[order, :, :2]
    axes.add_collection(
        PolyCollection(polygons, facecolors=colours[order], linewidths=0, antialiased=False)
    )
