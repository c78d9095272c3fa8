"""Inertia over several directions."""

import numpy as np
import pytest
from toy_problems import as_operator, blur, blurred_exponential, bumps, error, linear, noisy

from inlm_fem import solve
from inlm_fem.engine import checkpoint, subspace
from inlm_fem.engine.metrics import DiagonalMetric

SIZE = 200
TRUTH = bumps(SIZE)
MODEL = blurred_exponential(SIZE, as_operator)
DATA, DELTA = noisy(MODEL(TRUTH)[0], 1e-3, 0)
SMOOTHING = np.eye(SIZE) + 100 * (2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1))


def run(model=MODEL, **options):
    return solve(model, DATA, np.zeros(SIZE), noise_level=DELTA, **options)


def cost(result):
    return result.evaluations + result.applications


class Reweighted(DiagonalMetric):
    def adapt(self, x):
        return DiagonalMetric(1 / (0.2 + np.abs(x)))


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("metric", [None, SMOOTHING, Reweighted(np.ones(SIZE))])
def test_kept_directions_save_products_and_lose_no_accuracy(bounds, metric):
    options = {"bounds": bounds, "x_metric": metric}
    kept, plain = run(**options), run(inertia=0, **options)
    exact = run(blurred_exponential(SIZE), **options)
    assert kept.converged
    assert plain.converged
    assert 1.3 * cost(kept) < cost(plain)
    assert error(kept.x, TRUTH) < 1.5 * error(exact.x, TRUTH)
    assert max(row["inertia"] for row in kept.history) > 0.3
    assert not any(row["inertia"] for row in plain.history)


@pytest.mark.parametrize("inertia", [None, 0])
def test_a_tight_tolerance_gives_the_papers_step(inertia):
    matrix, states = blur(SIZE), []
    data, delta = noisy(matrix @ TRUTH, 1e-4, 0)
    options = {"x_metric": SMOOTHING, "cg_tolerance": 1e-10, "callback": states.append}
    model = linear(matrix, as_operator)
    solve(model, data, 0 * TRUTH, noise_level=delta, inertia=inertia, **options)
    assert len(states) > 3
    for old, new in zip(states, states[1:], strict=False):
        system = matrix.T @ matrix + new.history[-1]["damping"] * SMOOTHING
        step = np.linalg.solve(system, matrix.T @ (data - matrix @ old.x))
        np.testing.assert_allclose(new.x - old.x, step, atol=1e-5 * np.abs(step).max())


def test_two_cg_steps_alone_converge_by_the_kept_directions():
    result = run(cg_steps=2, x_metric=SMOOTHING)
    assert result.converged
    assert max(row["cg_steps"] for row in result.history) == 2
    assert 2 * cost(result) < cost(run(cg_steps=2, x_metric=SMOOTHING, inertia=0))
    assert error(result.x, TRUTH) < 0.02


def test_the_directions_keep_within_their_memory(monkeypatch):
    matrix = blur(SIZE, 0.015)
    data, delta = noisy(matrix @ np.sign(TRUTH - 0.3), 1e-3, 0)

    def sizes_and_error():
        states = []
        model = linear(matrix, as_operator)
        result = solve(model, data, 0 * TRUTH, noise_level=delta, callback=states.append)
        assert result.converged
        most = max(len(state._memory["directions.vectors"]) for state in states)
        return most, error(result.x, np.sign(TRUTH - 0.3))

    most, free = sizes_and_error()
    monkeypatch.setattr(subspace, "MOST_BYTES", 1)
    fewer, capped = sizes_and_error()
    assert fewer <= 24 < most
    assert capped < 1.15 * free


def test_a_checkpoint_leaves_large_directions_out(tmp_path, monkeypatch):
    whole = run(checkpoint=tmp_path / "whole.npz")
    monkeypatch.setattr(checkpoint, "MOST_DIRECTION_BYTES", 1000)
    for k in range(1, whole.iterations + 1):
        path = tmp_path / f"{k}.npz"
        run(checkpoint=path, max_iterations=k)
        assert path.stat().st_size < (tmp_path / "whole.npz").stat().st_size / 4
        resumed = run(checkpoint=path, resume=True)
        assert resumed.converged
        assert error(resumed.x, TRUTH) < 2 * error(whole.x, TRUTH)


def test_a_corner_of_the_bounds_is_a_minimum():
    model = linear(np.r_[np.eye(30), np.eye(30)], as_operator)
    result = solve(model, np.full(60, -1.001), np.zeros(30), noise_level=0.01, bounds=(-1, None))
    assert result.converged
    assert np.all(result.x == -1)
