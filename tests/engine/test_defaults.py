"""What the engine does when nothing is tuned."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from toy_problems import (
    as_operator,
    blur,
    blurred_exponential,
    bumps,
    error,
    linear,
    noisy,
    rosenbrock,
)

from benchmarks import nist
from inlm_fem import EvaluationError, solve

FORMS = [np.asarray, as_operator]


def test_all_of_nists_problems_to_six_digits(shared):
    fits = list(nist.fits(shared / "data" / "nist"))
    assert len(fits) == 54
    for fit in fits:
        result = solve(fit.model, fit.data, fit.start)
        assert result.converged, fit.name
        assert fit.digits(result.x) >= 6, fit.name


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", [0.0, 1e-14, 1.0, -1e6])
@pytest.mark.parametrize("columns", [3, 40])
def test_linear_least_squares_from_any_start(form, start, columns):
    random = np.random.default_rng(columns)
    matrix, data = random.standard_normal((60, columns)), random.standard_normal(60)
    result = solve(linear(matrix, form), data, np.full(columns, start))
    assert result.stop_reason == "converged"
    np.testing.assert_allclose(result.x, np.linalg.lstsq(matrix, data)[0], atol=1e-8)


@pytest.mark.parametrize("noise_level", [None, "estimate", 0.1])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1e-9), (1e7, 1e9), (1e-9, 1)])
def test_units_do_not_matter(noise_level, form, x_unit, y_unit):
    plain = blurred_exponential(100)
    data, _ = noisy(plain(bumps(100))[0], 0.01, 0)

    def run(x_unit, y_unit):
        def model(x):
            value, jacobian = plain(x / x_unit)
            return y_unit * value, form(jacobian * (y_unit / x_unit))

        level = noise_level * y_unit if noise_level == 0.1 else noise_level
        return solve(model, y_unit * data, np.zeros(100), noise_level=level, max_iterations=5)

    scaled, reference = run(x_unit, y_unit), run(1, 1)
    assert (scaled.iterations, scaled.stop_reason) == (reference.iterations, reference.stop_reason)
    np.testing.assert_allclose(scaled.x / x_unit, reference.x, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("sigma", [1e-3, 3e-2])
def test_the_stop_is_near_the_best_tikhonov_solution(form, known, sigma):
    matrix, truth = blur(300), bumps(300)
    left, values, right = np.linalg.svd(matrix)
    filters = values / (values**2 + np.logspace(-9, 0, 50)[:, None])
    ratios = []
    for seed in range(20):
        data, delta = noisy(matrix @ truth, sigma, seed)
        level = delta if known else "estimate"
        result = solve(linear(matrix, form), data, np.zeros(300), noise_level=level)
        assert result.converged
        assert result.noise_level == pytest.approx(delta, rel=0.15)
        best = min(error(x, truth) for x in (filters * (data @ left)) @ right)
        ratios.append(error(result.x, truth) / best)
    assert np.median(ratios) < 1.2
    assert np.quantile(ratios, 0.9) < 1.5  # now and then, noise does look like signal


@pytest.mark.parametrize("form", FORMS)
def test_a_level_far_too_small_with_tau_is_reported_and_does_no_harm(form):
    model, truth = blurred_exponential(200, form), bumps(200)
    data, delta = noisy(model(truth)[0], 0.01, 0)
    result = solve(model, data, np.zeros(200), noise_level=delta / 100, tau=1)
    assert (result.stop_reason, result.converged) == ("noise_level_not_reached", False)
    assert error(result.x, truth) < 0.15


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tau", [None, 1])
@pytest.mark.parametrize(
    "values",
    [np.ones(50), 1 / np.arange(1, 51), np.repeat([1, 1e-4], 25), np.ones(1)],
    ids=["well-posed", "mildly ill-posed", "gap", "scalar"],
)
def test_a_small_true_level_is_reached_though_the_data_look_like_noise(form, tau, values):
    truth = np.random.default_rng(0).standard_normal(values.size)
    data, delta = noisy(values * truth, 1e-8, 1)
    model = linear(np.diag(values), form)
    result = solve(model, data, np.zeros(values.size), noise_level=delta, tau=tau)
    assert result.converged
    assert error(result.x, truth) < 1e-3


@pytest.mark.parametrize("level", ["estimate", 0.97, 1.0])
@pytest.mark.parametrize("given", [{"damping": 0.1}, {"cg_steps": 2}, {"inertia": 0.6}])
def test_giving_one_number_leaves_a_sound_stop(level, given):
    model, truth = blurred_exponential(200), bumps(200)
    data, _ = noisy(model(truth)[0], 0.01, 3)
    if level != "estimate":
        level *= np.linalg.norm(data - model(truth)[0])
    result = solve(model, data, np.zeros(200), noise_level=level, **given)
    assert result.converged
    assert result.iterations < 100
    assert error(result.x, truth) < 0.06


def test_inertia_makes_up_for_a_heavy_damping():
    model = blurred_exponential(100)
    options = {"noise_level": 0.001, "tau": 1, "damping": 3}
    runs = [
        solve(model, model(bumps(100))[0], np.zeros(100), inertia=a, **options) for a in (None, 0)
    ]
    assert all(run.converged for run in runs)
    assert runs[0].evaluations < runs[1].evaluations / 3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("smooth", [False, True])
def test_bounded_least_squares_from_a_start_on_the_bound(form, seed, smooth):
    random = np.random.default_rng(seed)
    matrix, data = random.standard_normal((60, 30)), 3 * random.standard_normal(60)
    visited = []

    def model(x):
        visited.append(x)
        return matrix @ x, form(matrix)

    metric = 3 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1) if smooth else None
    start = np.full(30, 1e-13 * (seed % 2))
    result = solve(model, data, start, bounds=(0, 0.4), x_metric=metric)
    assert result.converged
    np.testing.assert_allclose(result.x, lsq_linear(matrix, data, (0, 0.4), "bvls").x, atol=1e-6)
    assert np.min(visited) >= 0
    assert np.max(visited) <= 0.4


@pytest.mark.parametrize("failure", ["nan", EvaluationError, np.linalg.LinAlgError])
def test_a_point_that_cannot_be_evaluated_is_a_rejected_step(failure):
    failures = []

    def model(x):
        if x[0] <= 0:
            failures.append(x)
            if failure != "nan":
                raise failure("no logarithm")
        return np.log(x), 1 / x

    result = solve(model, [-6.0], [1.0], x_metric=[1.0])
    assert failures
    assert result.converged
    assert result.x == pytest.approx(np.exp(-6))

    literal = solve(model, [-6.0], [1.0], damping=0.1, inertia=0)
    assert (literal.stop_reason, literal.x[0]) == ("evaluation_failed", 1.0)


@pytest.mark.parametrize("noise_level", [None, 1e-3, "estimate"])
def test_a_wrong_derivative_is_stagnation_and_not_success(noise_level):
    matrix = blur(50)

    def model(x):
        return matrix @ x, -matrix

    result = solve(model, matrix @ bumps(50), np.zeros(50), noise_level=noise_level)
    assert (result.stop_reason, result.converged) == ("stagnation", False)
    assert not result.x.any()


def test_divergence_returns_the_best_iterate():
    options = {"inertia": 3.0, "damping": 5.0, "max_iterations": 20}
    result = solve(linear(np.eye(2)), [1.0, 2.0], [0.0, 0.0], **options)
    assert (result.stop_reason, result.converged) == ("diverged", False)
    assert result.residual_norm == min(row["residual_norm"] for row in result.history)
    assert np.linalg.norm(result.x - [1, 2]) == pytest.approx(result.residual_norm)


def test_a_vanishing_derivative_at_the_start_is_not_success():
    assert solve(lambda x: (x**2, 2 * x), [1.0], [0.0]).stop_reason == "stagnation"


def test_a_curved_valley():
    result = solve(rosenbrock, [0, 0], [-1.2, 1])
    assert result.converged
    np.testing.assert_allclose(result.x, 1, atol=1e-10)


def test_validation_returns_its_best_iterate():
    matrix, truth = blur(60), bumps(60)
    training, held_out = (noisy(matrix @ truth, 0.05, seed)[0] for seed in (0, 1))

    def validation(x):
        return np.linalg.norm(matrix @ x - held_out)

    result = solve(linear(matrix), training, np.zeros(60), validation=validation)
    scores = [row["validation"] for row in result.history]
    assert result.converged
    assert validation(result.x) == min(scores) < scores[-1]
