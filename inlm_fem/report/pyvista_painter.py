"""Painting scenes in space with pyvista. Only a child process of `renderer.py` imports this."""

from functools import cache
from typing import Any

import numpy as np
import pyvista

from inlm_fem.report.scene import Layer, Scene, Surface, colour_table


def get_ready() -> None:
    """Compile the shaders, and see that they really paint."""
    corners = np.array([[0, 0, 0], [40, 0, 0], [0, 40, 0]], np.float32)
    black = Layer(Surface(corners, np.array([[0, 1, 2]])), "#000000")
    hull = Layer(black.surface, "#000000", opacity=0.5)
    if paint([Scene((16, 16), [black, hull])])[0].min() > 128:
        raise RuntimeError("OpenGL paints nothing")


def paint(scenes: list[Scene]) -> list[np.ndarray]:
    plotter, images = _plotter(), []
    for scene in scenes:
        plotter.clear_actors()
        plotter.window_size = scene.size
        for layer in scene.layers:
            _add(plotter, layer)
        x, y = scene.size[0] / 2, scene.size[1] / 2
        plotter.camera_position = [(x, y, 10 * (x + y)), (x, y, 0), (0, 1, 0)]
        plotter.camera.parallel_projection = True
        plotter.camera.parallel_scale = y
        plotter.camera.clipping_range = (x + y, 20 * (x + y))
        plotter.render()
        images.append(np.array(plotter.screenshot(return_img=True)[..., :3]))
    return images


@cache
def _plotter() -> Any:
    plotter = pyvista.Plotter(off_screen=True, theme=pyvista.themes.DocumentTheme())
    plotter.disable_anti_aliasing()
    return plotter


def _add(plotter: Any, layer: Layer) -> None:
    surface = pyvista.PolyData.from_regular_faces(layer.surface.points, layer.surface.triangles)
    is_hull = layer.opacity < 1
    if field := layer.surface.field:
        colours = colour_table(layer.colours)
        table = pyvista.LookupTable(scalar_range=(0, 1))
        table.values = np.column_stack([255 * colours, np.full(len(colours), 255)]).astype(np.uint8)
        (surface.cell_data if field.on_cells else surface.point_data)["v"] = field.values
        plotter.add_mesh(surface, scalars="v", cmap=table, lighting=False, show_scalar_bar=False)
    else:
        surface = surface.clean()
        plotter.add_mesh(
            surface,
            color=layer.colour.tolist(),
            opacity=layer.opacity,
            ambient=0.25,
            smooth_shading=not is_hull,
            split_sharp_edges=not is_hull,
            feature_angle=40,
        )
    if is_hull or field:
        edges = surface.extract_feature_edges(40, manifold_edges=False)
        if edges.n_cells:
            plotter.add_mesh(edges, color="#4a5568", line_width=1.5, lighting=False)
