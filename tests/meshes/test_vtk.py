import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import pyvista
from mesh_samples import unit_box

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.meshes.vtk_series import Series, write_time_series

ODD_NAME = 'state_<a> & "b\'s" ü'


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_vtk_and_meshio_read_back_every_cell_type(tmp_path, cell_type):
    mesh, path = unit_box(cell_type), tmp_path / "a.vtu"
    nodal = np.random.default_rng(0).standard_normal(len(mesh.points))
    nodal[:2] = np.nan, np.inf
    marks = np.arange(len(mesh.cells), dtype=np.int8) % 3 - 1
    write_vtu(path, mesh, {ODD_NAME: nodal}, {"inclusion": marks})

    grid = pyvista.read(path)
    np.testing.assert_array_equal(grid.point_data[ODD_NAME], nodal)
    np.testing.assert_array_equal(grid.cell_data["inclusion"], marks)
    # A wrong cell type or node order would give another size.
    sizes = grid.compute_cell_sizes()[("Length", "Area", "Volume")[mesh.dimension - 1]]
    np.testing.assert_allclose(sizes, 1 / len(mesh.cells))
    np.testing.assert_array_equal(meshio.read(path).cells_dict[cell_type], mesh.cells)


@pytest.mark.parametrize("side", [511, 400])  # 512² values fill two blocks to the last byte.
def test_arrays_longer_than_a_block(tmp_path, side):
    mesh = box_mesh([1, 1], side, "quad")
    values = np.arange(len(mesh.points), dtype=float)
    write_vtu(tmp_path / "a.vtu", mesh, {"coefficient": values})
    np.testing.assert_array_equal(pyvista.read(tmp_path / "a.vtu").active_scalars, values)


def test_a_flat_mesh_returns_to_its_plane(tmp_path):
    mesh = replace(box_mesh([[5e6, 0], [5e6 + 0.1, 2]], 1), dropped={1: 7.0})
    write_vtu(tmp_path / "a.vtu", mesh)
    assert tuple(pyvista.read(tmp_path / "a.vtu").bounds) == (5e6, 5e6 + 0.1, 7, 7, 0, 2)


def test_plane_vectors_warp_the_mesh_in_its_plane(tmp_path):
    mesh = replace(unit_box("quad"), dropped={1: 7.0})
    write_vtu(tmp_path / "a.vtu", mesh, {"k": mesh.points[:, 0], "u": mesh.points * [1, 2]})
    assert tuple(pyvista.read(tmp_path / "a.vtu").warp_by_vector().bounds) == (0, 2, 7, 7, 0, 3)


def test_a_time_series_keeps_its_times_to_the_last_digit(tmp_path):
    times = np.array([0, 1e-7 / 3, 86400.125])
    with RunFolder(tmp_path) as folder:
        write_time_series(folder, unit_box("line"), ((t, {"u": np.full(3, t)}) for t in times))
        folder.write_summary({})
    reader = pyvista.get_reader(tmp_path / "state.pvd")
    assert reader.time_values == list(times)
    reader.set_active_time_point(2)
    assert set(reader.read()[0]["u"]) == {86400.125}


def write_series(out, iterations, every=None, mesh=None, **options):
    mesh = mesh or unit_box("triangle")
    with RunFolder(out, **options) as folder:
        folder.checkpoint.touch()
        series = Series(folder, mesh, lambda x: ({"coefficient": x}, {}), every)
        for k in iterations:
            series(SimpleNamespace(iteration=k, x=np.full(len(mesh.points), float(k))))
        notes = series.finish()
        folder.write_summary({})
    return notes


def steps(folder):
    return pyvista.get_reader(folder / "iterations.pvd").time_values


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[is]*.[pv]*")}


def test_the_series_survives_a_move(tmp_path):
    write_series(tmp_path / "a", range(8), every=3)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    reader = pyvista.get_reader(moved / "iterations.pvd")
    assert reader.time_values == [0, 3, 6, 7]
    for k in reader.time_values:
        reader.set_active_time_value(k)
        assert set(reader.read()[0]["coefficient"]) == {k}


def test_a_long_run_or_a_large_mesh_keeps_few_steps(tmp_path):
    write_series(tmp_path / "long", range(1001))
    kept = steps(tmp_path / "long")
    assert kept[:33] == list(range(33)) and kept[-1] == 1000 and len(kept) < 120
    write_series(tmp_path / "large", range(7), mesh=box_mesh([1, 1], 510, "quad"))
    assert steps(tmp_path / "large") == [0, 1, 2, 4, 6]


@pytest.mark.parametrize(("refusals", "kept", "notes"), [(3, 5, 0), (99, 1, 1)])
def test_an_index_that_a_viewer_holds_open_does_not_end_the_run(
    tmp_path, monkeypatch, refusals, kept, notes
):
    rename, left = Path.replace, iter(range(refusals, 0, -1))

    def as_on_windows(path, target):
        if target.suffix == ".pvd" and target.exists() and next(left, 0):
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    said = write_series(tmp_path, range(5))
    assert [note.split()[0] for note in said] == ["iterations.pvd"] * notes
    assert steps(tmp_path) == list(range(kept))
    assert len(list(tmp_path.glob("iterations/*"))) == 5


def test_every_zero_writes_no_series(tmp_path):
    write_series(tmp_path, range(3), every=0)
    assert not list(tmp_path.glob("iterations*"))


@pytest.mark.parametrize("checkpoint", [0, 3, 4, 7])
def test_a_resumed_series_equals_an_unbroken_one(tmp_path, checkpoint):
    write_series(tmp_path / "whole", range(11), every=3)
    write_series(tmp_path / "broken", range(8), every=3)  # Its step 7 has to go.
    write_series(tmp_path / "broken", range(checkpoint, 11), every=3, resume=True)
    assert len(contents(tmp_path / "whole")) == 6
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_the_result_and_the_series(tmp_path):
    mesh = unit_box("tetra10")
    write_series(tmp_path, range(3), mesh=mesh)
    values = np.r_[np.nan, np.linspace(2, 5, len(mesh.points) - 1)]
    write_vtu(tmp_path / "result.vtu", mesh, {"coefficient": values, ODD_NAME: values})
    script = Path(__file__).parents[1] / "paraview_check.py"
    # Debian's ParaView embeds the system's Python, which a virtual environment's PATH misleads.
    run = subprocess.run(
        [shutil.which("pvpython"), script, tmp_path],
        env={"PATH": "/usr/bin:/bin", "HOME": str(tmp_path), "LANG": "C.UTF-8"},
        capture_output=True,
    )
    assert run.returncode == 0, run.stderr
    seen = json.loads(run.stdout)
    assert seen["result"]["cells"] == len(mesh.cells)
    assert seen["result"]["fields"] == {"coefficient": [2, 5], ODD_NAME: [2, 5]}
    assert [step["fields"]["coefficient"][0] for step in seen["steps"].values()] == [0, 1, 2]
