"""The statistics, on linear problems that need no PDE."""

import numpy as np
import pytest

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.quality.outliers import find_outliers
from inlm_fem.pde.quality.pattern import correlation
from inlm_fem.pde.quality.places import neighbours
from inlm_fem.pde.quality.regression import Estimate, Regression
from inlm_fem.pde.quality.table import rounding_step


def blurred(random, rows, variance=None):
    """A smooth field and a slope, seen at random places with noise of size 1."""
    points = random.uniform(size=(rows, 1))
    orders = np.arange(25)
    features = np.cos(np.pi * points * orders) / (1 + orders) ** 2
    signal = 100 * features @ random.normal(size=25) + random.normal(size=rows)
    return Regression(signal, points, features, variance, variance or 1e-6), Readings(
        signal, points
    )


def test_scores_are_those_of_fits_without_each_row():
    regression, _ = blurred(np.random.default_rng(0), 30)
    estimate = Estimate(regression, np.ones(30, bool))
    columns = np.c_[regression.free, regression.features]
    # The spread of the weakest feature is the prior's.
    prior = np.diag(np.r_[0, np.full(25, 1 / estimate._spreads[estimate._best, 0])])
    for row in range(30):
        others = np.arange(30) != row
        covariance = np.linalg.inv(columns[others].T @ columns[others] + prior)
        fitted = covariance @ columns[others].T @ regression.signal[others]
        variance = estimate.variance * (1 + columns[row] @ covariance @ columns[row])
        score = (regression.signal[row] - columns[row] @ fitted) / np.sqrt(variance)
        assert estimate.scores[row] == pytest.approx(score, abs=1e-2)


@pytest.mark.parametrize("variance", [None, 1.0])
def test_fewer_than_one_sound_table_in_twenty_loses_a_row(variance):
    random = np.random.default_rng(1)
    draws = [blurred(random, rows, variance) for rows in (30, 60, 400) * 40]
    assert sum(find_outliers(*draw, on_trial=False).any() for draw in draws) < 6


@pytest.mark.parametrize("rows", [30, 100, 2000])
def test_a_tenth_of_equal_outliers_do_not_mask_each_other(rows):
    regression, readings = blurred(np.random.default_rng(rows), rows)
    spoilt = np.sort(np.argsort(readings.points[:, 0])[5::10])
    regression.signal[spoilt] += 30
    found = find_outliers(regression, readings, on_trial=False)
    assert np.flatnonzero(found).tolist() == spoilt.tolist()


def test_a_misfit_that_neighbours_share_is_a_pattern_and_no_outlier():
    times = np.linspace(0, 1, 500)[:, None]
    noise, everything = np.random.default_rng(2).normal(size=500), np.ones(500, bool)
    signal = noise + 60 * np.exp(-times[:, 0] / 0.01) + 2 * np.sin(9 * times[:, 0])
    signal[300] += 40
    readings = Readings(signal, np.zeros((500, 1)), times=times[:, 0])
    regression = Regression(signal, times, times[:, :0], None, 1e-6)
    assert np.flatnonzero(find_outliers(regression, readings, on_trial=False)).tolist() == [300]
    assert correlation(readings, signal, everything) > 0.5
    assert correlation(readings, noise, everything) == 0


def test_the_tree_and_the_table_of_distances_find_the_same_neighbours():
    places = np.random.default_rng(3).uniform(size=(3000, 2))
    few, all_of_them = (neighbours(places, np.arange(count), 4) for count in (20, 3000))
    np.testing.assert_array_equal(few, all_of_them[:20])


@pytest.mark.parametrize("step", [0.1, 0.25, 1e-3, 1 / 16, 50.0])
def test_the_step_of_a_rounding_is_found(step):
    values = np.random.default_rng(4).uniform(100, 160, 40) * step
    assert rounding_step(np.round(values / step) * step) == pytest.approx(step)
    assert rounding_step(values) < step / 100
