"""Callbacks, stepping by hand, and checkpoints."""

import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toy_problems import as_operator, blurred_exponential, bumps, noisy, rosenbrock

from inlm_fem import InputError, solve
from inlm_fem.engine.checkpoint import Checkpoint, CompleteFingerprint

MODEL = blurred_exponential(80, as_operator)
DATA, DELTA = noisy(MODEL(bumps(80))[0], 1e-3, 0)
TIMES = np.linspace(0, 1, 20)
GROWTH = noisy(2 * np.exp(TIMES), 0.02, 0)[0] + 3 * (np.arange(20) % 7 == 3)
RUNS = {
    "risk": (MODEL, DATA, np.zeros(80), {"noise_level": DELTA, "bounds": (0, None)}),
    "estimate": (MODEL, DATA, np.zeros(80), {"noise_level": "estimate"}),
    "literal": (MODEL, DATA, np.zeros(80), {"inertia": 0.6, "damping": 1, "max_iterations": 9}),
    "fit": (rosenbrock, [0, 0], [-1.2, 1], {}),
    "penalty": (MODEL, DATA, np.zeros(80), {"penalty": 0.1, "max_iterations": 5}),
    "loss": (lambda x: x[0] * np.exp(x[1] * TIMES), GROWTH, [1, 0], {"loss": "cauchy"}),
}


def run(name="risk", model=None, x0=None, **more):
    own_model, data, start, options = RUNS[name]
    return solve(model or own_model, data, start if x0 is None else x0, **options | more)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.x, expected.x)
    assert found.history == expected.history
    assert repr(found) == repr(expected)
    assert (found.evaluations, found.applications) == (expected.evaluations, expected.applications)


@pytest.mark.parametrize("name", RUNS)
def test_resuming_from_any_iterate_equals_the_unbroken_run(name, tmp_path):
    whole = run(name)
    for k in range(whole.iterations + 1):
        path = tmp_path / f"{k}.npz"
        stopped = run(name, checkpoint=path, callback=lambda state, k=k: state.iteration == k)
        assert (stopped.stop_reason, stopped.iterations) == ("callback", k)
        assert_same(run(name, checkpoint=path, resume=True), whole)


@pytest.mark.parametrize("name", RUNS)
def test_any_state_can_be_continued(name):
    states = []
    whole = run(name, callback=states.append)
    assert [state.iteration for state in states] == list(range(whole.iterations + 1))
    for state in states:
        assert_same(run(name, x0=state), whole)


def test_ctrl_c_leaves_the_best_iterate_and_a_checkpoint(tmp_path):
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return MODEL(x)

    result = run(model=interrupted, checkpoint=tmp_path / "run.npz")
    assert (result.stop_reason, result.converged) == ("interrupted", False)
    assert result.iterations > 0
    assert result.residual_norm == min(row["residual_norm"] for row in result.history)
    assert_same(run(checkpoint=tmp_path / "run.npz", resume=True), run())


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    run(checkpoint=path, max_iterations=2)

    def full(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(np, "savez", full)
        run(checkpoint=path, resume=True)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(run(checkpoint=path, resume=True), run())


@pytest.mark.parametrize("resume", [True, False])
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"data": DATA + 1e-6 * np.eye(80)[7]}, "data"),
        ({"data": DATA[::-1]}, "data"),
        ({"x0": np.ones(80)}, "start"),
        ({"inertia": 0.5}, "inertia"),
        ({"noise_level": 2 * DELTA}, "noise_level"),
        ({"bounds": (0, None)}, "bounds"),
        ({"y_metric": np.full(80, 2.0)}, "y_metric"),
        ({"penalty": 1.0}, "penalty"),
        ({"fingerprint": "other"}, "input files"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, change, named, resume):
    path = tmp_path / "run.npz"
    arguments = {"data": DATA, "x0": np.zeros(80), "noise_level": DELTA, "checkpoint": path}
    solve(MODEL, max_iterations=1, **arguments)
    stored = path.read_bytes()
    with pytest.raises(InputError, match=f"changed: {named}"):
        solve(MODEL, resume=resume, **arguments | change)
    assert path.read_bytes() == stored


def test_a_complete_fingerprint_answers_for_computed_inputs(tmp_path):
    stored = {"checkpoint": tmp_path / "run.npz", "resume": True}
    run(fingerprint="case", max_iterations=2, **stored)
    drifted = {"x0": np.full(80, 1e-6), "noise_level": DELTA * (1 + 1e-6), **stored}
    for label in ("case", CompleteFingerprint("other")):
        with pytest.raises(InputError, match="different run"):
            run(fingerprint=label, **drifted)
    with pytest.raises(InputError, match=r"changed: inertia\)"):
        run(fingerprint=CompleteFingerprint("case"), inertia=0.5, **drifted)
    assert run(fingerprint=CompleteFingerprint("case"), **drifted).converged


def test_a_checkpoint_of_format_1_loses_nothing():
    released = Path(__file__).parents[1] / "released/0.1/engine/automatic.npz"
    with np.load(released) as archive:
        header, best = json.loads(archive["header"].tobytes()), archive["memory.best_x"]
    old, state = header["memory"], Checkpoint(released, header["identity"]).load()
    assert header["format"] == 1
    states = []
    run(callback=states.append, max_iterations=0)
    assert set(state._memory) <= set(states[0]._memory)
    assert len(state._memory) == len(old) + 1
    np.testing.assert_array_equal(state._memory["best.x"], best)
    assert state._memory["damping.least"] == old["least_damping"]
    assert repr(state._memory["cost.evaluations"]) == f"{old['evaluations']:.0f}"


def test_a_changed_model_is_noticed_on_resuming(tmp_path):
    run(checkpoint=tmp_path / "run.npz", max_iterations=2)
    with pytest.raises(InputError, match="model has changed"):
        run(model=lambda x: MODEL(1.1 * x), checkpoint=tmp_path / "run.npz", resume=True)


def test_damaged_and_newer_checkpoints_are_named(tmp_path):
    path = tmp_path / "run.npz"
    run(checkpoint=path, max_iterations=1)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"run\.npz is damaged"):
        run(checkpoint=path, resume=True)
    np.savez(path, header=np.frombuffer(json.dumps({"format": 99}).encode(), np.uint8))
    with pytest.raises(InputError, match="format 99"):
        run(checkpoint=path, resume=True)


def test_a_callback_cannot_disturb_the_run():
    def meddle(state):
        with pytest.raises(ValueError, match="read-only"):
            state.x[:] = 0
        return 17  # as file.write would

    result = run(callback=meddle)
    assert_same(result, run())
    result.x[0] = 0


def test_the_history_is_a_table_and_the_result_prints():
    result = run(monitor=lambda x: {"peak": x.max()})
    table = pd.DataFrame(result.history)
    assert list(table) == ["iteration", "residual_norm", "inertia", "damping", "cg_steps", "peak"]
    assert table["peak"].iloc[-1] == result.x.max()
    assert result.stop_reason in repr(result)
    assert result.message in result._repr_html_()
