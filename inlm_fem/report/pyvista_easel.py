"""The easel of the renderer's child process. It paints the scenes in space with pyvista."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inlm_fem.report.figures import style
from inlm_fem.report.painting import Painter
from inlm_fem.report.scene import Layer, Scene, Surface, colour_table
from inlm_fem.report.sheet import Easel
from inlm_fem.report.tiles import Chart, Trace


class PyvistaEasel(Easel):
    def __init__(self) -> None:
        """There is time to spare: make the ticks, and load the fonts."""
        super().__init__()
        self._plotter: Any = None
        ramp = Trace(np.arange(11), np.arange(11), label="0")
        self.pictures([[Chart("0", ("0", "0"), [ramp], residuals=[ramp])]], with_sheet=False)
        with style():
            for axis in (self._panel.xaxis, self._panel.yaxis, self._bar.yaxis):
                axis.get_major_ticks(8)

    def start_pyvista(self) -> None:
        """Compile the shaders, and see that they really paint."""
        if self._plotter is not None:
            return
        import pyvista

        self._plotter = pyvista.Plotter(off_screen=True, theme=pyvista.themes.DocumentTheme())
        self._plotter.disable_anti_aliasing()
        corner = Surface(np.array([[0, 0, 0], [40, 0, 0], [0, 40, 0]], "f"), np.array([[0, 1, 2]]))
        layers = [Layer(corner, "#000000"), Layer(corner, "#000000", opacity=0.5)]
        if self._in_space(Scene((16, 16), layers)).min() > 128:
            raise RuntimeError("OpenGL paints nothing")

    def paint(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        flat = Painter()
        return [self._in_space(scene) if scene.is_in_space else flat(scene) for scene in scenes]

    def _in_space(self, scene: Scene) -> np.ndarray:
        self.start_pyvista()
        plotter = self._plotter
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
        return np.array(plotter.screenshot(return_img=True)[..., :3])


def _add(plotter: Any, layer: Layer) -> None:
    import pyvista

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
            plotter.add_mesh(edges, color="#4a5568", line_width=2, lighting=False)
