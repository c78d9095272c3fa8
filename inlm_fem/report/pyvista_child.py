"""The process that paints scenes with pyvista. `renderer.py` runs this file as a script.

Scenes arrive on standard input and images leave on standard output, each as one .npz archive.
It imports nothing of the package, and gets ready while its parent is still solving.
"""

import io
import json
import os
import sys
from typing import Any

import numpy as np


def paint(plotter: Any, size: list[int], layers: list[dict[str, Any]]) -> np.ndarray:
    plotter.clear_actors()
    plotter.window_size = size
    for layer in layers:
        _add(plotter, layer)
    x, y = size[0] / 2, size[1] / 2
    plotter.camera_position = [(x, y, 10 * (x + y)), (x, y, 0), (0, 1, 0)]
    plotter.camera.parallel_projection = True
    plotter.camera.parallel_scale = y
    plotter.camera.clipping_range = (x + y, 20 * (x + y))
    plotter.render()
    return plotter.screenshot(return_img=True)[..., :3]


def _add(plotter: Any, layer: dict[str, Any]) -> None:
    import pyvista

    surface = pyvista.PolyData.from_regular_faces(layer["points"], layer["triangles"])
    colours = layer["colours"]
    if "values" in layer:
        table = pyvista.LookupTable(scalar_range=(0, 1))
        table.values = np.column_stack([255 * colours, np.full(len(colours), 255)]).astype(np.uint8)
        (surface.cell_data if layer["on_cells"] else surface.point_data)["v"] = layer["values"]
        plotter.add_mesh(surface, scalars="v", cmap=table, lighting=False, show_scalar_bar=False)
    elif not layer["solid"]:
        plotter.add_mesh(surface, color=colours.tolist(), lighting=False)
    else:
        surface = surface.clean()
        hull = layer["opacity"] < 1
        plotter.add_mesh(
            surface,
            color=colours.tolist(),
            opacity=layer["opacity"],
            ambient=0.25,
            smooth_shading=not hull,
            split_sharp_edges=not hull,
            feature_angle=40,
        )
        if hull and (edges := surface.extract_feature_edges(40, manifold_edges=False)).n_cells:
            plotter.add_mesh(edges, color="#4a5568", line_width=1.5, lighting=False)


def _ready_plotter() -> Any:
    """A plotter that has compiled its shaders, and shown that it really paints."""
    import pyvista

    plotter = pyvista.Plotter(off_screen=True, theme=pyvista.themes.DocumentTheme())
    plotter.disable_anti_aliasing()
    black = {
        "points": np.array([[0, 0, 0], [40, 0, 0], [0, 40, 0]], np.float32),
        "triangles": np.array([[0, 1, 2]]),
        "colours": np.zeros((2, 3)),
        "values": np.zeros(3),
        "on_cells": False,
    }
    if paint(plotter, [16, 16], [black]).any():
        raise RuntimeError("OpenGL paints nothing")
    return plotter


def main() -> None:
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a graphics driver prints must not mix with the images.
    plotter = _ready_plotter()
    if request := sys.stdin.buffer.read():
        arrays = np.load(io.BytesIO(request))
        images = []
        for scene in json.loads(arrays["scenes"].item()):
            for layer in scene["layers"]:
                layer.update({name: arrays[key] for name, key in layer["arrays"].items()})
            images.append(paint(plotter, scene["size"], scene["layers"]))
        answer = io.BytesIO()
        np.savez(answer, *images)
        channel.write(answer.getbuffer())
        channel.flush()
    os._exit(0)  # Taking VTK down in order is slow, and sometimes crashes.


if __name__ == "__main__":
    main()
