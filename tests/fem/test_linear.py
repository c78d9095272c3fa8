"""The linear solvers against SciPy's, on meshes that are awkward to dissect."""

from dataclasses import replace

import numpy as np
import pytest
from forward_problems import bent_mesh, matrix_of, unit_mesh
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.solvers import batches, cholesky, linear
from inlm_fem.fem.solvers.fronts import find_fronts
from inlm_fem.fem.space import CellSpace, NodeSpace, RegionSpace, mass_form, stiffness_form
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.errors import EvaluationError, InputError


def graded(seed):
    """Random triangles that crowd around one point."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 1500)
    points = random.standard_normal((count, 2)) * random.uniform(0.05, 1, (count, 1)) ** 2
    return Mesh(points, Delaunay(points).simplices, "triangle")


def islands():
    one = unit_mesh("quad", 5)
    points = np.vstack([one.points + [3 * i, i % 2] for i in range(7)])
    return Mesh(points, np.vstack([one.cells + 36 * i for i in range(7)]), "quad")


def fan():
    """One node in all cells."""
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])
    cells = np.column_stack([np.arange(400), np.roll(np.arange(400), -1), np.full(400, 400)])
    return Mesh(points, cells, "triangle")


def system(mesh, order=1, contrast=100.0, reaction=1.0):
    elements = Elements(mesh, order)
    diffusion = contrast ** np.random.default_rng(0).uniform(0, 1, (len(mesh.cells), 1))
    matrix = matrix_of(elements, stiffness_form, diffusion)
    matrix.data += matrix_of(elements, mass_form, reaction).data
    return elements, matrix


def relative_error(solver, matrix, columns=3, **options):
    rhs = np.random.default_rng(2).standard_normal((matrix.shape[0], columns))
    expected = spsolve(sparse.csc_array(matrix), rhs).reshape(rhs.shape)
    return np.linalg.norm(solver.solve(rhs, **options) - expected) / np.linalg.norm(expected)


MESHES = {
    "one cell": lambda: unit_mesh("quad", 1),
    "strip": lambda: unit_mesh("triangle", [300, 1]),
    "islands": islands,
    "fan": fan,
    "tetrahedra": lambda: bent_mesh("tetra", 5),
    "hexahedra": lambda: bent_mesh("hexahedron27", 4),
    **{f"graded {seed}": lambda seed=seed: graded(seed) for seed in range(4)},
}


@pytest.mark.parametrize("method", ["direct", "amg"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_solutions_equal_scipys(name, order, method):
    elements, matrix = system(MESHES[name](), order)
    kept = np.flatnonzero(np.random.default_rng(1).uniform(size=elements.size) < 0.95)
    matrix = matrix[kept][:, kept]
    solver = elements.solver_factory(method, kept)(matrix)
    assert relative_error(solver, matrix, columns=2) < 1e-9
    assert not solver.solve(np.zeros(len(kept))).any()


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_the_way_of_large_systems(monkeypatch, scale):
    """Single precision with CG, and elimination subtree by subtree."""
    monkeypatch.setattr(linear, "_MOST_UNKNOWNS_FOR_DOUBLE", 0)
    monkeypatch.setattr(batches, "_SUBTREE_DEPTH", 3)
    elements, matrix = system(bent_mesh("triangle", 50), contrast=1e4, reaction=100.0)
    solver = elements.solver_factory("direct")(scale * matrix)
    assert relative_error(solver, scale * matrix) < 1e-10
    assert 1e-10 < relative_error(solver, scale * matrix, tolerance=linear.LOOSE) < 1e-5


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(batches, "_SUBTREE_DEPTH", 3)
    elements, matrix = system(bent_mesh("triangle", 50))
    rhs, solutions = np.cos(np.arange(elements.size)), []
    for cores in (1, 3):
        monkeypatch.setattr(cholesky, "usable_cores", lambda cores=cores: cores)
        solutions.append(elements.solver_factory("direct")(matrix).solve(rhs))
    assert np.array_equal(*solutions)


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
@pytest.mark.parametrize(("contrast", "reaction"), [(1e4, 1e-2), (1.0, 1e-6), (1e8, 1e3)])
def test_multigrid_on_nearly_singular_matrices_in_any_units(contrast, reaction, scale):
    mesh = bent_mesh("tetra", 10)
    elements = Elements(mesh, 1)
    inside = np.linalg.norm(mesh.cell_centres - 0.5, axis=1) < 0.3
    matrix = matrix_of(elements, stiffness_form, np.where(inside, contrast, 1.0)[:, None])
    matrix = scale * (matrix + matrix_of(elements, mass_form, reaction))
    assert relative_error(elements.solver_factory("amg")(matrix), matrix) < 1e-5


def test_the_direct_solver_stays_accurate_around_a_stiff_inclusion():
    mesh = unit_mesh("triangle", 30)
    elements = Elements(mesh, 1)
    inside = np.linalg.norm(mesh.cell_centres - 0.5, axis=1) < 0.3
    kept = np.flatnonzero(mesh.points[:, 0] > 0)
    matrix = matrix_of(elements, stiffness_form, np.where(inside, 1e8, 1.0)[:, None])[kept][:, kept]
    assert relative_error(elements.solver_factory("direct", kept)(matrix), matrix) < 1e-5


def test_multigrid_where_the_reaction_leaves_nothing_to_coarsen():
    elements, matrix = system(unit_mesh("triangle", 40), reaction=1e9)
    assert relative_error(elements.solver_factory("amg")(matrix), matrix) < 1e-10


@pytest.mark.parametrize("method", ["direct", "amg"])
@pytest.mark.parametrize("reaction", [-1.0, -1e5, np.nan])
def test_an_indefinite_matrix_is_noticed(method, reaction):
    elements, matrix = system(unit_mesh("triangle", 30), reaction=reaction)
    with pytest.raises(EvaluationError):
        elements.solver_factory(method)(matrix).solve(np.ones(elements.size))


def test_a_factory_follows_a_change_of_pattern():
    elements, matrix = system(unit_mesh("triangle", 12))
    factory, diagonal = elements.solver_factory("direct"), sparse.diags_array(matrix.diagonal())
    for each in (diagonal.tocsr(), matrix):
        assert relative_error(factory(each), each) < 1e-10


def test_a_wrong_dissection_or_method_is_refused():
    with pytest.raises(ValueError, match="separates"):
        find_fronts(sparse.csr_array(np.ones((2, 2))), np.array([2, 3]))
    with pytest.raises(InputError, match="auto, direct, amg"):
        Elements(unit_mesh("quad", 1), 1).solver_factory("lu")


@pytest.mark.parametrize("cell_type", ["triangle", "quad9", "tetra", "hexahedron"])
def test_spaces_integrate_and_invert(cell_type):
    mesh = unit_mesh(cell_type, 6)
    mesh = replace(mesh, points=2 * mesh.points)
    volume = 2**mesh.dimension
    for space in NodeSpace(mesh), CellSpace(mesh):
        x = space.interpolate(lambda p: p[:, 0])
        assert space.volumes.sum() == pytest.approx(volume)
        assert space.norm(x) ** 2 == pytest.approx(volume * 4 / 3, rel=0.01)
        # Two-point fluxes miss half a cell at each wall, and are rough on simplices.
        slack = 1e-12 if space.kind == "nodes" else 0.3
        assert x @ space.stiffness() @ x == pytest.approx(volume, rel=slack)
        shifted = space.mass() + 0.49 * space.stiffness()
        np.testing.assert_allclose(space.shifted_solver(0.7)(shifted @ x), x, atol=1e-10)
    halves = RegionSpace(mesh, (mesh.cell_centres[:, 0] > 1).astype(int))
    np.testing.assert_allclose(halves.interpolate(lambda p: p[:, 0]), [0.5, 1.5])
    np.testing.assert_allclose(halves.shifted_solver(1.0)(halves.volumes), 1)
