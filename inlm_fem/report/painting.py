"""The painters that need no OpenGL: of flat scenes, and in pyvista's stead of those in space."""

import numpy as np

from inlm_fem.report.scene import Layer, Scene, Surface, colour_table


def paint(scene: Scene) -> np.ndarray:
    """The scene as an RGB image, top row first."""
    if scene.is_in_space:
        return _paint_from_the_back(scene)
    width, height = scene.size
    image = np.full(width * height, 0xFFFFFFFF, np.uint32)  # A pixel as one number moves faster.
    for layer in scene.layers:
        table = colour_table(layer.colours)
        opaque = np.column_stack([table, np.ones(len(table))])
        palette = (255 * opaque).round().astype(np.uint8).view(np.uint32).ravel()
        pixels, shares = _covered(layer.surface, width, height)
        image[pixels] = palette.take((shares * len(table)).astype(np.intp), mode="clip")
    return image.view(np.uint8).reshape(height, width, 4)[::-1, :, :3]


def _covered(surface: Surface, width: int, height: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixels whose centres lie on the surface, and its field there, line by line.

    Matplotlib blends the corners' colours in place of their values, and takes many times as long.
    """
    triangles, field = surface.triangles, surface.field
    x, y = surface.points[:, :2].T.astype(float) - 0.5
    levels = np.ceil(y).clip(0, height).astype(np.int32)[triangles.T]
    first, counts = levels.min(axis=0), np.ptp(levels, axis=0)
    if field is not None:
        is_missing = np.isnan(field.values)
        counts[is_missing if field.on_cells else is_missing[triangles.T].any(axis=0)] = 0
    seen = np.flatnonzero(counts)
    corners = np.take_along_axis(triangles[seen], y[triangles[seen]].argsort(axis=1), axis=1)
    owners, lines = np.repeat(seen, counts[seen]), _ranges(first[seen], counts[seen])
    low, middle, high = np.repeat(corners, counts[seen], axis=0).T
    is_lower = lines < y[middle]
    # A line crosses the triangle's tallest edge, and one of the other two.
    starts = np.array([low, np.where(is_lower, low, middle)])
    ends = np.array([high, np.where(is_lower, middle, high)])
    along = (lines - y[starts]) / (y[ends] - y[starts])
    sides = x[starts] + along * (x[ends] - x[starts])
    left, right = np.ceil(np.sort(sides, axis=0)).clip(0, width).astype(np.intp)
    lengths = right - left
    pixels = _ranges(lines * width + left, lengths)
    if field is None:
        return pixels, np.zeros(1)
    if field.on_cells:
        return pixels, np.repeat(field.values[owners], lengths)
    values = field.values[starts] + along * (field.values[ends] - field.values[starts])
    slopes = (values[1] - values[0]) / np.where(lengths > 0, sides[1] - sides[0], 1)
    at_zero = values[0] - slopes * (lines * width + sides[0])
    return pixels, np.repeat(at_zero, lengths) + np.repeat(slopes, lengths) * pixels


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
