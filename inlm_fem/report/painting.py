"""The painters that need no OpenGL: of flat scenes, and in pyvista's stead of those in space."""

import numpy as np

from inlm_fem.report.scene import Field, Layer, Scene, Surface, colour_table


class Painter:
    """Scenes that follow each other often show one mesh, so it keeps the last one's pixels."""

    def __init__(self) -> None:
        self._last: _Cover | None = None

    def __call__(self, scene: Scene) -> np.ndarray:
        """The scene as an RGB image, top row first."""
        if scene.is_in_space:
            return _paint_from_the_back(scene)
        width, height = scene.size
        image = np.full(
            width * height, 0xFFFFFFFF, np.uint32
        )  # As one number a pixel moves faster.
        for layer in scene.layers:
            if not (self._last and self._last.is_of(layer.surface, scene.size)):
                self._last = _Cover(layer.surface, scene.size)
            table = colour_table(layer.colours)
            opaque = np.column_stack([table, np.ones(len(table))])
            palette = (255 * opaque).round().astype(np.uint8).view(np.uint32).ravel()
            pixels, shares = self._last.pixels, self._last.sample(layer.surface.field)
            if (is_missing := np.isnan(shares)).any():
                pixels, shares = pixels[~is_missing], shares[~is_missing]
            image[pixels] = palette.take((shares * len(table)).astype(np.intp), mode="clip")
        return image.view(np.uint8).reshape(height, width, 4)[::-1, :, :3]


class _Cover:
    """The `pixels` whose centres lie on a surface, found as stretches of each triangle's lines.

    Matplotlib blends the corners' colours in place of their values, and is slow on large meshes.
    """

    def __init__(self, surface: Surface, size: tuple[int, int]) -> None:
        self._surface, self._size = surface, size
        (width, height), triangles = size, surface.triangles
        x, y = surface.points[:, :2].T.astype(float) - 0.5
        levels = np.ceil(y).clip(0, height).astype(np.int32)[np.ascontiguousarray(triangles.T)]
        first, counts = levels.min(axis=0), np.ptp(levels, axis=0)
        seen = np.flatnonzero(counts)
        corners = np.take_along_axis(triangles[seen], y[triangles[seen]].argsort(axis=1), axis=1)
        self._owners, lines = np.repeat(seen, counts[seen]), _ranges(first[seen], counts[seen])
        low, middle, high = np.repeat(corners, counts[seen], axis=0).T
        is_lower = lines < y[middle]
        # A line crosses the triangle's tallest edge, and one of the other two.
        self._starts = np.array([low, np.where(is_lower, low, middle)])
        self._ends = np.array([high, np.where(is_lower, middle, high)])
        self._along = (lines - y[self._starts]) / (y[self._ends] - y[self._starts])
        one, other = self._at_crossings(x)
        sides = np.ceil([np.minimum(one, other), np.maximum(one, other)])
        left, right = sides.clip(0, width).astype(np.intp)
        self._lengths, self._widths = right - left, np.where(right > left, other - one, 1)
        self.pixels = _ranges(lines * width + left, self._lengths)
        self._offsets = self.pixels - np.repeat(lines * width + one, self._lengths)

    def is_of(self, surface: Surface, size: tuple[int, int]) -> bool:
        has_same_triangles = surface.triangles is self._surface.triangles and size == self._size
        return has_same_triangles and np.array_equal(surface.points, self._surface.points)

    def sample(self, field: Field | None) -> np.ndarray:
        """At the pixels."""
        if field is None:
            return np.zeros(1)
        if field.on_cells:
            return np.repeat(field.values[self._owners], self._lengths)
        one, other = self._at_crossings(field.values)
        slopes = np.repeat((other - one) / self._widths, self._lengths)
        return np.repeat(one, self._lengths) + slopes * self._offsets

    def _at_crossings(self, values: np.ndarray) -> np.ndarray:
        start = values[self._starts]
        return start + self._along * (values[self._ends] - start)


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """One after the other."""
    return np.arange(lengths.sum()) + np.repeat(starts + lengths - lengths.cumsum(), lengths)


def _paint_from_the_back(scene: Scene) -> np.ndarray:
    """Each triangle is the brighter the more it faces the eye."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
    from matplotlib.transforms import IdentityTransform

    corners = np.vstack([layer.surface.points[layer.surface.triangles] for layer in scene.layers])
    colours = np.vstack([_triangle_colours(layer) for layer in scene.layers])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    colours[:, :3] *= 0.35 + 0.65 * facing[:, None]
    order = np.argsort(corners[:, :, 2].sum(axis=1))
    canvas = FigureCanvasAgg(Figure(figsize=(scene.size[0] / 64, scene.size[1] / 64), dpi=64))
    polygons = list(corners[order, :, :2])
    painted = PolyCollection(polygons, facecolors=colours[order], linewidths=0, antialiased=False)
    canvas.figure.add_artist(painted).set_transform(IdentityTransform())
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _triangle_colours(layer: Layer) -> np.ndarray:
    triangles, field = layer.surface.triangles, layer.surface.field
    table, shares = colour_table(layer.colours), np.full(len(triangles), layer.share)
    if field is not None:
        shares = field.values if field.on_cells else field.values[triangles].mean(axis=1)
    colours = table[(np.nan_to_num(shares) * (len(table) - 1)).round().astype(int)]
    return np.column_stack([colours, np.full(len(colours), layer.opacity)])
