"""Finite differences, standard errors, losses and the penalty."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import curve_fit, least_squares, lsq_linear
from scipy.sparse.linalg import LinearOperator
from toy_problems import as_operator, blur, bumps, error, linear, noisy, rosenbrock

from benchmarks import nist
from inlm_fem import EvaluationError, solve

T = np.linspace(0, 10, 60)
TRUTH = np.array([4, 2, 1.0])
FORMS = [np.asarray, sparse.csr_array, as_operator]


def decay(p):
    return p[0] * np.exp(-T / p[1]) + p[2]


DATA = noisy(decay(TRUTH), 0.05, 0)[0]


def test_nists_values_and_errors_from_values_alone(shared):
    missed = []
    for fit in nist.fits(shared / "data" / "nist"):
        result = solve(fit.value, fit.data, fit.start)
        if not fit.is_met(result.x, result.std):
            missed.append(fit.name)
    # The residuals of Lanczos1 are of rounding's size, and so its errors have few digits.
    assert set(missed) <= {"Lanczos1 start 1", "Lanczos1 start 2"}


@pytest.mark.parametrize("start", [[1, 1, 0], [1, 1, 1e-5], [100, 0.3, -50]])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_values_alone_give_the_fit_of_curve_fit(start, precision):
    calls = []

    def model(p):
        calls.append(p)
        return decay(p).astype(precision)

    sigma = np.linspace(1, 3, T.size)
    expected, covariance = curve_fit(lambda _, *p: decay(p), T, DATA, TRUTH, sigma)
    result = solve(model, DATA, start, y_metric=sigma**-2)
    assert (result.converged, result.evaluations) == (True, len(calls))
    np.testing.assert_allclose(result.x, expected, rtol=1e-4)
    np.testing.assert_allclose(result.covariance, covariance, rtol=5e-3)
    assert f"{result.x[0]:.6g} +- {result.std[0]:.2g}" in repr(pickle.loads(pickle.dumps(result)))


def test_a_start_next_to_zero_is_left_behind_or_no_success():
    expected = solve(decay, DATA, TRUTH).x
    assert solve(decay, DATA, [1, 1, 1e-14]).x == pytest.approx(expected)
    coarse = solve(lambda p: decay(p).astype(np.float32), DATA, [1, 1, 1e-14])
    assert not coarse.converged or coarse.x == pytest.approx(expected, rel=1e-3)


def test_differences_stay_within_the_bounds():
    lower, upper = np.array([0, 2.5, 0.9]), np.array([3, 2.5, 0.9 + 1e-9])

    def model(p):
        assert np.all((lower <= p) & (p <= upper))
        return decay(p)

    result = solve(model, DATA, [0, 2.5, 0.9], bounds=(lower, upper))
    assert result.converged
    np.testing.assert_allclose(result.x, [3, 2.5, 0.9 + 1e-9], rtol=1e-12)
    assert result.std[1] == 0 < result.std[0]


def test_differences_avoid_where_the_model_fails():
    def model(x):
        if x[0] < 1:
            raise EvaluationError("too small")
        return x**2

    assert solve(model, [9.0], [1.0]).x == pytest.approx(3)


def test_two_numbers_are_a_value_only_if_there_are_two_readings():
    assert solve(lambda x: tuple(rosenbrock(x)[0]), [0, 0], [-1.2, 1]).x == pytest.approx([1, 1])
    assert solve(lambda x: (x[0] ** 2, 2 * x[0]), [4], [1]).evaluations < 10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [3, 30])
def test_the_covariance_of_correlated_readings_is_that_of_the_textbook(form, size):
    random = np.random.default_rng(size)
    matrix, data = random.standard_normal((50, size)), random.standard_normal(50)
    weights = 3 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    result = solve(linear(matrix, form), data, np.zeros(size), y_metric=weights)
    expected = result.residual_norm**2 / (50 - size) * np.linalg.inv(matrix.T @ weights @ matrix)
    np.testing.assert_allclose(result.covariance, expected, atol=1e-12)


@pytest.mark.parametrize("join", [np.add, np.multiply, lambda a, b: a + 0 * b])
def test_only_undetermined_parameters_have_infinite_errors(join):
    reduced = solve(decay, DATA, [1, 1, 0])
    result = solve(lambda p: decay([join(p[0], p[3]), *p[1:3]]), DATA, [1, 1, 0, 2])
    assert result.converged
    np.testing.assert_allclose(result.std[1:3], reduced.std[1:], rtol=1e-5)
    assert result.std[3] == np.inf
    assert np.isnan(result.covariance[3, :3]).all()
    assert np.isinf(result.std[0]) == (join(1, 2) != 1)


@pytest.mark.parametrize(
    "options", [{"noise_level": "estimate"}, {"penalty": 1}, {"max_iterations": 1}]
)
def test_only_a_finished_plain_fit_has_errors(options):
    result = solve(decay, DATA, [1, 1, 0], **options)
    assert (result.covariance, result.std) == (None, None)
    assert solve(rosenbrock, [0, 0], [-1.2, 1]).std is None


@pytest.mark.parametrize(
    ("loss", "width"), [("huber", 1.345), ("soft_l1", 1.287), ("cauchy", 2.385)]
)
def test_a_loss_gives_scipys_fit_at_the_scale_of_the_residuals(loss, width):
    data = DATA + 2 * (np.arange(T.size) % 9 == 4)
    result = solve(decay, data, [1, 1, 0], loss=loss)
    residual = decay(result.x) - data
    scale = width * np.median(np.abs(residual)) / 0.6745
    expected = least_squares(lambda p: decay(p) - data, TRUTH, loss=loss, f_scale=scale).x
    assert result.converged
    assert result.residual_norm == pytest.approx(np.linalg.norm(residual))
    np.testing.assert_allclose(result.x, expected, rtol=2e-3)
    assert error(result.x, TRUTH) < error(solve(decay, data, [1, 1, 0]).x, TRUTH) / 3
    in_millivolts = solve(lambda p: 1e3 * decay(p), 1e3 * data, [1, 1, 0], loss=loss)
    np.testing.assert_allclose(in_millivolts.x, result.x, rtol=1e-5)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
@pytest.mark.parametrize("form", FORMS)
def test_a_loss_recovers_exact_data_from_among_outliers(loss, form):
    matrix = np.vander(T / 10, 3)
    data = matrix @ TRUTH + 100 * (np.arange(T.size) % 9 == 4)
    result = solve(linear(matrix, form), data, np.zeros(3), loss=loss)
    assert result.converged
    np.testing.assert_allclose(result.x, TRUTH, atol=1e-5)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_robust_errors_match_the_scatter_of_repeated_fits(loss):
    matrix, random = np.vander(T - 5, 2), np.random.default_rng(0)
    draws = random.standard_t(2, (100, T.size))
    results = [solve(linear(matrix), data, np.ones(2), loss=loss) for data in draws]
    scatter = np.std([result.x for result in results], axis=0)
    np.testing.assert_allclose(np.mean([r.std for r in results], axis=0), scatter, rtol=0.2)


def smoothing_problem(size):
    """Readings, their weights, and a prior's precision with its root."""
    matrix = blur(size)[::3]
    data, _ = noisy(matrix @ bumps(size), 0.02, 0)
    precision = size / 10 * (2.01 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1))
    return matrix, data, np.full(data.size, 0.02**-2), precision, np.linalg.cholesky(precision).T


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options",
    [{}, {"bounds": (0.05, 0.8)}, {"inertia": 0.3}, {"damping": 1}, {"noise_level": "estimate"}],
)
def test_a_penalty_gives_tikhonovs_solution(form, options):
    matrix, data, weights, precision, root = smoothing_problem(60)
    start = np.full(60, 0.2)
    result = solve(
        linear(matrix, form),
        data,
        start,
        penalty=4,
        x_metric=precision,
        y_metric=weights,
        **options,
    )
    stacked = np.r_[matrix / 0.02, 2 * root], np.r_[data / 0.02, 2 * root @ start]
    expected = lsq_linear(*stacked, options.get("bounds", (-np.inf, np.inf)), "bvls").x
    assert result.stop_reason == "converged"
    assert error(result.x, expected) < 1e-5
    assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - data) / 0.02)


@pytest.mark.parametrize("inexactness", [0, 1e-3])
def test_the_mode_of_a_large_problem_takes_few_products(inexactness):
    matrix, _, weights, precision, root = smoothing_problem(240)
    data, random = noisy(matrix @ np.exp(bumps(240)), 0.02, 0)[0], np.random.default_rng(0)
    products = []

    def spoilt(vector):
        products.append(1)
        return vector * random.normal(1, inexactness, vector.size)

    def model(x):
        a = matrix * np.exp(x)
        operator = LinearOperator(
            a.shape, lambda v: spoilt(a @ v), lambda u: spoilt(u @ a), dtype=float
        )
        return matrix @ np.exp(x), operator

    result = solve(model, data, np.zeros(240), penalty=1, x_metric=precision, y_metric=weights)
    expected = least_squares(
        lambda x: np.r_[(matrix @ np.exp(x) - data) / 0.02, root @ x],
        result.x,
        lambda x: np.r_[matrix * np.exp(x) / 0.02, root],
    ).x
    assert result.converged
    assert error(result.x, expected) < 1e-5 + inexactness
    assert result.applications == len(products) < 500


def test_a_penalty_and_a_loss_together_from_values_alone():
    matrix = blur(12, 0.1)[np.arange(48) // 4]
    data = noisy(matrix @ bumps(12), 0.01, 0)[0] + 5 * (np.arange(48) % 11 == 3)
    clean = solve(linear(matrix), matrix @ bumps(12), np.zeros(12), penalty=0.01)
    result = solve(lambda x: matrix @ x, data, np.zeros(12), penalty=0.01, loss="cauchy")
    assert result.converged
    assert error(result.x, clean.x) < 0.1
