import numpy as np
import pytest
from scipy.optimize import least_squares
from sensor_samples import plain_model, rows_of

from inlm_fem.engine.solve import solve
from inlm_fem.sensor.activation import Tanh
from inlm_fem.sensor.blocks import Scaling
from inlm_fem.sensor.compressed import HeldOut, TrainingProblem
from inlm_fem.sensor.network import Network

UNSCALED = Scaling(np.zeros(4), np.ones(4))
PAPER = Network.of_the_paper(3)


def table(rows, spread=1.0, seed=0):
    random = np.random.default_rng(seed)
    inputs = random.normal(0, spread, (rows, 3))
    targets = plain_model(PAPER, inputs)(np.array([0.7, -0.4, 0.2, 0.3]))[0]
    return np.column_stack([inputs, targets + 0.05 * random.standard_normal(rows)])


def gram(jacobian, residual):
    stacked = np.column_stack([jacobian, residual])
    return stacked.T @ stacked


@pytest.mark.parametrize("seed", range(5))
def test_moments_of_any_stretch_of_any_parts(pool, seed):
    random = np.random.default_rng(seed)
    values = random.normal([1e9, 0, -3, 7], [1, 1e-6, 5, 0], (300, 4))
    values[random.integers(300, size=20), random.integers(4, size=20)] = np.nan
    start, stop = sorted(random.choice(270, 2, replace=False) + [0, 5])
    rows = rows_of(pool, values, np.sort(random.integers(300, size=4))).between(start, stop)
    kept = values[np.isfinite(values).all(axis=1)][start:stop]
    moments = rows.moments
    assert moments.count == len(rows) == len(kept)
    assert moments.spread == pytest.approx((kept - kept[0]).std(axis=0), rel=1e-6, abs=0)
    assert moments.mean == pytest.approx(kept.mean(axis=0), rel=1e-12)
    assert moments.high == pytest.approx(kept.max(axis=0), rel=1e-12)


@pytest.mark.parametrize(
    "network, spread",
    [(PAPER, 1), (PAPER, 12), (Network.with_hidden_layers(3, (9, 4), Tanh()), 1)],
    ids=["linear", "saturating", "hidden"],
)
def test_compressed_problem_has_the_gram_matrix_of_all_rows(pool, network, spread):
    values = table(5000, spread)
    problem = TrainingProblem(network, rows_of(pool, values, [7, 4000]), UNSCALED)
    weights = np.random.default_rng(1).uniform(-1, 1, network.size)
    value, jacobian = problem(weights)
    outputs, dense = plain_model(network, values[:, :3])(weights)
    expected = gram(dense, values[:, 3] - outputs)
    assert np.abs(gram(jacobian, problem.data - value) - expected).max() < 1e-9 * expected.max()


def test_gram_matrix_is_reused_only_while_no_row_saturates(pool):
    values = table(200)
    values[17, :3] = 30, 30, 30  # the only row that can saturate
    problem = TrainingProblem(PAPER, rows_of(pool, values, [50]), UNSCALED)
    model, random = plain_model(PAPER, values[:, :3]), np.random.default_rng(2)
    walk = np.cumsum(random.normal(0, 0.08, (300, 4)), axis=0) % 0.6 - 0.3
    assert 0.05 < np.mean([abs(model(weights)[0][17]) > 8 for weights in walk]) < 0.95
    for weights in walk:
        expected = np.linalg.norm(values[:, 3] - model(weights)[0])
        assert np.linalg.norm(problem.data - problem(weights)[0]) == pytest.approx(expected, 1e-10)


def test_linear_training_makes_no_pass_over_the_rows(pool, monkeypatch):
    values = table(500)
    rows = rows_of(pool, values)
    problem = TrainingProblem(PAPER, rows, UNSCALED)
    monkeypatch.setattr(rows, "map", None)
    expected = np.linalg.lstsq(np.column_stack([values[:, :3], np.ones(500)]), values[:, 3])[0]
    assert solve(problem, problem.data, np.zeros(4)).x == pytest.approx(expected, abs=1e-7)


def test_saturating_case_reaches_scipys_minimum(pool):
    values = table(2000, spread=15)
    assert np.mean(np.abs(values[:, 3]) > 8) > 0.4
    model = plain_model(PAPER, values[:, :3])
    expected = least_squares(lambda w: model(w)[0] - values[:, 3], np.zeros(4), xtol=1e-14).x
    problem = TrainingProblem(PAPER, rows_of(pool, values, [900]), UNSCALED)
    result = solve(problem, problem.data, np.zeros(4))
    assert result.converged
    assert result.x == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("count", [16, 203, 9001])
def test_validation_rows_are_scored_and_never_fitted(pool, count):
    network, held_out = Network.with_hidden_layers(3, (20,), Tanh()), HeldOut(count)
    aside = np.zeros(count, dtype=bool)
    for run in held_out.runs(0, count):
        aside[run] = True
    assert aside.sum() == held_out.count == pytest.approx(count / 8, rel=0.05)
    values, weights = table(count), np.random.default_rng(3).uniform(-1, 1, network.size)
    problem = TrainingProblem(network, rows_of(pool, values, [5, count // 2]), UNSCALED, held_out)
    errors = values[:, 3] - plain_model(network, values[:, :3])(weights)[0]
    assert problem.validation_rmse(weights) == pytest.approx(np.sqrt(np.mean(errors[aside] ** 2)))
    fitted = np.linalg.norm(problem.data - problem(weights)[0])
    assert fitted == pytest.approx(np.linalg.norm(errors[~aside]), rel=1e-3 if count < 99 else 1e-6)
