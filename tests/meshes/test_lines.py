from dataclasses import replace

import numpy as np
import pytest
import skfem
from mesh_samples import gmsh2, read_cells, read_written, unit_box
from skfem.models import laplace, unit_load

from inlm_fem.fem.solvers.dissection import dissect
from inlm_fem.meshes.box import line_mesh
from inlm_fem.meshes.locate import OutsideMesh, interpolation_matrix, locate
from inlm_fem.meshes.reading.reader import describe_mesh, format_description
from inlm_fem.meshes.refine import refine
from inlm_fem.meshes.skfem_mesh import to_skfem
from inlm_fem.support.errors import InputError


def test_an_interval_and_its_ends():
    mesh = line_mesh([1, 2, 4, 8])
    assert (mesh.dimension, mesh.axes, mesh.cell_volumes.tolist()) == (1, (0,), [1, 2, 4])
    assert mesh.boundary("all").tolist() == mesh.boundary(["left", "right"]).tolist() == [[0], [3]]
    assert mesh.to_file_coordinates(mesh.cell_centres)[-1].tolist() == [6, 0, 0]


@pytest.mark.parametrize("nodes", [[1], [1, 1], [2, 1], [0, np.inf], [0, np.nan], [[0, 1]]])
def test_bad_nodes(nodes):
    with pytest.raises(InputError, match="ascending"):
        line_mesh(nodes)


@pytest.mark.parametrize("cell_type", ["line", "line3"])
def test_a_refined_interval_solves_poissons_equation(cell_type):
    mesh = refine(unit_box(cell_type), 2)
    theirs = to_skfem(mesh)
    basis = skfem.Basis(theirs, skfem.ElementLineP1())
    system = laplace.assemble(basis), unit_load.assemble(basis)
    u, x = skfem.solve(*skfem.condense(*system, D=mesh.boundary("right")[0])), theirs.p[0]
    assert len(x) == 9 and np.allclose(u, (1 - x**2) / 2)
    assert sorted(x[basis.get_dofs().all()]) == [0, 1]


def test_points_in_a_strongly_graded_interval():
    mesh = line_mesh(np.geomspace(1e-3, 1e5, 300))
    x = np.r_[1e-3, 1e5, 10 ** np.random.default_rng(0).uniform(-3, 5, 1000)]
    matrix = interpolation_matrix(mesh, x[:, None])
    values = np.log(mesh.points[:, 0])
    assert np.allclose(matrix @ values, np.interp(x, mesh.points[:, 0], values))
    cells, reference = locate(mesh, [[1e5 + 1], [1e-3 - 1e-9]])
    assert cells.tolist() == [298, 0] and reference.tolist() == [[1], [0]]
    with pytest.raises(OutsideMesh, match=r"\(0\) lies 0.001 outside"):
        locate(mesh, [[0]])


def test_dissection_cuts_an_interval_at_single_nodes():
    mesh = refine(line_mesh([0, 1]), 8)
    parts = dissect(mesh.cells, len(mesh.points), mesh.points, mesh.corners)
    assert [mesh.points[parts == part].tolist() for part in (1, 2)] == [[[0.5]], [[0.25]]]


def test_a_column_along_z_with_named_ends(tmp_path):
    points = [(3, 4, z) for z in (0, -1, -3, -0.5, -2)]
    elements = [(15, 1, [1]), (15, 2, [3]), (8, 1, [1, 2, 4]), (8, 2, [3, 2, 5])]
    names = [(0, 1, "top"), (0, 2, "base"), (1, 1, "sand"), (1, 2, "clay")]
    mesh = read_written(tmp_path, "a.msh", gmsh2(points, elements, names))
    assert (mesh.cell_type, mesh.axes, mesh.cells.tolist()) == ("line", (2,), [[1, 0], [2, 1]])
    assert mesh.to_file_coordinates(mesh.points[mesh.boundary("base")[0]]).tolist() == [[3, 4, -3]]
    text = format_description(describe_mesh(tmp_path / "a.msh"))
    assert "clay (2): 1 cells, length 2" in text and "3 (length)" in text
    assert replace(mesh, dropped={}).axes == (0,)


def test_lines_that_meet_end_to_end_are_joined(tmp_path):
    mesh = read_cells(tmp_path, [[0], [1], [1], [3]], [("line", [[0, 1], [2, 3]])])
    assert len(mesh.points) == 3 and len(mesh.exterior_facets) == 2


@pytest.mark.parametrize(
    ("points", "cause"),
    [([(0, 0), (1, 0), (1, 1)], "bend"), ([(0, 0), (1, 1), (2, 2)], "slant"),
     ([(0, 0), (2, 0), (1, 0)], "on top of another")],
)  # fmt: skip
def test_other_lines_are_refused(tmp_path, points, cause):
    with pytest.raises(InputError, match=cause):
        read_cells(tmp_path, points, [("line", [[0, 1], [1, 2]])])
