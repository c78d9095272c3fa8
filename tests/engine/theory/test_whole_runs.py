"""What the paper's Section 2 proves of whole runs, and the method's classical special cases."""

from itertools import pairwise

import numpy as np
import pytest
from cone_problems import LINEAR, PROBLEMS, START, WEIGHTS, K, norm
from numpy.testing import assert_allclose

from inlm_fem.engine.inertia import SafeguardedInertia

each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)


@each_problem
def test_exact_data_converge_and_the_series_is_bounded(problem):
    """The paper's proof bounds the sum by |x_0 - x*|^2 + 2 sum(theta) / (1 - alpha)."""
    result, states = problem.run(problem.data(), max_iterations=300)
    factor = 2 * problem.q * (problem.q - problem.eta)
    terms = [
        norm(after.base - before.x) ** 2
        + factor * before.residual_norm**2 / problem.damping(before.iteration)
        for before, after in pairwise(states)
    ]
    first_error = norm(problem.solution)
    assert sum(terms) <= first_error**2 + 2 * problem.theta_sum / (1 - problem.alpha)
    assert sum(terms[150:]) < 1e-3 * sum(terms)
    assert norm(result.x - problem.solution) < 0.02 * first_error


def test_the_safeguard_holds_in_a_ball_that_constant_inertia_leaves():
    """Where x_k lies in the ball, so does w_k: here even with the solution near the rim."""
    rho = 1.02 * norm(LINEAR.solution)
    _, free = LINEAR.run(LINEAR.data(), inertia=0.9)
    _, held = LINEAR.run(LINEAR.data(), inertia=SafeguardedInertia(0.9, rho, lambda k: 1e3 / k**2))
    assert max(norm(state.x) for state in free) > 1.1 * rho
    assert max(norm(state.base) for state in held) < rho
    assert 0.98 * rho < max(norm(state.x) for state in held) <= rho * (1 + 1e-12)


@each_problem
@pytest.mark.parametrize("level", [1e-2, 1e-3, 1e-4])
def test_the_stopping_index_is_the_first_and_within_the_proven_bound(problem, level):
    """Each step before k* gains at least 2 q tau delta^2 ((q - eta) tau - 1 - eta) / lambda.

    All gains add up to at most |x_0 - x*|^2 + 2 sum(theta) / (1 - alpha). For alpha <= 1/2 that
    is within 2 rho^2 + 4 sum(theta), with which the paper's proof ends.
    """
    delta, q, eta = level * problem.rho, problem.q, problem.eta
    tau = 1.5 * (1 + eta) / (q - eta)
    result, states = problem.run_noisy(delta, tau=tau)
    residuals = [norm(problem(state.x)[0] - problem.data(delta)) for state in states]
    assert result.converged
    assert result.iterations == len(states) - 1 > 0
    assert min(residuals[:-1]) > tau * delta >= residuals[-1]
    assert np.array_equal(result.x, states[-1].x)

    least_gain = 2 * q * tau * delta**2 * ((q - eta) * tau - 1 - eta) / problem.most_damping
    gains = [
        norm(before.x - problem.solution) ** 2 - norm(after.base - problem.solution) ** 2
        for before, after in pairwise(states)
    ]
    assert min(gains) >= least_gain
    assert result.iterations <= (2 * problem.rho**2 + 4 * problem.theta_sum) / least_gain


@each_problem
def test_each_iterate_depends_continuously_on_the_data(problem):
    _, exact = problem.run(problem.data(), max_iterations=15)
    for level in (1e-4, 1e-7, 1e-10):
        delta = level * problem.rho
        _, noisy = problem.run_noisy(delta, max_iterations=15)
        distance = max(
            max(norm(a.x - b.x), norm(a.base - b.base)) for a, b in zip(exact, noisy, strict=True)
        )
        assert 0 < distance < 10 * delta


@each_problem
def test_the_error_at_the_stop_goes_to_zero_with_the_noise(problem):
    errors = []
    for seed, level in enumerate([1e-2, 1e-3, 1e-4, 1e-5]):
        result, _ = problem.run_noisy(level * problem.rho, seed)
        assert result.converged
        errors.append(norm(result.x - problem.solution) / norm(problem.solution))
    assert all(smaller < 0.6 * larger for larger, smaller in pairwise(errors))
    assert errors[-1] < 0.02


@each_problem
def test_without_a_stop_the_noise_takes_over(problem):
    """Semi-convergence: it is the stopping rule that regularises."""
    _, states = problem.run(problem.data(0.03 * problem.rho), max_iterations=300)
    errors = [norm(state.x - problem.solution) for state in states]
    assert errors[-1] > 2 * min(errors)
    assert errors[0] > 2 * min(errors)


def minimiser(A, target, centre, damping):
    """argmin |A x - target|^2 + damping |x - centre|^2, as a stacked least-squares problem."""
    root = np.sqrt(WEIGHTS)
    stacked = np.vstack([root[:, None] * A, np.diag(np.sqrt(damping) * root)])
    right = np.concatenate([root * target, np.sqrt(damping) * root * centre])
    return np.linalg.lstsq(stacked, right, rcond=None)[0]


@each_problem
@pytest.mark.parametrize("matrix_free", [False, True])
def test_without_inertia_it_is_levenberg_marquardt(problem, matrix_free):
    data = problem.data(1e-3)
    _, states = problem.run(data, inertia=0, matrix_free=matrix_free, max_iterations=12)
    x = START
    for k in range(12):
        value, A = problem(x)
        x = minimiser(A, data - value + A @ x, x, problem.damping(k))
        assert_allclose(states[k + 1].x, x, atol=1e-9 * problem.rho)


@pytest.mark.parametrize("alpha", [0.0, 0.6])
def test_on_a_linear_problem_it_is_iterated_tikhonov(alpha):
    data = LINEAR.data(1e-3)
    _, states = LINEAR.run(data, inertia=alpha, max_iterations=12)
    x = w = START
    for k in range(12):
        x, previous = minimiser(K, data, w, LINEAR.damping(k)), x
        w = x + alpha * (x - previous)
        assert_allclose(states[k + 1].x, w, atol=1e-10)


def test_it_has_the_filter_factors_of_iterated_tikhonov():
    data, damping, root = LINEAR.data(1e-3), 0.01, np.sqrt(WEIGHTS)
    result, _ = LINEAR.run(data, inertia=0, damping=damping, max_iterations=7)
    left, sigma, right = np.linalg.svd(root[:, None] * K / root)
    filters = 1 - (damping / (sigma**2 + damping)) ** 7
    assert_allclose(result.x, right.T @ (filters / sigma * (left.T @ (root * data))) / root)
