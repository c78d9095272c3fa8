"""The automatic stop, and the check of a given noise level against the readings."""

import numpy as np
import pytest
from toy_problems import as_operator, blur, blurred_exponential, bumps, error, linear, noisy

from inlm_fem import solve

pytestmark = pytest.mark.parametrize("form", [np.asarray, as_operator])


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("index", [6, 8, 11])
def test_one_large_coefficient_far_down_the_spectrum_is_not_fitted(form, known, index):
    t = (np.arange(60) + 0.5) / 60
    matrix, truth = np.exp(-3 * (t[:, None] - t) ** 2) / 60, 1 + np.sin(2 * t)
    data, delta = noisy(matrix @ truth, 0.005, index)
    axis = np.linalg.svd(matrix)[0][:, index]
    data += (4.5 * 0.005 - axis @ data) * axis
    result = solve(linear(matrix, form), data, 0 * t, noise_level=delta if known else "estimate")
    assert result.converged
    assert error(result.x, truth) < 0.2


@pytest.mark.parametrize("size", [30, 200])
@pytest.mark.parametrize("claim", [0.01, 1 / 3, 1000])
def test_a_wrong_level_gives_way_to_the_readings_own(form, size, claim):
    matrix, truth = blur(size, 0.07), bumps(size)
    for seed in range(3):
        data, delta = noisy(matrix @ truth, 0.005, seed)
        right, wrong = (
            solve(linear(matrix, form), data, 0 * truth, noise_level=level)
            for level in (delta, claim * delta)
        )
        assert (wrong.converged, wrong.stop_reason) == (True, "cross_validation")
        assert "times the given one" in wrong.message
        assert wrong.noise_level == wrong.estimated_noise_level == pytest.approx(delta, rel=0.35)
        assert error(wrong.x, truth) < 2 * error(right.x, truth)


@pytest.mark.parametrize("claim", [1, 3])
def test_a_right_or_cautious_level_stands(form, claim):
    model, truth = blurred_exponential(200, form), bumps(200)
    data, delta = noisy(model(truth)[0], 0.002, 0)
    result = solve(model, data, 0 * truth, noise_level=claim * delta)
    assert (result.stop_reason, result.noise_level) == ("predictive_risk", claim * delta)
    assert result.estimated_noise_level == pytest.approx(delta, rel=0.15)
    assert ("times the given" in result.message) == (claim > 1)


def test_exact_data_end_at_a_given_level(form):
    model, truth = blurred_exponential(100, form), bumps(100)
    result = solve(model, model(truth)[0], 0 * truth, noise_level=0.01)
    assert (result.stop_reason, result.noise_level) == ("predictive_risk", 0.01)
    assert result.iterations < 10


def test_a_model_that_cannot_fit_is_not_excused_as_noise(form):
    t = np.linspace(0, 1, 80)
    data, delta = noisy(t**2, 0.002, 0)
    result = solve(linear(np.c_[t**0, t], form), data, [1.0, 1.0], noise_level=delta)
    assert (result.converged, result.stop_reason) == (False, "noise_level_not_reached")


def test_bounds_that_exclude_the_truth_are_not_excused_as_noise(form):
    matrix = blur(80)[np.random.default_rng(0).permutation(80)]
    data, delta = noisy(matrix @ bumps(80), 0.002, 0)
    result = solve(linear(matrix, form), data, np.zeros(80), noise_level=delta, bounds=(0, 0.5))
    assert (result.converged, result.stop_reason) == (False, "noise_level_not_reached")


def test_a_fit_does_not_stop_on_a_slight_slope_far_from_its_minimum(form):
    t = np.linspace(0, 1, 60)

    def decays(p):
        fall = np.exp(-p[1] * t)
        return p[0] * fall + p[2], form(np.c_[fall, -p[0] * t * fall, t**0])

    data, _ = noisy(decays([2, 4, 1])[0], 0.01, 0)
    result = solve(decays, data, [50, 600, 20], noise_level="estimate")
    np.testing.assert_allclose(result.x, [2, 4, 1], rtol=0.03)
