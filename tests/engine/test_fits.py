"""Fits of a few parameters: they end at the minimum, say so truly, and ignore units."""

import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares
from toy_problems import as_operator, blur, bumps, linear, noisy

from benchmarks import mgh
from inlm_fem import solve

T = np.linspace(0, 8, 70)


def with_jacobian(function):
    def model(x):
        steps = 1e-30j * np.eye(x.size)
        return function(x), np.column_stack([function(x + s).imag / 1e-30 for s in steps])

    return model


def saturation(p):
    return p[0] * (1 - np.exp(-T / p[1])) + p[2]


def bell(p, t=T):
    return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2))


def test_the_problems_of_more_garbow_and_hillstrom():
    score = mgh.score(mgh.by_inlm_fem)
    assert score.solved >= 93  # from the farthest starts, rounding can decide between minima
    assert (score.false_successes, score.false_failures) == (0, 0)
    assert score.median_evaluations < 19


@pytest.mark.parametrize("noise_level", [None, "estimate", 0.02 * np.sqrt(T.size)])
@pytest.mark.parametrize("units", [[1e-9, 1, 1e6], [1e5, 1e-8, 1], [1, 1e7, 1e-3]])
def test_each_parameter_may_have_its_own_unit(noise_level, units):
    data, _ = noisy(saturation([3, 1.5, 0.5]), 0.02, 0)
    start = np.array([1, 4, 0])
    plain = solve(with_jacobian(saturation), data, start, noise_level=noise_level)
    model = with_jacobian(lambda p: saturation(p / units))
    scaled = solve(model, data, start * units, noise_level=noise_level)
    assert scaled.converged
    np.testing.assert_allclose(scaled.x / units, plain.x, rtol=1e-6)
    np.testing.assert_allclose(plain.x, [3, 1.5, 0.5], rtol=0.05)


def test_many_parameters_of_unlike_units_with_a_noise_level():
    t = np.linspace(0, 1e-6, 300)
    truth = np.column_stack([np.full(5, 2e3), np.linspace(1e-7, 9e-7, 5), np.full(5, 4e-8)])

    def lines(p):
        return sum(bell(line, t) for line in p.reshape(5, 3))

    data, delta = noisy(lines(truth), 10, 0)
    result = solve(
        with_jacobian(lines), data, (truth * [0.6, 1.02, 1.3]).ravel(), noise_level=delta
    )
    assert result.converged
    np.testing.assert_allclose(result.x, truth.ravel(), rtol=0.03)


def test_a_field_keeps_its_euclidean_norm_whatever_its_start():
    matrix = blur(60)
    data, delta = noisy(matrix @ bumps(60), 0.01, 0)
    arguments = linear(matrix), data, bumps(60) ** 4
    found = solve(*arguments, noise_level=delta)
    np.testing.assert_allclose(
        found.x, solve(*arguments, noise_level=delta, x_metric=np.ones(60)).x
    )


@pytest.mark.parametrize("differenced", [False, True])
def test_a_peak_on_an_axis_of_dates(differenced):
    def model(p):
        return bell(p, T + 1.7e9)

    data, _ = noisy(bell([3, 4, 0.6]), 0.01, 0)
    result = solve(model if differenced else with_jacobian(model), data, [1, 1.7e9 + 3.5, 1])
    assert result.converged
    np.testing.assert_allclose(result.x - [0, 1.7e9, 0], [3, 4, 0.6], rtol=0.01)


@pytest.mark.parametrize("form", [np.asarray, as_operator])
@pytest.mark.parametrize(("precision", "digits"), [(np.float64, 12), (np.float32, 5)])
@pytest.mark.parametrize("size", [1, 4, 40])
def test_a_root_is_a_success_in_the_models_precision(form, precision, digits, size):
    cubes = np.linspace(3, 11, size)

    def model(x):
        return x.astype(precision) ** 3 - cubes.astype(precision), form(np.diag(3 * x**2))

    result = solve(model, np.zeros(size), np.ones(size))
    assert result.converged
    assert result.evaluations < 25
    np.testing.assert_allclose(result.x, np.cbrt(cubes), rtol=10.0**-digits)
    assert solve(model, np.zeros(size), np.cbrt(cubes)).converged or precision is np.float32


@pytest.mark.parametrize(("value_error", "slope_error"), [(1e-10, 1e-10), (1e-7, 0), (0, 1e-3)])
@pytest.mark.parametrize("signs", [(1, 1, -1), (-1, 1, 1), (-1, -1, -1)])
def test_an_imprecise_model_converges_in_few_evaluations(value_error, slope_error, signs):
    random, truth = np.random.default_rng(0), np.log([3, 1.5, 0.5])
    exact = with_jacobian(lambda x: saturation(np.exp(x)))
    data, _ = noisy(exact(truth)[0], 0.02, 1)

    def model(x):
        pairs = zip(exact(x), (value_error, slope_error), strict=True)
        return [part * random.normal(1, error, part.shape) for part, error in pairs]

    result = solve(model, data, truth + np.log(10) * np.array(signs), x_metric=np.ones(3))
    best = least_squares(lambda x: exact(x)[0] - data, truth, xtol=1e-13, ftol=1e-13).x
    assert result.converged
    assert result.evaluations < 30
    assert np.all(np.abs(result.x - best) < 0.05 * result.std)


@pytest.mark.parametrize("factors", [[-1, -1, -1], [1, -1, 1]])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_a_wrong_derivative_is_not_taken_for_noise(factors, offset):
    def model(p):
        value, jacobian = with_jacobian(saturation)(p)
        return value + offset, jacobian * factors

    data, _ = noisy(saturation([3, 1.5, 0.5]), 0.02, 0)
    assert not solve(model, data + offset, [1, 4, 1]).converged


@pytest.mark.parametrize("size", [3, 7, 12])
def test_a_large_residual_does_not_slow_the_end(size):
    """The point of the unit sphere that is nearest to a faint target."""
    target = np.random.default_rng(size).uniform(1, 4, size)
    model = with_jacobian(lambda x: np.r_[x / 200, x @ x])
    result = solve(model, np.r_[target / 200, 1], np.ones(size))
    assert result.converged
    assert result.evaluations < 100
    np.testing.assert_allclose(result.x, target / np.linalg.norm(target), rtol=1e-3)


@pytest.mark.parametrize("noise_level", [None, "estimate"])
@pytest.mark.parametrize("start", [[1, 30, 1], [1, 0, 0.02], [1, -3, 0.5], [1, 9, 0.1]])
def test_a_peak_outside_the_data_is_no_success(noise_level, start):
    data, _ = noisy(bell([3, 4, 0.6]), 0.01, 0)
    result = solve(with_jacobian(bell), data, start, noise_level=noise_level)
    assert not result.converged or np.abs(bell(result.x)).max() > 1e-9


def test_a_minimum_where_the_jacobian_vanishes_is_one():
    result = solve(lambda x: (x**2, 2 * x), [-1.0], [1.0])
    assert result.converged
    assert abs(result.x[0]) < 1e-6


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0, 2)], [2]),
        ([(0, 2), (None, 1), (6, None)], [2, 1, 6]),
        (np.array([[0, 2], [0, 1], [6, 7]]), [2, 1, 6]),
        ([(None, 2), (6, None)], [2, 6]),
        (([0, 6], [2, 7]), [2, 6]),
        ((0, 2), [2, 2]),
    ],
)
def test_the_forms_of_bounds(bounds, expected):
    size = len(expected)
    with warnings.catch_warnings(action="error"):
        result = solve(linear(np.eye(size)), np.full(size, 5), np.ones(size), bounds=bounds)
    np.testing.assert_allclose(result.x, expected)


def test_two_pairs_are_lower_and_upper_with_a_warning():
    with pytest.warns(UserWarning, match=r"read as \(lower, upper\)") as caught:
        result = solve(linear(np.eye(2)), [5, 5], [1, 1], bounds=[(0, 6), (2, 7)])
    np.testing.assert_allclose(result.x, [2, 6])
    assert caught[0].filename == __file__


def test_masks_and_imaginary_parts_that_hide_nothing_are_accepted():
    matrix = np.array([[2.0, 1], [1, 3]])
    model = linear(matrix, lambda a: as_operator(a + 1e-17j))
    np.testing.assert_allclose(solve(model, np.ma.array([3, 4]), [0, 0]).x, 1)
    masked_logarithm = solve(lambda x: (np.ma.log(x), 1 / x), [-6.0], [1.0], x_metric=[1.0])
    assert masked_logarithm.x == pytest.approx(np.exp(-6))
