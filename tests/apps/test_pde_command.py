import io
import json
import subprocess
import sys

import meshio
import pandas as pd
import pytest
from small_cases import plate_case

from inlm_fem.apps.pde import main


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return str(plate_case(tmp_path))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_demo(tmp_path, capsys):
    assert main(["--out", str(tmp_path), "--no-plots"]) == 0
    assert summary_of(tmp_path)["relative_error"] < 0.17
    assert "simulated" in capsys.readouterr().err


def test_a_run_fills_its_folder(case, tmp_path, capsys):
    assert main(["run", case, "--out", "out", "--set", "solver.inertia=0.25"]) == 0
    out = tmp_path / "out"
    summary, history = summary_of(out), pd.read_csv(out / "history.csv")
    assert summary["format"] == 1 and summary["converged"] is True
    assert {"stop_reason", "noise_level", "pde_solves", "versions"} <= set(summary)
    assert set(summary["seconds"]) == {"setup", "solve"}
    assert summary["settings"]["solver"]["inertia"] == 0.25
    assert list(history["iteration"]) == list(range(summary["iterations"] + 1))
    assert history["relative_error"].iloc[-1] == pytest.approx(summary["relative_error"])
    assert {"coefficient", "state", "truth"} <= set(meshio.read(out / "result.vtu").point_data)
    for name in ("iterations.pvd", "reconstruction.png", "convergence.png", "report.html"):
        assert (out / name).stat().st_size > 100
    assert summary["stop_reason"] in capsys.readouterr().out


def test_a_missed_goal_is_status_1_with_results(case, tmp_path):
    assert main(["--no-plots", "run", case, "--set", "solver.max_iterations=1"]) == 1
    (out,) = (tmp_path / "results").iterdir()
    assert summary_of(out)["stop_reason"] == "max_iterations"
    assert (out / "result.vtu").exists() and not (out / "report.html").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "nothing.toml"],
        ["run", "readings.csv"],
        ["run", "case.toml", "--set", "data.file=case.toml"],
        ["run", "case.toml", "--set", "unknown.initial=-1e4", "--set", "unknown.lower="],
        ["run", "case.toml", "--out", "readings.csv/below"],
        ["run", "case.toml", "--resume", "--overwrite"],
        ["simulate", "case.toml", "--noise", "-1"],
        ["simulate", "case.toml", "--set", "unknown.truth="],
        ["sweep", "case.toml", "--vary", "prior.lenght=1,2"],
        ["init", "heat_los"],
        ["mesh", "readings.csv"],
    ],
    ids=" ".join,
)
def test_bad_input_is_status_2_with_one_message(case, tmp_path, capsys, arguments):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.startswith("error: ") and printed.err.count("\n") == 1
    assert not (tmp_path / "results").exists()


def test_earlier_results_are_replaced_only_on_request(case, tmp_path):
    command = ["run", case, "--out", "out", "--no-plots"]
    assert main([*command, "--set", "solver.max_iterations=1"]) == 1
    assert main(command) == 2
    assert main([*command, "--overwrite", "--set", "boundary.on=lefd"]) == 2
    assert summary_of(tmp_path / "out")["iterations"] == 1
    assert main([*command, "--overwrite"]) == 0


def test_simulated_readings_can_be_run(case, tmp_path):
    assert main(["simulate", case, "--noise", "0.001", "--seed", "3", "--out", "made"]) == 0
    sigma = summary_of(tmp_path / "made")["sigma"]
    changes = ["--set", "data.file=made/simulated.csv", "--set", f"data.sigma={sigma}"]
    assert main(["run", case, *changes, "--out", "out", "--no-plots"]) == 0
    assert summary_of(tmp_path / "out")["relative_error"] < 0.1


def test_a_sweep_writes_a_table(case, tmp_path):
    varied = ["--vary", "prior.kind=h1,matern", "--vary", "prior.length=0.5,1"]
    assert main(["sweep", case, *varied, "--out", "out"]) == 0
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(table["prior.length"]) == [0.5, 1, 0.5, 1]
    assert table["relative_error"].nunique() == 4
    assert all((tmp_path / "out" / name).exists() for name in table["file"])


def test_init_never_overwrites(tmp_path):
    (tmp_path / "plate_temperatures.csv").write_text("mine")
    assert main(["init", "--out", str(tmp_path)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_mesh_as_json(tmp_path, capsys):
    main(["init", "--out", str(tmp_path)])
    capsys.readouterr()
    assert main(["mesh", str(tmp_path / "heated_plate.msh"), "--json"]) == 0
    description = json.loads(capsys.readouterr().out)
    assert description["measure"] == pytest.approx(0.24 - 3.1416 * 0.035**2, rel=1e-3)


def test_a_name_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["init", "--out", str(tmp_path / "Wärme")]) == 0
    assert rb"W\xe4rme" in terminal.buffer.getvalue()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "inlm_fem.apps.pde", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout
    assert "numpy" not in done.stderr
