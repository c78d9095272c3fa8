"""What release 0.1 wrote still opens, whole. The files in 0.1/ are never written again.

All their data are simulated. Each run was cut short by `max_iterations`, so that it can go on.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest

import inlm_fem
from inlm_fem.apps import pde
from inlm_fem.files.json_files import read_json

STORED = Path(__file__).parent / "0.1"
PAPER = {"inertia": 0.6, "damping": 0.1, "cg_steps": 2, "tau": 1}
NETWORKS = {"plain": None, "hidden": [3, 2]}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "moved")


def solve_blur(**options):
    t = np.linspace(0, 1, 30)
    blur = np.exp(-((t[:, None] - t) ** 2) / 0.02) / 7
    noise = 0.002 * np.sin(np.arange(30) ** 2)

    def model(x):
        return blur @ np.exp(x), blur * np.exp(x)

    data = model(np.sin(3 * t) ** 2)[0] + noise
    level = np.linalg.norm(noise)
    return inlm_fem.solve(model, data, 0 * t, noise_level=level, bounds=(0, None), **options)


def assert_goes_on_from(old_run, new_run):
    old, new = (pandas.read_csv(run / "history.csv") for run in (old_run, new_run))
    assert len(new) > len(old)
    pandas.testing.assert_frame_equal(new.loc[: len(old) - 1, old.columns], old, check_exact=True)


@pytest.mark.parametrize(("name", "options"), [("automatic", {}), ("paper", PAPER)])
def test_an_engine_checkpoint_resumes(stored, name, options):
    states = []
    checkpoint = stored / f"engine/{name}.npz"
    resumed = solve_blur(checkpoint=checkpoint, resume=True, callback=states.append, **options)
    assert states[0].iteration == 2
    assert resumed.converged
    # Given numbers fix every step for good. The automatic choices may get better.
    assert np.abs(resumed.x - solve_blur(**options).x).max() < (1e-8 if options else 0.05)


def test_a_case_keeps_its_meaning(stored):
    measured = pandas.read_csv(stored / "pde/readings.csv")
    simulated = inlm_fem.simulate(stored / "pde/case.toml")
    assert np.std(simulated["value"] - measured["value"]) == pytest.approx(0.005, rel=0.2)
    found = inlm_fem.reconstruct(stored / "pde/case.toml")
    assert found.result.converged
    assert found.summary["relative_error"] < 0.12
    assert {"coefficient", "truth", "std", "state_even", "state_spot"} <= set(found.point_data)
    assert (found.mesh.points.shape, found.mesh.cells.shape) == ((91, 2), (144, 3))


def test_a_pde_run_resumes(stored):
    case, run = stored / "pde/case.toml", stored / "pde/run"
    states, checkpoint = [], shutil.copy(run / "checkpoint.npz", stored)
    inlm_fem.reconstruct(case, checkpoint=checkpoint, resume=True, callback=states.append)
    assert states[0].iteration == 2
    assert pde.main(["run", str(case), "--out", str(run), "--resume", "--no-plots"]) == 0
    assert_goes_on_from(STORED / "pde/run", run)
    assert read_json(run / "summary.json")["relative_error"] < 0.12


@pytest.mark.parametrize("name", NETWORKS)
def test_a_training_resumes(stored, name):
    table, run = stored / "sensor/readings.csv", stored / "sensor" / name
    states, options = [], {"missing": -200, "hidden": NETWORKS[name], "plots": False}
    training = inlm_fem.train(table, "s16", out=run, resume=True, callback=states.append, **options)
    assert states[0].iteration == 3
    assert training.result.converged
    assert_goes_on_from(STORED / "sensor" / name, run)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_model_predicts_what_it_did(name, tmp_path):
    expected = pandas.read_csv(STORED / f"sensor/{name}_predictions.csv")["prediction"]
    model = inlm_fem.SensorModel.load(STORED / "sensor" / name)
    assert (model.inputs, model.target) == (["s1", "s8", "s12"], "s16")
    model.save(tmp_path / "again.json")
    for each in (model, inlm_fem.SensorModel.load(tmp_path / "again.json")):
        predicted = each.predict(STORED / "sensor/readings.csv")[: len(expected)]
        np.testing.assert_allclose(predicted, expected, rtol=1e-10)


def key_paths(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from key_paths(value, f"{prefix}{key}.")


def test_summaries_open_and_new_ones_have_all_their_keys(stored):
    new = {
        "pde/run": inlm_fem.run_case(
            stored / "pde/case.toml", {"solver.max_iterations": 2}, out=stored / "a", plots=False
        ),
        "sensor/plain": inlm_fem.train(
            stored / "sensor/readings.csv", "s16", missing=-200, out=stored / "b", plots=False
        ),
    }
    for run, outcome in new.items():
        file = STORED / run / "summary.json"
        old = set(key_paths(json.loads(file.read_text())))
        assert old <= set(key_paths(read_json(file)))
        assert old <= set(key_paths(read_json(outcome.folder / "summary.json")))
