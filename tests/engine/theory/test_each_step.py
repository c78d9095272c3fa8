"""What the paper's Section 2 proves of a single step, on the engine's own iterates."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from cone_problems import PROBLEMS, START, adjoint, norm, operator_norm
from numpy.testing import assert_allclose

from inlm_fem.engine.solve import solve

ROUNDING = 1e-12


@pytest.fixture(scope="module", params=PROBLEMS, ids=lambda problem: problem.name)
def problem(request):
    return request.param


@pytest.fixture(scope="module", params=["exact", "noisy", "exact CG", "noisy CG"])
def steps(request, problem):
    """Each step from w = w_k to x = x_{k+1}, with r = F(w) - y and D = r + A (x - w)."""
    delta = 1e-3 * problem.rho if "noisy" in request.param else 0.0
    data = problem.data(delta)
    stop = {"noise_level": delta, "tau": problem.tau} if delta else {}
    _, states = problem.run(data, matrix_free="CG" in request.param, **stop)
    assert len(states) > 10
    found = []
    for before, after in pairwise(states):
        value, A = problem(before.x)
        w, x, r = before.x, after.base, value - data
        found.append(
            SimpleNamespace(
                w=w,
                x=x,
                A=A,
                r=r,
                D=r + A @ (x - w),
                damping=problem.damping(before.iteration),
                data=data,
                delta=delta,
                after=after,
            )
        )
    return found


def test_the_problem_meets_the_assumptions(problem):
    """A check of the proofs in cone_problems, at the ball's worst points and at random ones."""
    directions = [np.ones(len(START)), *np.random.default_rng(0).normal(1, 1, (12, len(START)))]
    points = [scale * problem.rho * v / norm(v) for v in directions for scale in (-1, 0.3, 1)]
    worst = 0
    for x in points:
        value, A = problem(x)
        assert operator_norm(A) <= problem.bound * (1 + ROUNDING)
        for other in points:
            if other is not x:
                change = problem(other)[0] - value
                worst = max(worst, norm(change - A @ (other - x)) / norm(change))
    assert problem.eta / 3 <= worst <= problem.eta + ROUNDING
    assert norm(problem.solution - START) < problem.rho / 2
    assert problem.eta < problem.q < 1


def test_the_inertia_follows_the_safeguarded_rule(problem, steps):
    chosen = []
    for state in (step.after for step in steps):
        d, theta = norm(state.base - state.previous), problem.theta(state.iteration)
        room = problem.rho - norm(state.base - START)
        chosen.append(min(theta / d**2, min(theta, room) / d, problem.alpha))
        assert state.history[-1]["inertia"] == pytest.approx(chosen[-1], rel=1e-10)
    assert 0 < min(chosen) < problem.alpha


def test_the_identity_for_the_extrapolated_point(problem, steps):
    anywhere = np.random.default_rng(1).standard_normal(len(START))
    for state in (step.after for step in steps):
        alpha = state.history[-1]["inertia"]
        for z in (problem.solution, anywhere):
            expected = (
                (1 + alpha) * norm(state.base - z) ** 2
                - alpha * norm(state.previous - z) ** 2
                + alpha * (1 + alpha) * norm(state.base - state.previous) ** 2
            )
            assert norm(state.x - z) ** 2 == pytest.approx(expected, rel=1e-9)


def test_the_identities_for_the_linearised_residual(steps):
    for step in steps:
        shifted = step.A @ adjoint(step.A) + step.damping * np.eye(len(step.r))
        expected = step.damping * np.linalg.solve(shifted, step.r)
        assert norm(step.D - expected) <= 1e-8 * norm(step.D)
        back = adjoint(step.A) @ step.D / step.damping
        assert norm(step.w - step.x - back) <= 1e-8 * norm(back)


def test_the_bounds_on_the_linearised_residual(problem, steps):
    for step in steps:
        assert problem.q * norm(step.r) <= norm(step.D) <= norm(step.r)


def test_the_bound_on_the_next_residual(problem, steps):
    for step in steps:
        following = norm(problem(step.x)[0] - step.data)
        assert (1 - problem.eta) * following <= (1 + problem.eta) * norm(step.r)


def test_the_gain_inequality(problem, steps):
    """With delta = 0 this is the inequality for exact data."""
    q, eta = problem.q, problem.eta
    for step in steps:
        gain = norm(step.w - problem.solution) ** 2 - norm(step.x - problem.solution) ** 2
        margin = (q - eta) * norm(step.r) - (1 + eta) * step.delta
        assert margin > 0
        assert gain >= norm(step.w - step.x) ** 2 + 2 * norm(step.D) * margin / step.damping


def test_the_iterates_stay_in_the_ball(problem, steps):
    """The gain gives |x_{k+1} - x*| <= |w_k - x*| <= |x_k - x*| + theta_k.

    So no iterate is further from x* than |x_0 - x*| + sum(theta), and the ball has that room.
    """
    reach = norm(START - problem.solution) + problem.theta_sum
    assert reach + norm(START - problem.solution) < problem.rho
    for point in [point for step in steps for point in (step.x, step.after.x)]:
        assert norm(point - problem.solution) <= reach
        assert norm(point - START) < problem.rho


def test_the_gain_inequality_is_sharp():
    """For F(x) = 2x with the least damping that (A4) allows, both sides are equal."""
    q, states = 0.7, []
    damping = q * 2**2 / (1 - q)
    solve(
        lambda x: (2 * x, np.array([[2.0]])),
        [2.0],
        [0.0],
        inertia=0.2,
        damping=damping,
        max_iterations=6,
        callback=states.append,
    )
    w, x = np.array([s.x[0] for s in states[:-1]]), np.array([s.base[0] for s in states[1:]])
    promised = (w - x) ** 2 + 2 * q * np.abs(2 * x - 2) * np.abs(2 * w - 2) / damping
    assert len(w) == 6
    assert_allclose((w - 1) ** 2 - (x - 1) ** 2, promised, rtol=1e-10)
