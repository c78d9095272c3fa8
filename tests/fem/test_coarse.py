"""Coarse meshes keep the body's shape, and few solves are as exact as many."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from inlm_fem.fem.coarse.mesh import CoarseMesh
from inlm_fem.fem.coarse.outlines import Outlines
from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.solvers.linear import few_solves
from inlm_fem.fem.space import NodeSpace, facet_sizes
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.refine import refine


def coarsened(mesh, count, parts=(), materials=()):
    return CoarseMesh(NodeSpace(mesh), Outlines(mesh, parts, materials), count)


def shuffled(mesh):
    numbers = np.random.default_rng(0).permutation(len(mesh.points))
    return Mesh(mesh.points[numbers.argsort()], numbers[mesh.cells], mesh.cell_type)


def graded():
    mesh = box_mesh([1, 1], 60)
    return replace(mesh, points=mesh.points**2)


def with_hole():
    mesh = box_mesh([1, 1], 60)
    cells = mesh.cells[np.abs(mesh.cell_centres - 0.4).max(axis=1) > 0.05]
    used, numbers = np.unique(cells, return_inverse=True)
    return Mesh(mesh.points[used], numbers.reshape(cells.shape), "triangle")


def one_cell_refined(name, times):
    kind = CELL_TYPES[name]
    return refine(Mesh(kind.nodes, np.arange(len(kind.nodes))[None], name), times)


MESHES = {
    "shuffled": lambda: shuffled(box_mesh([2, 1], [80, 40])),
    "graded": graded,
    "hole": with_hole,
    "quads": lambda: one_cell_refined("quad9", 6),
    "tetrahedra": lambda: shuffled(box_mesh([1, 1, 1], 16)),
    "hexahedra": lambda: one_cell_refined("hexahedron", 4),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_coarse_mesh_fills_the_body_and_interpolates_planes(name):
    fine = MESHES[name]()
    coarse, slack = coarsened(fine, 150), 1e-9 if fine.dimension == 2 else 0.03
    assert len(coarse.mesh.points) < fine.vertex_count / 7
    assert coarse.mesh.measure == pytest.approx(fine.measure, rel=slack)
    errors = np.linalg.norm(coarse.to_points @ coarse.mesh.points - fine.points, axis=1)
    assert np.quantile(errors, 0.98) < 1e-3
    walls = coarse.mesh.points[coarse.facets(fine.exterior_facets)]
    area = facet_sizes(fine.points[fine.exterior_facets]).sum()
    assert facet_sizes(walls).sum() == pytest.approx(area, rel=slack)


def test_a_slit_stays_open_up_to_its_tip():
    mesh = box_mesh([1, 1], 60)
    x, y = mesh.points.T
    on_slit = np.flatnonzero(np.isclose(y, 0.5) & (x < 0.6 - 1e-9))
    twins = np.arange(len(x))
    twins[on_slit] = len(x) + np.arange(len(on_slit))
    cells = np.where(mesh.cell_centres[:, 1:] > 0.5, twins[mesh.cells], mesh.cells)
    coarse = coarsened(Mesh(np.vstack([mesh.points, mesh.points[on_slit]]), cells, "triangle"), 150)
    assert NodeSpace(coarse.mesh).boundary_sizes.sum() == pytest.approx(4 + 2 * 0.6)
    is_above = (coarse.mesh.points[:, 1] > 0.5 + 1e-9) | (coarse.seeds >= len(x))
    sides, away = coarse.to_points @ is_above, x[on_slit] < 0.45
    assert sides[on_slit[away]] == pytest.approx(0, abs=1e-9)
    assert sides[twins[on_slit[away]]] == pytest.approx(1)


def test_a_short_boundary_and_a_thin_layer_keep_their_size():
    mesh = box_mesh([1, 1], 60)
    facets = mesh.boundary("top")
    short = facets[np.abs(mesh.points[facets, 0] - 0.3).max(axis=1) < 0.02]
    layer = 1.0 * (np.abs(mesh.cell_centres[:, 1] - 0.5) < 1 / 60)
    coarse = coarsened(mesh, 150, [short], [layer])
    assert facet_sizes(coarse.mesh.points[coarse.facets(short)]).sum() == pytest.approx(2 / 60)
    assert coarse.in_cells(layer) @ coarse.mesh.cell_volumes == pytest.approx(2 / 60)
    slope = coarse.in_cells(mesh.cell_centres @ [1, np.pi])
    assert slope == pytest.approx(coarse.mesh.cell_centres @ [1, np.pi], abs=0.08)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_few_solves_agree_with_superlu_however_the_matrix_changes(method):
    nodes, random = NodeSpace(box_mesh([1, 1], 30)), np.random.default_rng(0)
    factory, rhs = nodes.elements(1).solver_factory(method), random.standard_normal(nodes.size)
    for reaction in (1, 2, 50, 50, 1e6, 1e-2):
        matrix = nodes.stiffness() + reaction * nodes.mass()
        with few_solves():
            solver = factory(matrix)
            sparing = solver.solve(rhs)
        exact = spsolve(matrix, rhs)
        assert np.linalg.norm(sparing - exact) < 1e-6 * np.linalg.norm(exact)
        assert np.linalg.norm(solver.solve(rhs) - exact) < 1e-9 * np.linalg.norm(exact)


def test_a_pattern_adds_as_scipy_does():
    random = np.random.default_rng(0)
    rows, columns = random.integers(5, 900, (20_000, 3)), random.integers(0, 50, (20_000, 4))
    local, pattern = random.random((20_000, 12)), Pattern(rows, columns, (1000, 50))
    data = np.zeros(pattern.size)
    pattern.add(data, slice(None), local)
    places = np.repeat(rows, 4, axis=1).ravel(), np.tile(columns, 3).ravel()
    expected = sparse.coo_array((local.ravel(), places), (1000, 50)).toarray()
    assert pattern.matrix(data).toarray() == pytest.approx(expected)
