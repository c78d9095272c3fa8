"""The forward model, on the mesh that an inversion uses, against closed forms."""

import numpy as np
import pytest
from scipy.special import ive
from small_surveys import dipoles, half_space, line, readings, unified, wenner

from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.survey.case import survey_problem
from inlm_fem.pde.survey.domain import SurveyDomain

POLES = np.array([(i, -1, j, -1) for i in range(3) for j in range(i + 1, 16)])
POLE_DIPOLES = np.array([(0, -1, j, j + 1) for j in range(1, 12)])
ARRAYS = {"wenner": wenner(16), "dipoles": dipoles(16, 8), "poles": POLES, "pole": POLE_DIPOLES}


def computed(tmp_path, positions, arrays, resistivity=1.0, overrides=None, axes=None):
    domain = SurveyDomain(
        load_case(unified(tmp_path / "a.dat", positions, arrays, axes), overrides)
    )
    return domain.resistances(domain.ground(domain.site), resistivity)


def miss(found, exact):
    return np.sqrt(np.mean((found / exact - 1) ** 2))


@pytest.mark.parametrize("name", ARRAYS)
def test_a_half_space(tmp_path, name):
    exact = readings(half_space, line(16), ARRAYS[name])
    assert miss(computed(tmp_path, line(16), ARRAYS[name]), exact) < 0.003


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("lower", [0.1, 10])
def test_two_layers(tmp_path, name, lower):
    def potential(source, receiver):
        r, n = abs(source[0] - receiver[0]), np.arange(1, 300)
        images = ((lower - 1) / (lower + 1)) ** n / np.hypot(r, 2 * n * 4.0)
        return (1 / r + 2 * images.sum()) / (2 * np.pi)

    found = computed(tmp_path, line(16), ARRAYS[name], lambda p: np.where(p[:, 1] > -4, 1, lower))
    # Far away the cells are thicker than the layer, and only a pole read by a pole sees that.
    assert miss(found, readings(potential, line(16), ARRAYS[name])) < (
        0.003 if name != "poles" else 0.007
    )


def test_a_ridge_with_a_right_angle(tmp_path):
    """A quarter-space. The surface's own points carry its slopes on beyond the electrodes."""
    x = np.arange(-6.0, 7)
    positions, arrays = np.column_stack([x, -np.abs(x)]), wenner(13)
    path = unified(tmp_path / "a.dat", positions, arrays)
    path.write_text(path.read_text() + "3\n# x z\n-30 -30\n0 0\n30 -30\n")
    domain = SurveyDomain(load_case(path))

    def potential(source, receiver):
        return sum(1 / np.linalg.norm(s * source - receiver) for s in (1, -1)) / (2 * np.pi)

    found = domain.uniform(domain.ground(domain.site))
    assert miss(found, readings(potential, positions, arrays)) < 0.005


def test_boreholes(tmp_path):
    z = -1 - np.arange(5.0)
    positions = np.vstack([np.column_stack([np.full(5, x), z]) for x in (0, 3)])
    arrays = np.array([(i, 5 + j, i + 1, 6 + j) for i in range(4) for j in range(4)])
    exact = readings(half_space, positions, arrays)
    assert miss(computed(tmp_path, positions, arrays), exact) < 0.003


def test_a_long_cylinder(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    positions = np.column_stack([np.cos(angles), np.sin(angles)])
    arrays = np.array([(0, 1, j, j + 1) for j in range(2, 15)])
    # The series in Bessel functions, less that of a half-space, which converges slowly.
    n, k = np.arange(1, 61)[:, None], np.linspace(0, 60, 6001)[1:] - 0.005
    terms = 2 * ive(n, k) / (k * (ive(n - 1, k) + ive(n + 1, k))) - 1 / np.hypot(n, k)
    rest = 0.01 * terms.sum(axis=1) + 1 / (2 * 60)

    def potential(source, receiver):
        angle = abs(np.angle((source @ [1, 1j]) / (receiver @ [1, 1j])))
        turns = np.abs(angle + 2 * np.pi * np.arange(-2000, 2001))
        smooth = np.cos(n[:, 0] * angle) @ (rest * np.exp(-((n[:, 0] / 35) ** 6)))
        return (1 / turns).sum() / (2 * np.pi) + smooth / np.pi**2

    found = computed(tmp_path, positions, arrays, axes="x y")
    assert miss(found, readings(potential, positions, arrays)) < 0.01


def test_a_half_space_in_3d(tmp_path):
    positions = np.array([(x, y, 0.0) for y in range(2) for x in range(4)])
    arrays = np.array([(0, 3, 1, 2), (4, 5, 6, 7), (0, 4, 2, 6), (0, -1, 5, 7), (0, -1, 7, -1)])
    exact = readings(half_space, positions, arrays)
    assert miss(computed(tmp_path, positions, arrays), exact) < 0.015


@pytest.mark.parametrize("count", [8, 70])
def test_the_jacobian_matches_differences(tmp_path, count):
    """70 electrodes are taken in two groups."""
    positions = line(count) + [0, 1] * np.sin(np.arange(count))[:, None] / 2
    arrays = np.vstack([dipoles(count, 2), POLES[:3]])
    case = load_case(unified(tmp_path / "a.dat", positions, arrays, rhoa=50))
    problem, random = survey_problem(case, SurveyDomain(case)), np.random.default_rng(0)
    x = problem.unknowns.x0 + 0.3 * random.standard_normal(problem.space.size)
    change, jacobian = random.standard_normal(len(x)), problem.model(x)[1]
    ahead, behind = (problem.model(x + step * change)[0] for step in (1e-4, -1e-4))
    assert jacobian @ change == pytest.approx((ahead - behind) / 2e-4, abs=1e-3)
    # A ground twice as resistive everywhere doubles every reading.
    assert jacobian @ np.ones(len(x)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_mesh_fills_the_ground_under_any_line(tmp_path, seed):
    random = np.random.default_rng(seed)
    slopes = np.radians(random.uniform(-55, 55, 12))
    steps = np.column_stack([np.cos(slopes), np.sin(slopes)]) * random.uniform(0.5, 4, (12, 1))
    positions = np.cumsum(steps, axis=0) * 10.0 ** random.integers(-2, 3) + [4e5, 900]
    site = SurveyDomain(load_case(unified(tmp_path / "a.dat", positions, wenner()))).site
    first, second = (
        site.mesh.points[site.mesh.cells[:, i]] - site.mesh.points[site.mesh.cells[:, 0]]
        for i in (1, 2)
    )
    assert (first[:, 0] * second[:, 1] > first[:, 1] * second[:, 0]).all()
    rim = site.mesh.points[np.unique(site.mesh.exterior_facets)]
    assert np.linalg.norm(rim[:, None] - positions, axis=2).min(axis=0).max() < 1e-6
