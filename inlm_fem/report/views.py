"""Ways to look at a field, each giving a panel: the plane, a slice, isosurfaces in space."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.report.figures import DPI
from inlm_fem.report.scene import Field, Layer, Scene, Surface
from inlm_fem.report.surfaces import Simplices
from inlm_fem.report.tiles import ColourScale, Panel

_FINER = 2  # Scaling down afterwards smooths the edges.
_FLATTEST, _NARROWEST = 8.0, 0.25  # Width over height. Beyond these, the short side is stretched.
_PLAIN, _HULL = "#e3e8f0", "#9eabbd"


def _camera(azimuth: float, elevation: float) -> np.ndarray:
    """Rows: the directions to the right, upwards, and towards the eye."""
    a, e = np.radians([azimuth, elevation])
    right = np.array([-np.sin(a), np.cos(a), 0])
    eye = np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    return np.array([right, np.cross(eye, right), eye])


_CAMERA = _camera(azimuth=-58, elevation=26)


class Views:
    """Makes panels for the fields of one mesh. A panel covers about `area` square inches.

    It shows the box from `low` to `high`, with the axes' `names`. All three may be changed.
    """

    def __init__(self, mesh: Mesh, area: float) -> None:
        self.mesh, self._area = mesh, area
        self.names = ["xyz"[axis] for axis in mesh.axes]
        self._simplices = Simplices(mesh)
        self.low, self.high = self._simplices.points.min(axis=0), self._simplices.points.max(axis=0)

    def plane(self, title: str, field: Field | None, scale: ColourScale | None) -> Panel:
        """A 2D mesh coloured by the field, or in plain grey."""
        surface = self._simplices.flat(scale.shares(field) if field and scale else None)
        panel = self._flat_panel(title, surface, scale, [0, 1])
        return replace(panel, colour_bar=scale)

    def slice(self, name: str, field: Field, scale: ColourScale, axis: int, at: float) -> Panel:
        surface = self._simplices.slice(scale.shares(field), axis, at)
        across = [other for other in range(3) if other != axis]
        surface = replace(surface, points=surface.points[:, across])
        digits = int(2 - np.floor(np.log10(self.high[axis] - self.low[axis])))
        title = f"{name}, {'xyz'[axis]} = {round(at, digits):.10g}"
        return self._flat_panel(title, surface, scale, across)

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
            surface = self._simplices.isosurface(scale.shares(field), share)
            layers.append(Layer(self._turned(surface), scale.colour_map, float(share)))
        return self._panel_in_space(title, [*layers, self._glass], scale, sensors)

    def skin(
        self,
        title: str,
        at_nodes: np.ndarray,
        scale: ColourScale,
        facets: np.ndarray | None = None,
        sensors: np.ndarray | None = None,
    ) -> Panel:
        """The hull coloured by a field; or only some facets, within the see-through rest."""
        shares, outside = scale.shares(Field(at_nodes)).values, self.mesh.exterior_facets
        coloured = self._simplices.faces(outside if facets is None else facets, shares)
        layers = [Layer(self._turned(coloured), scale.colour_map)]
        if facets is not None:
            rest = self._simplices.faces(outside[np.isnan(at_nodes[outside]).any(axis=1)])
            layers.append(replace(self._glass, surface=self._turned(rest)))
        return self._panel_in_space(title, layers, scale, sensors)

    def _panel_in_space(
        self, title: str, layers: list[Layer], scale: ColourScale, sensors: np.ndarray | None
    ) -> Panel:
        outline = self._glass.surface.points[:, :2]
        low, high = outline.min(axis=0), outline.max(axis=0)
        sides = 1.04 * np.maximum(high - low, (high - low)[::-1] * [0.9, 0.4])
        inches = self._inches(sides[0] / sides[1])
        panel = _panel(title, layers, (low + high - sides) / 2, sides, inches)
        panel.scene = replace(panel.scene, is_in_space=True)
        panel.directions = dict(zip("xyz", _CAMERA[:2].T, strict=True))
        panel.sensors = None if sensors is None else self._turn(sensors)[:, :2]
        panel.colour_bar = scale
        return panel

    @cached_property
    def _glass(self) -> Layer:
        return Layer(self._turned(self._simplices.hull()), _HULL, opacity=0.18)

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

    def _flat_panel(
        self, title: str, surface: Surface, scale: ColourScale | None, axes: list[int]
    ) -> Panel:
        layers = [Layer(surface, scale.colour_map)] if surface.field and scale else []
        if not surface.field or np.isnan(surface.field.values).any():
            layers.insert(0, Layer(replace(surface, field=None), _PLAIN))
        sides = (self.high - self.low)[axes]
        aspect = float(np.clip(sides[0] / sides[1], _NARROWEST, _FLATTEST))
        panel = _panel(title, layers, self.low[axes], sides, self._inches(aspect))
        across, up = (self.names[axis] for axis in axes)
        stretched = not np.isclose(aspect, sides[0] / sides[1], rtol=0.01)
        panel.labels = (across + (" (not to scale)" if stretched else ""), up)
        return panel


def _panel(
    title: str, layers: list[Layer], low: np.ndarray, sides: np.ndarray, inches: tuple[float, float]
) -> Panel:
    width, height = (_FINER * round(side * DPI) for side in inches)
    inches = width / _FINER / DPI, height / _FINER / DPI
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
