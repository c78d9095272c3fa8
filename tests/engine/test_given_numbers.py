"""Numbers that the user gives are the paper's algorithm, step for step."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import cg
from toy_problems import as_operator, blurred_exponential, bumps, error, linear, noisy

from inlm_fem import SafeguardedInertia, solve
from inlm_fem.pde.paper.problem import paper_problem

SIZE = 40


def written_out(model, data, inertia, damping, count, linear_solve, x_metric=None, y_metric=None):
    x_metric = np.eye(SIZE) if x_metric is None else x_metric
    y_metric = np.eye(SIZE) if y_metric is None else y_metric
    x = w = np.zeros(SIZE)
    for k in range(count):
        value, jacobian = model(w)
        normal = jacobian.T @ y_metric @ jacobian + damping(k) * x_metric
        previous, x = x, w + linear_solve(normal, jacobian.T @ y_metric @ (data - value))
        w = x + inertia(k + 1) * (x - previous)
    return w


@pytest.fixture
def data():
    return blurred_exponential(SIZE)(bumps(SIZE))[0]


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_a_number_of_cg_steps_is_that_many_steps_of_textbook_cg(data, steps):
    model = blurred_exponential(SIZE)
    expected = written_out(
        model,
        data,
        lambda k: 0.6,
        lambda k: 0.1,
        8,
        lambda a, b: cg(a, b, maxiter=steps, rtol=0)[0],
    )
    result = solve(
        model, data, np.zeros(SIZE), inertia=0.6, damping=0.1, cg_steps=steps, max_iterations=8
    )
    np.testing.assert_allclose(result.x, expected, atol=1e-10)
    assert (result.stop_reason, result.converged) == ("max_iterations", False)
    assert result.evaluations == 9
    assert [row["cg_steps"] for row in result.history] == [0] + [steps] * 8


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, as_operator])
@pytest.mark.parametrize("seed", range(3))
def test_schedules_and_inner_products_match_a_dense_solve(data, form, seed):
    random = np.random.default_rng(seed)
    x_metric, y_metric = (np.eye(SIZE) + a @ a.T for a in random.normal(0, 0.2, (2, SIZE, SIZE)))
    if seed == 0:
        x_metric, y_metric = np.diag(np.diag(x_metric)), np.diag(np.diag(y_metric))
    dampings = [1.0, 0.3, 0.1]

    def nesterov(k):
        return (k - 1) / (k + 2)

    expected = written_out(
        blurred_exponential(SIZE),
        data,
        nesterov,
        lambda k: dampings[min(k, 2)],
        6,
        np.linalg.solve,
        x_metric,
        y_metric,
    )
    result = solve(
        blurred_exponential(SIZE, form),
        data,
        np.zeros(SIZE),
        inertia=nesterov,
        damping=dampings,
        x_metric=x_metric,
        y_metric=sparse.csr_array(y_metric),
        max_iterations=6,
    )
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_few_data_are_solved_in_data_space():
    random = np.random.default_rng(0)
    matrix, weights = random.standard_normal((5, 700)), random.uniform(1, 2, 700)
    result = solve(
        linear(matrix), np.ones(5), np.zeros(700), damping=3, x_metric=weights, max_iterations=1
    )
    step = np.linalg.solve(matrix.T @ matrix + 3 * np.diag(weights), matrix.sum(axis=0))
    np.testing.assert_allclose(result.history[1]["cg_steps"], 0)
    np.testing.assert_allclose(result.x, (1 + result.history[1]["inertia"]) * step, atol=1e-12)


def test_cg_stops_at_its_tolerance(data):
    model, start = blurred_exponential(SIZE), np.zeros(SIZE)
    value, jacobian = model(start)
    gradient = jacobian.T @ (data - value)
    found = []
    for tolerance in (1e-2, 1e-6):
        options = {"inertia": 0, "damping": 1e-4, "cg_tolerance": tolerance, "max_iterations": 1}
        result = solve(model, data, start, **options)
        residual = jacobian.T @ jacobian @ result.x + 1e-4 * result.x - gradient
        assert np.linalg.norm(residual) <= tolerance * np.linalg.norm(gradient)
        found.append(result.history[1]["cg_steps"])
    assert found[0] < found[1]


def test_safeguarded_inertia_follows_its_formula(data):
    states = []
    rule = SafeguardedInertia(alpha=0.7, rho=2.5)
    model = blurred_exponential(SIZE)
    options = {"inertia": rule, "damping": 2, "max_iterations": 30, "callback": states.append}
    solve(model, data, np.zeros(SIZE), **options)
    for k, state in enumerate(states[1:], 1):
        distance = np.linalg.norm(state.base - state.previous)
        room = max(2.5 - np.linalg.norm(state.base), 0)
        alpha = min(1 / k**2 / distance**2, min(1 / k**2, room) / distance, 0.7)
        assert state.history[-1]["inertia"] == pytest.approx(alpha)
        np.testing.assert_allclose(state.x, state.base + alpha * (state.base - state.previous))


@pytest.mark.parametrize("damping", [0.1, None])
def test_tau_stops_at_the_first_iterate_under_the_level(data, damping):
    model = blurred_exponential(SIZE)
    data, delta = noisy(data, 0.01, 0)
    result = solve(model, data, np.zeros(SIZE), noise_level=delta, tau=1.3, damping=damping)
    residuals = [row["residual_norm"] for row in result.history]
    assert min(residuals[:-1]) > 1.3 * delta >= residuals[-1]
    assert (result.stop_reason, result.converged) == ("discrepancy", True)
    assert np.linalg.norm(model(result.x)[0] - data) == pytest.approx(result.residual_norm)


REFERENCE = {
    0.0: (0.818225, 0.634157, 0.231824, 0.095870),
    0.2: (0.791325, 0.608788, 0.205074, 0.084698),
    0.4: (0.768439, 0.571120, 0.178063, 0.074581),
    0.6: (0.749935, 0.509653, 0.145214, 0.065912),
    0.8: (0.736144, 0.397855, 0.094955, 0.057106),
}


@pytest.mark.parametrize("alpha", REFERENCE)
def test_an_independent_implementation_gives_the_same_errors(alpha):
    paper = paper_problem()
    result = solve(
        paper.model,
        paper.exact_data,
        np.zeros(100**2),
        inertia=alpha,
        damping=0.1,
        cg_steps=2,
        max_iterations=500,
        monitor=lambda x: {"error": error(x, paper.truth)},
    )
    found = [result.history[k]["error"] for k in (1, 10, 100, 500)]
    np.testing.assert_allclose(found, REFERENCE[alpha], atol=2e-6)
