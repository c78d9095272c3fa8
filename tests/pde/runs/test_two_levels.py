"""Runs on two levels give the fine model's answer. Small coarse meshes keep the tests quick."""

import json

import numpy as np
import pandas as pd
import pytest
from small_cases import PLATE, WELLS, write_case

from inlm_fem import reconstruct
from inlm_fem.fem.coarse import model
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs.run import run_case
from inlm_fem.pde.runs.simulate import simulate, write_simulation

LARGE_PLATE = PLATE.replace("[16, 8]", "[80, 40]")
WITH_CONSTANT = LARGE_PLATE.replace("source = 100", 'source = "q"').replace(
    "[unknown]", "[[unknown]]"
) + ('[[unknown]]\nname = "q"\ninitial = 80\ntruth = 100\n')
ON_A_WALL = """
[mesh]
box = [2, 1]
cells = [80, 40]
[equation]
source = 10
[[boundary]]
on = "top"
transfer = "h"
[[unknown]]
name = "h"
space = "nodes"
on = "top"
initial = 5
truth = "5 + 3*sin(3*x)"
[data]
file = "readings.csv"
sigma = 0.01
"""
FINE = {"solver.coarse": False}


@pytest.fixture(autouse=True)
def small_coarse_meshes(monkeypatch):
    monkeypatch.setattr(model, "_FIRST_COUNT", {2: 400, 3: 300})


def with_sensors(folder, text, size=(2, 1), names=(), count=150):
    random = np.random.default_rng(1)
    sensors = pd.DataFrame(random.uniform(0.03, 0.97, (count, len(size))) * size)
    sensors = sensors.rename(columns=dict(enumerate("xyz")))
    if names:
        sensors["experiment"] = random.choice(names, count)
    case = write_case(folder, text, readings=sensors)
    noise = load_case(case).section("data").get("sigma") * random.standard_normal(count)
    return write_case(folder, text, readings=sensors.assign(value=simulate(case)["value"] + noise))


def with_field(folder, text):
    case = write_case(folder, text.partition("[data]")[0])
    simulation, file = write_simulation(load_case(case), 0.01, 0, folder / "data", False)
    return case, {"data.file": str(file), "data.sigma": simulation.sigma}


def in_two_materials(folder):
    mesh = box_mesh([2, 1], [80, 40])
    write_vtu(folder / "mesh.vtu", mesh, {}, {"k": 1 + 9 * (mesh.cell_centres[:, 0] > 1.3)})
    text = LARGE_PLATE.replace("box = [[0, 0], [2, 1]]", 'file = "mesh.vtu"')
    text = text.replace("cells = [80, 40]", 'regions = "k"').replace("lower = 0", 'on = "1"')
    return with_sensors(folder, text.replace("source", 'diffusion = { field = "k" }\nsource'))


CASES = {
    "bounds": lambda folder: (with_sensors(folder, LARGE_PLATE), {"unknown.upper": 18}),
    "cells": lambda folder: (with_sensors(folder, LARGE_PLATE), {"unknown.space": "cells"}),
    "edges": lambda folder: (with_sensors(folder, LARGE_PLATE), {"prior.kind": "edges"}),
    "constant": lambda folder: (with_sensors(folder, WITH_CONSTANT), {"data.hold_out": 10}),
    "wall": lambda folder: (with_sensors(folder, ON_A_WALL), {}),
    "region": lambda folder: (in_two_materials(folder), {}),
    "field": lambda folder: with_field(folder, LARGE_PLATE),
    "wells": lambda folder: (
        with_sensors(
            folder, WELLS.replace("cells = 12", "cells = 40\norder = 2"), (1, 1), ["west", "flow"]
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_that_of_the_fine_model(name, tmp_path):
    case, settings = CASES[name](tmp_path)
    if name == "constant":
        settings |= {"output.uncertainty": True, "prior.std": 5, "prior.length": 0.5}
    two, fine = reconstruct(case, settings), reconstruct(case, settings | FINE)
    assert fine.summary["coarse_solves"] == 0 < two.summary["coarse_nodes"]
    assert two.summary["pde_solves"] <= min(12, fine.summary["pde_solves"] / 4)
    assert two.summary["relative_error"] < 1.25 * fine.summary["relative_error"]
    assert two.summary["chi2"] == pytest.approx(fine.summary["chi2"], abs=0.15)
    assert two.result.noise_level == pytest.approx(fine.result.noise_level)
    assert two.result.history[-1]["relative_error"] == two.summary["relative_error"]
    assert two.point_data.keys() == fine.point_data.keys()
    for key, std in fine.std.items():
        assert 0.9 < np.median(two.std[key] / std) < 1.2


def test_the_predicted_readings_are_a_fine_solution(tmp_path):
    case = with_sensors(tmp_path, LARGE_PLATE)
    found = reconstruct(case)
    write_vtu(tmp_path / "found.vtu", found.mesh, {"c": found.coefficient})
    exact = simulate(case, {"unknown.truth": {"file": "found.vtu", "field": "c"}})["value"]
    assert found.predicted == pytest.approx(exact, rel=1e-7)
    assert found.result.residual_norm == pytest.approx(np.linalg.norm(found.measured - exact))


def test_readings_that_resolve_more_than_a_coarse_mesh_go_to_the_fine_one(tmp_path):
    text = LARGE_PLATE.replace("20*", "150*").replace("/0.1)", "/0.004)")
    case = with_sensors(tmp_path, text, count=600)
    two = reconstruct(
        case, {"data.outliers": "keep", "unknown.lower": None}, checkpoint=tmp_path / "state.npz"
    )
    assert "coarse_nodes" not in two.summary
    assert two.summary["coarse_solves"] > 0
    assert two.result.converged
    assert two.summary["chi2"] < 1.1


def test_an_outlier_is_set_aside_on_the_coarse_level(tmp_path):
    case = with_sensors(tmp_path, LARGE_PLATE)
    table = pd.read_csv(tmp_path / "readings.csv")
    table.loc[20, "value"] += 1
    table.to_csv(tmp_path / "readings.csv", index=False)
    summary = reconstruct(case).summary
    assert summary["outliers"] == [22]
    assert summary["coarse_nodes"] > 0
    assert summary["chi2"] < 1.2


def test_a_run_resumes_in_any_round(tmp_path):
    case, seen = with_sensors(tmp_path, LARGE_PLATE), []
    whole = reconstruct(case, callback=seen.append)
    assert [state.iteration for state in seen].count(0) > 1
    for stop in (2, len(seen) - 2):
        before, after, path = [], [], tmp_path / f"{stop}.npz"

        def halt(state, before=before, stop=stop):
            before.append(state)
            return len(before) > stop

        assert reconstruct(case, callback=halt, checkpoint=path).result.stop_reason == "callback"
        resumed = reconstruct(case, callback=after.append, checkpoint=path, resume=True)
        assert [s.iteration for s in after] == [s.iteration for s in seen[stop:]]
        assert resumed.coefficient == pytest.approx(whole.coefficient, abs=1e-3)


def test_the_files_tell_of_the_last_round(tmp_path):
    out = tmp_path / "run"
    found = run_case(with_sensors(tmp_path, LARGE_PLATE), out=out, plots=False)
    history, count = pd.read_csv(out / "history.csv"), found.result.iterations + 1
    assert list(history["iteration"]) == list(range(count))
    assert history["residual_norm"].iloc[-1] == pytest.approx(found.result.residual_norm)
    assert len(list(out.glob("iterations/*.vtu"))) == count
    assert json.loads((out / "summary.json").read_text())["unknowns"] == 81 * 41


def test_given_numbers_stay_on_the_fine_model(tmp_path):
    settings = {"solver.damping": 0.01, "solver.max_iterations": 1}
    assert reconstruct(with_sensors(tmp_path, LARGE_PLATE), settings).summary["coarse_solves"] == 0


def test_a_file_of_results_is_read_onto_the_mesh_that_it_came_from(tmp_path):
    mesh, path = box_mesh([1, 1], 3), tmp_path / "fields.vtu"
    write_vtu(path, mesh, {"u": mesh.points[:, 0]}, {"k": mesh.cell_centres[:, 1]})
    twin, other = read_mesh(path, mesh), read_mesh(path, box_mesh([1, 2], 3))
    assert twin.cells is mesh.cells
    for each in (twin, other):
        assert each.point_data["u"] == pytest.approx(each.points[:, 0])
        assert each.cell_data["k"] == pytest.approx(each.cell_centres[:, 1])
