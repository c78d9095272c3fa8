import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread
from reconstructions import made_up, unit_mesh

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.report import page as pde_report
from inlm_fem.pde.report.field_panels import reconstruction_panels
from inlm_fem.report import child, renderer
from inlm_fem.report.painting import Painter
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.scene import Field
from inlm_fem.report.sheet import Easel
from inlm_fem.report.tiles import ColourScale
from inlm_fem.report.views import Views

EVERYTHING = ("truth", "std", "inclusion")


@pytest.fixture(scope="module")
def scenes():
    """A ramp in map coordinates, the same on cells, and a ball in a cube."""
    mesh = box_mesh([[5e6, 0], [5e6 + 0.2, 0.1]], [40, 20])
    views, scale = Views(mesh, area=2), ColourScale(0, 0.3)
    ramps = [
        views.plane("", Field((points - [5e6, 0]).sum(axis=1), points is not mesh.points), scale)
        for points in (mesh.points, mesh.cell_centres)
    ]
    cube = unit_mesh("tetra", 6)
    distance = Field(np.linalg.norm(cube.points - 0.5, axis=1))
    ball = Views(cube, area=2).space("", distance, ColourScale(0.3, 1), [0.3])
    return [panel.scene for panel in (*ramps, ball)]


@pytest.mark.parametrize("painter", ["pyvista", "matplotlib"])
def test_both_painters_put_the_right_colours_in_the_right_places(scenes, painter, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    if painter == "matplotlib":
        images = list(map(Painter(), scenes))
    else:
        with Renderer() as vtk:
            images = vtk.paint(scenes)
        if vtk.notes and "it crashed" in vtk.notes[0]:
            pytest.skip("this machine has no OpenGL")
        assert not vtk.notes
    *ramps, ball = (image / 255 for image in images)
    for image in ramps:
        height, width, _ = image.shape
        shares = np.add.outer(np.linspace(1, 0, height), np.linspace(0, 2, width)) / 3
        assert np.abs(image - colormaps["viridis"](shares)[..., :3])[1:-1, 1:-1].mean() < 0.012
    assert ball[0, 0].min() == 1
    assert ball[len(ball) // 2, ball.shape[1] // 2].max() < 0.6


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "it crashed"),
        ("raise ImportError('no libGL.so.1')", "no libGL.so.1"),
        ("import time; time.sleep(60)", "no answer"),
    ],
)
def test_a_broken_renderer_costs_only_a_note(scenes, tmp_path, monkeypatch, code, cause):
    (tmp_path / "broken.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(renderer, "_WORKER", "broken.Painter")
    if cause == "no answer":
        monkeypatch.setattr(child, "_PATIENCE_SECONDS", 0.1)
    with Renderer() as broken:
        (image,) = broken.paint(scenes[2:])
    assert image.std() > 20
    assert cause in broken.notes[0] and "libosmesa6" in broken.notes[0]


def test_result_and_truth_share_one_scale():
    found = made_up(unit_mesh("triangle", 8), extras=EVERYTHING, log=True)
    panels = [panel for row in reconstruction_panels(found) for panel in row]
    both = np.r_[found.coefficient, found.point_data["truth"]]
    assert (
        panels[0].colour_bar == panels[1].colour_bar == ColourScale(min(both), max(both), log=True)
    )
    assert [panel.title.split()[0] for panel in panels[1:]] == [
        *("Truth", "Standard", "Inclusions", "Error")
    ]
    np.testing.assert_array_equal(panels[0].sensors, np.unique(found.sensors, axis=0))


def test_slices_pass_through_the_strongest_feature():
    (row,) = reconstruction_panels(made_up(box_mesh([10, 20, 30], 10)))
    assert [panel.title for panel in row[:3]] == ["Result, z = 9", "Result, y = 6", "Result, x = 3"]
    assert row[3].title.startswith("Isosurface") and len(row[3].scene.layers) == 2


@pytest.mark.parametrize("sides", [[1000, 1], [1, 1000], [1000, 1, 1], [1, 1, 1e-3]])
def test_a_thin_domain_is_stretched_and_says_so(sides):
    panels = reconstruction_panels(made_up(box_mesh(sides, 3)))[0]
    assert min(min(panel.inches) for panel in panels) > 0.4
    assert any("not to scale" in panel.labels[0] for panel in panels if panel.labels)


class WithoutOpenGL(Renderer):
    def draw(self, rows, with_sheet):
        return Easel().pictures(rows, with_sheet)


@pytest.mark.parametrize("cell_type", ["quad9", "hexahedron"])
def test_a_constant_field_with_gaps_is_drawn(tmp_path, cell_type):
    found = made_up(unit_mesh(cell_type), on_cells=True, extras=["inclusion"])
    found.coefficient[:], found.cell_data["inclusion"][:] = 0, 0
    found.coefficient[0] = np.nan
    with RunFolder(tmp_path) as folder:
        assert pde_report.write_pde_report(folder, found, WithoutOpenGL()) == []
    assert all(
        imread(tmp_path / f"{n}.png").std() > 0.05 for n in ("reconstruction", "convergence")
    )


def test_a_picture_that_fails_leaves_the_rest_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(pde_report, "reconstruction_panels", lambda _: 1 / 0)
    with RunFolder(tmp_path) as folder:
        notes = pde_report.write_pde_report(folder, made_up(unit_mesh("quad")), WithoutOpenGL())
    assert notes == ["'Reconstruction' could not be drawn (ZeroDivisionError: division by zero)"]
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure>") == 2
