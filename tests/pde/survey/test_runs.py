"""Surveys as users run them."""

import meshio
import numpy as np
import pandas as pd
import pytest
from small_surveys import dipoles, half_space, line, readings, unified, wenner

from inlm_fem import InputError, reconstruct, simulate, sweep
from inlm_fem.apps.pde import main
from inlm_fem.files.run_folder import read_summary
from inlm_fem.meshes.box import box_mesh

ARRAYS = np.vstack([dipoles(), wenner()])
UNIFORM = readings(half_space, line(), ARRAYS)
TRUTH = "100 * exp(-1.5 * exp(-((x - 9)**2 + (z + 2)**2) / 6))"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def resistances(tmp_path_factory):
    path = unified(tmp_path_factory.mktemp("survey") / "plan.dat", line(), ARRAYS)
    return simulate(path, {"survey.truth": TRUTH}, noise=0.01)["r"]


@pytest.fixture
def file(tmp_path, resistances):
    return unified(tmp_path / "line.dat", line(), ARRAYS, r=resistances, err=0.01)


def test_the_example_with_all_its_files(tmp_path):
    assert main(["init", "survey"]) == 0
    assert main(["run", "survey/hillside.dat", "--out", "out", "--set", "data.hold_out=10"]) == 0
    summary, table = read_summary("out"), pd.read_csv("out/resistivity.csv")
    assert 0.6 < summary["chi2"] < 1.2 and summary["held_out_rmse"] < 0.026
    assert not summary["warnings"]

    def at(x, z):
        return table.resistivity[np.hypot(table.x - x, table.z - z).argmin()]

    assert at(22, -0.5) < 25 and 90 < at(50, 3) < 160 and at(40, -11) > 400
    result = meshio.read("out/result.vtu")
    assert result.points[:, [0, 2]] == pytest.approx(table[["x", "z"]].to_numpy())
    assert result.point_data["resistivity"] == pytest.approx(table.resistivity.to_numpy())
    assert table.coverage[table.z > 0].median() > table.coverage[table.z < -15].median() + 1
    fit = pd.read_csv("out/fit.csv")
    assert fit.measured.to_numpy() == pytest.approx(fit.rhoa.to_numpy())
    assert (fit.used == (fit.index % 10 > 0)).all()
    misses = np.log(fit.predicted / fit.measured)[::10]
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(summary["held_out_rmse"])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "could not be drawn" not in page


@pytest.mark.parametrize("resistivity", [0.01, 1e5])
def test_a_uniform_ground_comes_back(tmp_path, resistivity):
    found = reconstruct(unified(tmp_path / "a.dat", line(), ARRAYS, r=resistivity * UNIFORM))
    assert found.result.converged
    assert found.values["resistivity"] == pytest.approx(resistivity, rel=1e-3)


def test_unusable_readings_and_outliers_are_listed_by_row(tmp_path, resistances):
    arrays, values = ARRAYS.copy(), resistances.copy()
    arrays[3, 2] = arrays[3, 0]
    values[[5, 8, 20]] *= -1, np.nan, 3
    found = reconstruct(unified(tmp_path / "a.dat", line(), arrays, r=values, err=0.01))
    first = 17  # the row of the file that has the first reading
    assert found.summary["unusable"] == {
        "use an electrode twice": [first + 3],
        "have no value": [first + 8],
        "give no positive apparent resistivity": [first + 5],
    }
    assert found.summary["outliers"] == [first + 20]
    fit = pd.read_csv(found.save("out", plots=False) / "fit.csv")
    assert list(fit.index[fit.used == 0]) == [3, 5, 8, 20]


def test_resistances_without_their_signs(tmp_path):
    arrays = np.vstack([dipoles()[:, [1, 0, 2, 3]], wenner()])
    found = reconstruct(unified(tmp_path / "a.dat", line(), arrays, r=30 * UNIFORM))
    assert found.measured == pytest.approx(np.full(len(arrays), 30))


def test_reciprocal_readings_tell_the_errors(tmp_path):
    arrays, exact = np.vstack([ARRAYS, ARRAYS[:, [2, 3, 0, 1]]]), np.tile(50 * UNIFORM, 2)
    noisy = exact * np.exp(np.random.default_rng(0).normal(0, 0.06, len(exact)))
    found = reconstruct(unified(tmp_path / "a.dat", line(), arrays, r=noisy))
    assert np.median(found.sigma / found.measured) == pytest.approx(0.06, rel=0.3)


def test_a_resumed_run_ends_like_a_whole_one(file, tmp_path):
    whole = reconstruct(file, {"output.uncertainty": True})
    reconstruct(file, {"solver.max_iterations": 2}, checkpoint=tmp_path / "state.npz")
    resumed = reconstruct(file, checkpoint=tmp_path / "state.npz", resume=True)
    assert resumed.coefficient == pytest.approx(whole.coefficient, rel=1e-4)
    x, z = whole.mesh.points.T
    assert (x[whole.coefficient.argmin()], z[whole.coefficient.argmin()]) == pytest.approx(
        (9, -2), abs=1.1
    )
    truth = np.log(100) - 1.5 * np.exp(-((x - 9) ** 2 + (z + 2) ** 2) / 6)
    assert np.mean(np.abs(np.log(whole.coefficient) - truth) < 2 * whole.std["resistivity"]) > 0.9


def test_a_sweep_over_the_errors_within_bounds(file):
    close, loose = sweep(file, {"survey.relative_error": [0.01, 0.1]}, {"survey.lower": 30})
    assert close.summary["rmse"] < loose.summary["rmse"]
    assert close.coefficient.min() >= 30 * (1 - 1e-9)


def test_a_mesh_of_the_user_with_water_over_the_electrodes(tmp_path):
    mesh = box_mesh([[-1, -1], [1, 1]], [56, 20])
    x, z = mesh.points.T
    points = np.column_stack([11 + 14 * x + 80 * x**9, 30 * z**3 + 3 * z, 0 * x])
    water = 1 * (points[mesh.cells, 1].mean(axis=1) > 0)
    cells = [(mesh.cell_type, mesh.cells)]
    meshio.write("lake.vtu", meshio.Mesh(points, cells, cell_data={"part": [water]}))
    # Between two half-spaces the conductivities add up, each for half of the space.
    unified(tmp_path / "a.dat", line(), ARRAYS, r=UNIFORM / (1 / 20 + 1 / 80))
    (tmp_path / "case.toml").write_text(
        '[survey]\nfile = "a.dat"\nknown = { 1 = 20 }\nfar = "all"\nrelative_error = 0.02\n'
        '[mesh]\nfile = "lake.vtu"\nregions = "part"\n'
    )
    found = reconstruct("case.toml")
    assert np.isnan(found.coefficient[found.mesh.points[:, 1] > 1e-6]).all()
    seen = found.point_data["coverage"] > 0
    assert np.median(found.coefficient[seen]) == pytest.approx(80, rel=0.1)


def test_a_closed_tank_in_3d(tmp_path):
    positions = np.array([(x, y, 1) for x in (0.2, 0.4, 0.6, 0.8) for y in (0.3, 0.7)])
    arrays = np.array([(i, i + 1, j, j + 1) for i in (0, 2, 4) for j in range(i + 2, 8, 2)])
    (tmp_path / "case.toml").write_text(
        '[survey]\nfile = "a.dat"\ntruth = 7\n[mesh]\nbox = [1, 1, 1]\ncells = 4\n'
    )
    unified(tmp_path / "a.dat", positions, arrays)
    assert main(["simulate", "case.toml", "--out", "made"]) == 0
    found = reconstruct("case.toml", {"survey.file": "made/simulated.dat", "survey.initial": 3})
    assert found.predicted == pytest.approx(np.full(6, 7), rel=0.05)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"survey.relative_error": 3}, "a fraction, as 0.03 for 3 %"),
        ({"data.sigma": 1}, r"data.sigma: does not go with \[survey\]"),
        ({"equation.source": 1}, r"equation: does not go with \[survey\]"),
        ({"survey.known.water": 20}, r"survey.known: names parts of a \[mesh\]"),
        ({"survey.surface": -5}, "electrode 1 lies above the surface"),
        ({"survey.shape": "volume"}, "do not fit survey.shape"),
        ({"survey.shape": "closed"}, "do not go once round a body"),
        ({"survey.initial": "z"}, "survey.initial: must be positive"),
        ({"mesh.box": [[0, -5], [9, 0]], "mesh.cells": 4}, "an electrode is misplaced"),
    ],
)
def test_a_wrong_case_is_refused(file, overrides, message):
    with pytest.raises(InputError, match=message):
        reconstruct(file, overrides)


@pytest.mark.parametrize(("name", "theirs"), [("lake.ohm", 0.0365), ("hollow_limetree.ohm", 0.110)])
def test_measured_surveys_are_predicted_better_than_by_pygimli(shared, name, theirs):
    found = reconstruct(shared / "data/ert" / name, {"data.hold_out": 10})
    assert found.result.converged and found.summary["held_out_rmse"] < 0.9 * theirs
    if name.endswith("tree.ohm"):  # pyGIMLi's numerical geometric factors
        resistances = np.array([-0.0078729 / 5e-5, -0.0588413 / 5e-4, -0.0572929 / 5e-4])
        assert found.measured[:3] / resistances == pytest.approx([-1.285, -1.911, -0.822], rel=0.03)
