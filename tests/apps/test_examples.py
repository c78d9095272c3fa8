"""Each worked example, as a new user gets it from `init`."""

import runpy
from pathlib import Path

import meshio
import numpy as np
import pytest

from inlm_fem.apps.pde import main
from inlm_fem.files.run_folder import read_summary


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(example):
    assert main(["init", example]) == 0
    assert main(["run", f"{example}/case.toml", "--out", "out", "--no-plots"]) == 0
    return read_summary("out")["relative_error"], meshio.read("out/result.vtu")


def test_heat_loss():
    error, result = run("heat_loss")
    assert error < 0.05
    worst = result.points[result.point_data["coefficient"].argmax()]
    assert worst == pytest.approx([0.15, 0.26, 0], abs=0.02)


def test_pumping_test():
    _, result = run("pumping_test")
    fields = result.point_data
    error = np.log(fields["coefficient"] / fields["truth"])
    assert np.sqrt(np.mean(error**2)) < 0.5 * np.log(fields["truth"]).std()
    assert np.mean(np.abs(error) < 2 * fields["std"]) > 0.9
    assert fields["std"].mean() < 0.7


def test_bracket():
    _, result = run("bracket")
    conductivity = result.point_data["coefficient"]
    assert result.points[conductivity.argmin()] == pytest.approx([0.042, 0.02, 0.006], abs=0.007)
    assert conductivity.min() < 30
    assert np.median(conductivity) == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("example", ["fin", "furnace_wall", "quenching", "tensile_test"])
def test_the_constants_of_an_example_lie_within_their_errors(example):
    assert main(["init", example]) == 0
    assert main(["run", f"{example}/case.toml", "--out", "out", "--no-plots"]) == 0
    summary = read_summary("out")
    truths = {each["name"]: each["truth"] for each in summary["settings"]["unknown"]}
    assert summary["values"] and not summary["warnings"]
    for name, found in summary["values"].items():
        assert abs(found["value"] - truths[name]) < 3 * found["std"] < 0.15 * truths[name]


def script_of(example):
    assert main(["init", example]) == 0
    path = Path(example, f"{example}.py")
    assert len(path.read_text().splitlines()) < 40
    return runpy.run_path(str(path))


def test_nonlinear():
    found = script_of("nonlinear")["found"]
    assert found.values["b"] == pytest.approx(0.8, abs=min(0.05, 3 * found.std["b"]))
    assert found.mesh.points[found.values["c"].argmax()] == pytest.approx([0.4, 0.6], abs=0.07)
    assert read_summary("results/c-001")["values"]["b"]["value"] == found.values["b"]


def test_stokes():
    found = script_of("stokes")["found"]
    assert found.values == pytest.approx({"viscosity": 0.2, "friction": 3}, rel=0.03)


def test_own_operator():
    assert main(["init", "own_operator"]) == 0
    script = runpy.run_path("own_operator/own_operator.py")
    assert script["result"].converged
    assert script["error"] < 0.05
