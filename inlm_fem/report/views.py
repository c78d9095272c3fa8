"""Ways to look at a field, each giving a panel: the plane, a slice, isosurfaces in space."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.report.figures import DPI
from inlm_fem.report.scene import Layer, Scene
from inlm_fem.report.sheet import ColourScale, Panel
from inlm_fem.report.surfaces import Field, Simplices, Surface

_PIXELS_PER_INCH = 1.5 * DPI  # Scaling down afterwards smooths the edges.
_FLATTEST, _NARROWEST = 8.0, 0.25  # Width over height. Beyond these, the short side is stretched.
_PLAIN = np.array([0.89, 0.91, 0.94])
_HULL = np.array([0.62, 0.67, 0.74])


def _camera(azimuth: float, elevation: float) -> np.ndarray:
    """Rows: the directions to the right, upwards, and towards the eye."""
    a, e = np.radians([azimuth, elevation])
    right = np.array([-np.sin(a), np.cos(a), 0])
    eye = np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    return np.array([right, np.cross(eye, right), eye])


_CAMERA = _camera(azimuth=-58, elevation=26)


class Views:
    """Makes panels for the fields of one mesh. A panel covers about `area` square inches."""

    def __init__(self, mesh: Mesh, area: float) -> None:
        self.mesh, self._area = mesh, area
        self._simplices = Simplices(mesh)
        self.low, self.high = self._simplices.points.min(axis=0), self._simplices.points.max(axis=0)

    def plane(self, title: str, field: Field | None, scale: ColourScale | None) -> Panel:
        """A 2D mesh coloured by the field, or in plain grey."""
        surface = self._simplices.flat(scale.shares(field) if field and scale else None)
        panel = self._flat_panel(title, Layer(surface, scale.table if scale else _PLAIN), [0, 1])
        return replace(panel, colour_bar=scale)

    def slice(self, name: str, field: Field, scale: ColourScale, axis: int, at: float) -> Panel:
        surface = self._simplices.slice(scale.shares(field), axis, at)
        across = [other for other in range(3) if other != axis]
        layer = Layer(replace(surface, points=surface.points[:, across]), scale.table)
        digits = int(2 - np.floor(np.log10(self.high[axis] - self.low[axis])))
        return self._flat_panel(f"{name}, {'xyz'[axis]} = {round(at, digits):.10g}", layer, across)

    def space(
        self,
        title: str,
        field: Field,
        scale: ColourScale,
        levels: list[float],
        sensors: np.ndarray | None = None,
    ) -> Panel:
        """Isosurfaces inside the see-through hull, each in the colour of its level."""
        layers = []
        for share in scale.shares(Field(np.array(levels))).values:
            colour = scale.table[round(float(share) * (len(scale.table) - 1))]
            surface = self._simplices.isosurface(scale.shares(field), share)
            layers.append(Layer(self._turned(surface), colour, solid=True))
        layers.append(Layer(self._hull, _HULL, opacity=0.18, solid=True))
        low, high = self._hull.points.min(axis=0)[:2], self._hull.points.max(axis=0)[:2]
        sides = 1.04 * np.maximum(high - low, (high - low)[::-1] * [0.9, 0.4])
        inches = self._inches(sides[0] / sides[1])
        panel = _panel(title, layers, (low + high - sides) / 2, sides, inches)
        panel.directions = dict(zip("xyz", _CAMERA[:2].T, strict=True))
        panel.sensors = None if sensors is None else self._turn(sensors)[:, :2]
        panel.colour_bar = scale
        return panel

    @cached_property
    def _hull(self) -> Surface:
        return self._turned(self._simplices.hull())

    def _turn(self, points: np.ndarray) -> np.ndarray:
        return (points - (self.low + self.high) / 2) @ _CAMERA.T

    def _turned(self, surface: Surface) -> Surface:
        return replace(surface, points=self._turn(surface.points))

    def _inches(self, aspect: float) -> tuple[float, float]:
        width, height = np.sqrt(self._area * aspect), np.sqrt(self._area / aspect)
        if self.mesh.dimension == 3:  # Four in a row, of one height where they can be.
            shrink = min(1, np.sqrt(self._area) / height, 1.45 * np.sqrt(self._area) / width)
            return shrink * width, shrink * height
        return width, height

    def _flat_panel(self, title: str, layer: Layer, axes: list[int]) -> Panel:
        sides = (self.high - self.low)[axes]
        aspect = float(np.clip(sides[0] / sides[1], _NARROWEST, _FLATTEST))
        panel = _panel(title, [layer], self.low[axes], sides, self._inches(aspect))
        across, up = ("xyz"[self.mesh.axes[axis]] for axis in axes)
        stretched = not np.isclose(aspect, sides[0] / sides[1], rtol=0.01)
        panel.labels = (across + (" (not to scale)" if stretched else ""), up)
        return panel


def _panel(
    title: str, layers: list[Layer], low: np.ndarray, sides: np.ndarray, inches: tuple[float, float]
) -> Panel:
    width, height = (round(side * _PIXELS_PER_INCH) for side in inches)
    zoom = np.array([width, height, width]) / sides[[0, 1, 0]]
    scaled = []
    for layer in layers:
        if len(layer.surface.triangles):
            count, dimension = layer.surface.points.shape
            pixels = np.zeros((count, 3), np.float32)
            pixels[:, :dimension] = (layer.surface.points - [*low, 0][:dimension]) * zoom[
                :dimension
            ]
            scaled.append(replace(layer, surface=replace(layer.surface, points=pixels)))
    extent = (low[0], low[0] + sides[0], low[1], low[1] + sides[1])
    return Panel(title, Scene((width, height), scaled), extent, inches, labels=None)
