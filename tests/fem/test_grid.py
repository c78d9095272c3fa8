"""The finite-difference variant against the five-point stencil, written out, and solved by LU."""

import numpy as np
import pytest
import skfem
from forward_problems import diffusion_model, drive, flux
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, unit_load

from inlm_fem.engine.checks import adjoint_test, taylor_test
from inlm_fem.engine.solve import solve
from inlm_fem.fem.equation import Fixed, PointSource
from inlm_fem.fem.grid import grid_space, stencil_matrix
from inlm_fem.fem.solvers.linear import LOOSE
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.pde.paper.problem import paper_discs, paper_problem
from inlm_fem.support.errors import EvaluationError, InputError


def five_point(n):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sparse.kronsum(line, line, format="csr")


def test_p1_with_a_lumped_mass_is_the_five_point_stencil():
    n = 9
    line = (np.arange(-1, n + 1) + 0.5) / n
    basis = skfem.Basis(skfem.MeshTri.init_tensor(line, line), skfem.ElementTriP1())
    inner = basis.mesh.interior_nodes()
    assert abs(laplace.assemble(basis)[inner][:, inner] - five_point(n)).max() < 1e-13
    assert abs(stencil_matrix(n) - five_point(n)).max() == 0
    np.testing.assert_allclose(unit_load.assemble(basis)[inner], grid_space(n).volumes)


@pytest.mark.parametrize(("n", "largest"), [(2, 1), (17, 10), (40, 1e5)])
def test_states_equal_a_direct_solve(n, largest):
    reaction = np.random.default_rng(n).uniform(0, 1, n * n) ** 8 * largest - 5
    space = grid_space(n)
    model = diffusion_model(space, "reaction", [drive(source=lambda p: p[:, 0])], diffusion=1.5)
    matrix = 1.5 * n**2 * five_point(n) + sparse.diags_array(reaction)
    expected = spsolve(matrix.tocsc(), space.points[:, 0])
    np.testing.assert_allclose(model(reaction)[0], expected, rtol=1e-8)


@pytest.mark.parametrize(("n", "prior_error"), [(30, 1e-10), (319, 1e-3)])
def test_dense_and_fast_transforms_solve_their_equations(n, prior_error):
    space = grid_space(n)
    u = np.random.default_rng(0).standard_normal((space.size, 2))
    u = np.sin(5 * space.points) + 0.01 * u
    shifted = space.mass() + 0.01 * space.stiffness()
    np.testing.assert_allclose(space.shifted_solver(0.1)(shifted @ u), u, atol=prior_error)
    model = diffusion_model(space, "source", [drive()])
    np.testing.assert_allclose(model(n**2 * five_point(n) @ u[:, 0])[0], u[:, 0], atol=1e-9)


def test_boundary_values_stand_one_step_outside():
    space, points = grid_space(8), np.array([[0.3, 0.41], [0.9, 0.2]])

    def harmonic(p):
        return 1 + p[:, 0] - 3 * p[:, 0] * p[:, 1]

    wall = (Fixed(space.mesh.exterior_facets, harmonic),)
    model = diffusion_model(space, "reaction", [drive(conditions=wall, points=points)])
    np.testing.assert_allclose(model.states(np.zeros(64))[""], harmonic(space.points), atol=1e-12)
    np.testing.assert_allclose(model(np.zeros(64))[0], harmonic(points))


def test_a_point_source_keeps_its_strength():
    well = drive(point_sources=(PointSource((0.43, 0.6), 2.0),))
    state = diffusion_model(grid_space(8), "reaction", [well])(np.zeros(64))[0]
    assert (five_point(8) @ state).sum() == pytest.approx(2)


@pytest.mark.parametrize(("unknown", "log"), [("reaction", 0), ("reaction", 1), ("source", 1)])
def test_derivatives(unknown, log):
    points = np.random.default_rng(0).uniform(0, 1, (9, 2))
    experiments = drive(source=1.0), drive(source=lambda p: p[:, 1], points=points)
    model = diffusion_model(grid_space(12), unknown, experiments, 0.5, 2.0, log)
    x = np.random.default_rng(1).uniform(0.5, 3, 144)
    assert taylor_test(model, x).order == pytest.approx(2, abs=0.1)
    assert adjoint_test(model, x).error < 1e-10
    dense = model(x)[1].matmat(np.eye(144))
    np.testing.assert_allclose(model(x)[1].rmatmat(np.eye(153)), dense.T, atol=1e-13)


@pytest.mark.parametrize("n", [40, 269])
def test_loose_derivatives_keep_their_tolerance(n):
    """Also on a grid so large that smooth fields are filtered in their low modes alone."""
    exact, loose = paper_problem(n), paper_problem(n, LOOSE)
    noise = np.random.default_rng(0).standard_normal(n * n)
    for x in (exact.truth, 300 * exact.truth):
        for change in (noise, exact.truth, np.cos(500 * exact.space.points[:, 0])):
            wanted, found = exact.model(x)[1] @ change, loose.model(x)[1] @ change
            assert np.linalg.norm(found - wanted) < 3 * LOOSE * np.linalg.norm(wanted)


def test_the_papers_problem_has_the_reference_values():
    paper = paper_problem()
    discs = paper_discs(paper.space.points).reshape(100, 100)
    smoothed = ndimage.gaussian_filter(discs, 10, mode="constant")
    np.testing.assert_allclose(paper.truth, smoothed.ravel(), atol=1e-13)
    first_residual = paper.model(0 * paper.truth)[0] - paper.exact_data
    norms = [np.linalg.norm(each) for each in (paper.truth, paper.exact_data, first_residual)]
    np.testing.assert_allclose(norms, [112.617556, 380.274004, 22.214912], atol=1e-6)
    data, delta = paper.noisy_data(0.01, seed=3)
    assert np.linalg.norm(data - paper.exact_data) == pytest.approx(delta) == 3.80274004
    settings = {"inertia": 0.6, "damping": 0.1, "cg_steps": 2, "max_iterations": 10}
    x = solve(paper.model, paper.exact_data, 0 * paper.truth, **settings).x
    assert np.linalg.norm(x - paper.truth) / norms[0] == pytest.approx(0.509653, abs=1e-6)


def test_what_the_grid_cannot_do_is_refused():
    space = grid_space(6)
    inflow = drive(conditions=(flux(space.mesh.boundary("top"), 1.0),))
    for unknown, experiment in ("diffusion", drive()), ("reaction", inflow):
        with pytest.raises(InputError, match="`box` and `cells`"):
            diffusion_model(space, unknown, [experiment])
    with pytest.raises(OutsideMesh, match="0.5 outside"):
        diffusion_model(space, "reaction", [drive(points=np.array([[0.5, 1.5]]))])
    with pytest.raises(EvaluationError):
        diffusion_model(space, "reaction", [drive(source=1.0)])(np.full(36, -40.0))
    for n in (1, 10**6):
        with pytest.raises(InputError, match=f"grid = {n}"):
            grid_space(n)
