"""Runs on simulated tables that are spoilt in one way each."""

import json

import numpy as np
import pandas as pd
import pytest
from small_cases import write_case

from inlm_fem import InputError, reconstruct, simulate
from inlm_fem.apps.pde import main

SIGMA = 0.02
BUMP = "25*exp(-((x-0.6)**2 + (y-0.55)**2)/0.06)"
PLATE = f"""
mesh = {{ box = [2, 1], cells = [16, 8], order = 2 }}
equation = {{ source = 100 }}
boundary = [{{ on = "all", value = 2 }}]
unknown = {{ coefficient = "reaction", initial = 0, lower = 0, truth = "{BUMP}" }}
data = {{ file = "readings.csv", sigma = {SIGMA} }}
"""
# u = a (1 - x) + b x, which linear elements hold exactly.
LINE = """
mesh = { box = [1, 1], cells = 2 }
boundary = [{ on = "left", value = "a" }, { on = "right", value = "b" }]
unknown = [{ name = "a", initial = 1 }, { name = "b", initial = 1 }]
data = { file = "readings.csv", sigma = 0.1 }
"""


def simulated(folder, overrides=None):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0.03, 0.97, (60, 2)) * [2, 1], columns=["x", "y"])
    table.loc[:2] = [[1.5, 0.5], [1.58, 0.55], [1.42, 0.44]]
    exact = simulate(write_case(folder, PLATE, readings=table), overrides)["value"]
    return table.assign(value=exact + random.normal(0, SIGMA, 60))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    table = simulated(folder)
    return table, reconstruct(write_case(folder, PLATE, readings=table))


def slipped(table):
    values = table["value"].to_numpy(copy=True)
    values[[7, 20, 41]] = values[7] * 10, values[20] / 10, values[41] + 40 * SIGMA
    return table.assign(value=values)


def twice(table, change=0.0):
    return pd.concat([table, table.assign(value=table["value"] + change)])


def line_case(folder, bend=0.0):
    random = np.random.default_rng(5)
    x = random.uniform(size=40)
    values = 2 + 3 * x + bend * np.sin(7 * x) + random.normal(0, 0.1, 40)
    write_case(folder, LINE, readings={"x": x, "y": 0.5, "value": values})
    return np.c_[1 - x, x], values


def test_sound_readings_cost_no_solve_and_get_no_warning(sound, tmp_path, monkeypatch):
    table, found = sound
    assert found.summary["outliers"] == found.summary["warnings"] == []
    monkeypatch.setattr("inlm_fem.pde.quality.review._MOST_REFITS", 0)
    unchecked = reconstruct(write_case(tmp_path, PLATE, readings=table))
    assert unchecked.summary["pde_solves"] == found.summary["pde_solves"]


JITTER = np.random.default_rng(1).normal(0, SIGMA / 30, 60)


@pytest.mark.parametrize(
    ("spoil", "sigma", "said"),
    [
        (slipped, None, "rows 9, 22 and 43"),
        (twice, None, "Exact copies"),
        (lambda table: twice(table, JITTER), None, "share their error"),
        (lambda table: table.round({"value": 1}), SIGMA, "rounded to steps of 0.1"),
        (lambda table: table.assign(value=table["value"] - 0.3), SIGMA, "below what any likely"),
        (lambda table: table, SIGMA / 4, "times the given noise"),
        (lambda table: table, SIGMA * 4, "show only"),
        (lambda table: table, SIGMA * 1000, "times the given noise"),
    ],
)
def test_a_fault_is_named_and_recovered_from(sound, tmp_path, spoil, sigma, said):
    table, clean = sound
    case = write_case(tmp_path, PLATE, readings=spoil(table))
    summary = reconstruct(case, {"data.sigma": sigma}).summary
    assert summary["converged"]
    assert said in " ".join(summary["warnings"])
    assert summary["relative_error"] < 2 * clean.summary["relative_error"]


def test_true_repeats_are_all_fitted_and_correct_sigma(sound, tmp_path):
    table = pd.concat([sound[0]] * 2)
    table["value"] += np.random.default_rng(2).normal(0, 5 * SIGMA, 120)
    found = reconstruct(write_case(tmp_path, PLATE, readings=table))
    assert found.summary["warnings"][0].startswith("Repeated readings scatter")
    assert found.result.noise_level == pytest.approx(5 * SIGMA * np.sqrt(120), rel=0.2)


def test_a_small_feature_is_no_outlier_but_a_slip_of_its_size_is(sound, tmp_path):
    table = simulated(tmp_path, {"unknown.truth": BUMP + "+60*exp(-((x-1.5)**2+(y-0.5)**2)/0.004)"})
    assert sound[0]["value"][0] - table["value"][0] > 30 * SIGMA
    assert reconstruct(write_case(tmp_path, PLATE, readings=table)).summary["outliers"] == []
    table.loc[1:] = sound[0].loc[1:]
    assert reconstruct(write_case(tmp_path, PLATE, readings=table)).summary["outliers"] == [2]


def test_a_model_that_cannot_fit_fails_the_run(sound, tmp_path):
    table = sound[0]
    table = table.assign(value=table["value"] + np.where(table["x"] > 1, 0.5, -0.5))
    summary = reconstruct(write_case(tmp_path, PLATE, readings=table)).summary
    assert not summary["converged"]
    assert "model" in summary["message"]


@pytest.mark.parametrize("overrides", [{"data.outliers": "keep"}, {"solver.tau": 1.1}])
def test_on_request_or_with_given_numbers_all_rows_are_fitted(sound, tmp_path, overrides):
    found = reconstruct(write_case(tmp_path, PLATE, readings=slipped(sound[0])), overrides)
    assert found.summary["outliers"] == []
    assert found.result.residual_norm == pytest.approx(found.summary["rmse"] * np.sqrt(60))
    assert any(text.startswith("Fitted, although") for text in found.summary["warnings"])


def test_a_run_lists_outliers_and_shows_only_its_last_fit(sound, tmp_path, capsys):
    case, out = write_case(tmp_path, PLATE, readings=slipped(sound[0])), tmp_path / "run"
    assert main(["run", str(case), "--out", str(out), "--no-plots", "--set=data.hold_out=30"]) == 0
    assert "warning: Set aside" in capsys.readouterr().err
    summary = json.loads((out / "summary.json").read_text())
    assert summary["outliers"] == [9, 22, 43]
    assert np.flatnonzero(pd.read_csv(out / "fit.csv")["used"] == 0).tolist() == [0, 7, 20, 30, 41]
    steps = summary["iterations"] + 1
    assert len(pd.read_csv(out / "history.csv")) == len([*out.glob("iterations/*")]) == steps
    assert (out / "iterations.pvd").read_text().count("<DataSet") == steps
    assert [path.name for path in out.glob("*.npz")] == ["checkpoint.npz"]


@pytest.mark.parametrize("fit", [1, 2])
def test_a_killed_run_resumes_to_the_unbroken_result(sound, tmp_path, monkeypatch, fit):
    monkeypatch.setattr("inlm_fem.engine.checkpoint._TIME_SHARE", np.inf)
    case, store = write_case(tmp_path, PLATE, readings=slipped(sound[0])), tmp_path / "state.npz"
    seen, resumed = [], []

    def kill(state):
        seen.append(state.iteration)
        if seen.count(0) == fit and state.iteration == fit - 1:
            raise SystemExit

    with pytest.raises(SystemExit):
        reconstruct(case, callback=kill, checkpoint=store)
    found = reconstruct(case, callback=resumed.append, checkpoint=store, resume=True)
    assert resumed[0].iteration == fit - 1
    np.testing.assert_allclose(found.result.x, reconstruct(case).result.x, atol=1e-8)


def test_a_checkpoint_of_a_fit_to_all_copies_is_started_afresh(sound, tmp_path, monkeypatch):
    case, store = write_case(tmp_path, PLATE, readings=twice(sound[0])), tmp_path / "state.npz"
    with monkeypatch.context() as patch:
        patch.setattr("inlm_fem.pde.quality.table._copies", lambda groups, *_: groups < 0)
        reconstruct(case, {"solver.max_iterations": 1}, checkpoint=store)
    found = reconstruct(case, checkpoint=store, resume=True)
    np.testing.assert_allclose(found.result.x, sound[1].result.x, atol=1e-8)
    with pytest.raises(InputError, match="different run"):
        reconstruct(case, {"data.sigma": 1}, checkpoint=store, resume=True)


def test_a_plain_fit_with_a_pattern_warns_and_keeps_its_rows(tmp_path):
    line_case(tmp_path, bend=1)
    summary = reconstruct(tmp_path).summary
    assert summary["converged"]
    assert summary["outliers"] == []
    assert "pattern" in summary["warnings"][0]


def test_a_loss_lessens_the_pull_of_an_outlier(tmp_path):
    columns, values = line_case(tmp_path)
    clean = reconstruct(tmp_path)
    values[3] *= 100
    write_case(tmp_path, LINE, readings={"x": columns[:, 1], "y": 0.5, "value": values})
    for overrides, outliers in (({"solver.loss": "cauchy"}, []), ({}, [5])):
        found = reconstruct(tmp_path, overrides)
        assert found.summary["outliers"] == outliers
        assert found.values == pytest.approx(clean.values, abs=0.03)
        assert found.std == pytest.approx(clean.std, rel=0.3)


def test_a_constant_is_held_by_its_own_prior(tmp_path):
    columns, values = line_case(tmp_path)
    found = reconstruct(tmp_path, {"unknown.a.prior.std": 0.02, "unknown.a.initial": 2.1})
    covariance = np.linalg.inv(columns.T @ columns / 0.01 + np.diag([0.02**-2, 0]))
    mode = covariance @ (columns.T @ values / 0.01 + [2.1 / 0.02**2, 0])
    assert list(found.values.values()) == pytest.approx(mode, rel=1e-6)
    assert list(found.std.values()) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)


SOURCE = """
mesh = { box = [1, 1], cells = 4 }
equation = { source = "f" }
boundary = [{ on = "all", value = "edge" }]
unknown = [{ name = "f", space = "cells", initial = 1 }, { name = "edge", initial = 0 }]
prior = { kind = "l2", std = 3 }
data = { file = "readings.csv", sigma = 0.01 }
solver = { penalty = "prior" }
"""


@pytest.mark.parametrize("std", [None, 0.003])
def test_the_mode_is_that_of_a_dense_posterior(tmp_path, std):
    from inlm_fem.pde.case.file import load_case
    from inlm_fem.pde.runs.job import case_job

    random = np.random.default_rng(6)
    x, y = random.uniform(size=(2, 15))
    values = 0.05 + x * (1 - x) * y * (1 - y) + random.normal(0, 0.01, 15)
    case = write_case(tmp_path, SOURCE, readings={"x": x, "y": y, "value": values})
    overrides = {"unknown.edge.prior.std": std} if std else {}
    with case_job(load_case(case, overrides)) as job:
        x0 = job.problem.unknowns.x0
        start, jacobian = job.problem.model(x0)
        matrix = jacobian @ np.eye(len(x0)) / 0.01
    prior = np.diag(np.r_[np.full(len(x0) - 1, 3.0**-2), std**-2 if std else 0])
    mode = x0 + np.linalg.solve(matrix.T @ matrix + prior, matrix.T @ (values - start) / 0.01)
    found = reconstruct(case, overrides)
    assert found.result.converged
    np.testing.assert_allclose(found.result.x, mode, atol=1e-4)


@pytest.mark.parametrize("key", ["data.sigma", "prior.std"])
def test_the_mode_needs_both_sizes(tmp_path, key):
    case = write_case(tmp_path, SOURCE, readings={"x": [0.5], "y": 0.5, "value": 1})
    with pytest.raises(InputError, match=f"needs {key}"):
        reconstruct(case, {key: None})


def test_the_mode_of_the_published_blocks(shared):
    overrides = {"data.sigma": 0.05, "prior.std": 2, "solver.penalty": "prior"}
    found = reconstruct(shared / "cases" / "blocks", overrides)
    assert found.summary["relative_error"] == pytest.approx(0.21, abs=0.01)


def test_a_form_of_ones_own_with_sensors_that_have_no_place():
    from skfem import Basis, ElementLineP2, MeshLine
    from skfem.helpers import dot, grad

    from inlm_fem import Unknown, identify

    random, basis = np.random.default_rng(7), Basis(MeshLine().refined(2), ElementLineP2())
    x = random.uniform(size=40)
    values = 3 * x * (1 - x) + random.normal(0, 0.01, 40)
    values[11] += 0.5
    found = identify(
        lambda u, v, w: dot(grad(u), grad(v)) - w["f"] * v,
        basis,
        unknowns={"f": Unknown(1.0)},
        fixed=(basis.get_dofs().all(), 0.0),
        sensors=basis.probes(np.r_[x, x[:2]][None]),
        data=np.r_[values, values[:2]],
    )
    assert found.summary["outliers"] == [11]
    assert "readings 40 and 41" in found.summary["warnings"][0]
    assert found.values["f"] == pytest.approx(6, abs=0.05)
