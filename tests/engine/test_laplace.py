import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from inlm_fem.engine import laplace as module
from inlm_fem.engine.laplace import laplace, likeliest_scale
from inlm_fem.engine.metrics import as_metric


def blur(readings, unknowns, width=0.03):
    """A smoothing operator, its uneven noise, and the precision of a random walk."""
    random = np.random.default_rng(0)
    offsets = random.random(readings)[:, None] - np.linspace(0, 1, unknowns)
    matrix = 1 / (1 + (offsets / width) ** 2) / unknowns
    steps = np.diff(np.eye(unknowns), axis=0)
    return matrix, random.uniform(1e-4, 1e-3, readings), 30 * steps.T @ steps + np.eye(unknowns)


def approximate(matrix, sigma, precision, signal, scale):
    operator = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot)
    posterior = laplace(operator, sigma, as_metric(precision, len(precision), "C"), signal, scale)
    covariance = np.linalg.inv(precision) - posterior.downdate @ posterior.downdate.T
    return posterior, posterior.scale**2 * covariance


def dense(matrix, sigma, precision, scale):
    return np.linalg.inv(precision / scale**2 + matrix.T @ (matrix / sigma[:, None] ** 2))


@pytest.mark.parametrize(("readings", "unknowns"), [(1, 50), (70, 200), (900, 3), (300, 60)])
def test_exact_with_few_readings_or_few_unknowns(readings, unknowns):
    matrix, sigma, precision = blur(readings, unknowns)
    signal = matrix @ np.sin(np.linspace(0, 5, unknowns))
    posterior, covariance = approximate(matrix, sigma, precision, signal, 2.0)
    expected = dense(matrix, sigma, precision, 2.0)
    assert np.allclose(covariance, expected, rtol=0, atol=1e-5 * expected.max())
    assert np.allclose(posterior.shift, expected @ matrix.T @ (signal / sigma**2), atol=1e-4)


def test_rank_stops_where_the_data_stop_telling():
    matrix, sigma, precision = blur(3000, 400)
    posterior, covariance = approximate(matrix, sigma, precision, np.zeros(3000), 2.0)
    ratios = covariance.diagonal() / dense(matrix, sigma, precision, 2.0).diagonal()
    assert posterior.is_converged and posterior.freedom < posterior.rank <= 160
    assert ratios.min() > 1 - 1e-6 and ratios.max() < 1.01


def test_rank_at_its_limit_says_so_and_errs_on_the_safe_side(monkeypatch):
    monkeypatch.setattr(module, "_MAX_RANK", 70)
    matrix, sigma, precision = blur(1000, 300, width=0.005)
    posterior, covariance = approximate(matrix, sigma, precision, np.zeros(1000), 2.0)
    assert (posterior.rank, posterior.is_converged) == (70, False)
    assert np.linalg.eigvalsh(covariance - dense(matrix, sigma, precision, 2.0)).min() > -1e-9


@pytest.mark.parametrize("scale", [0.1, 30])
def test_scale_is_estimated_from_the_data(scale):
    matrix, sigma, precision = blur(600, 300, width=0.005)
    random = np.random.default_rng(1)
    truth = scale * np.linalg.cholesky(np.linalg.inv(precision)) @ random.standard_normal(300)
    signal = matrix @ truth + sigma * random.standard_normal(600)
    assert approximate(matrix, sigma, precision, signal, None)[0].scale == pytest.approx(
        scale, 0.25
    )


def test_data_without_a_signal_bound_the_scale_but_claim_no_certainty():
    assert 0.03 < likeliest_scale(100 * 0.5 ** np.arange(20), np.zeros(20)) < 0.3
