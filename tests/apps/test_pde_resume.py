"""A broken run, once resumed, ends as an unbroken one does."""

import os
import signal
import subprocess
import sys

import meshio
import numpy as np
import pandas as pd
import pytest
from small_cases import wells_case

from inlm_fem.apps.pde import main
from inlm_fem.files.run_folder import read_summary
from inlm_fem.pde.runs.reconstruct import reconstruct

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

# The command, in a process that meets with a mishap at its fourth evaluation of the model.
UNLUCKY_COMMAND = """
import itertools, os, resource, signal, sys
from inlm_fem.apps.pde import main
from inlm_fem.fem.model import FormModel
calls, evaluate = itertools.count(1), FormModel.__call__
def unlucky(model, x):
    if next(calls) == 4:
        {}
    return evaluate(model, x)
FormModel.__call__ = unlucky
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return str(wells_case(tmp_path))


def run(case, out, *more):
    return main(["run", case, "--no-plots", "--out", out, *more])


def run_unluckily(case, mishap):
    command = [sys.executable, "-c", UNLUCKY_COMMAND.format(mishap)]
    arguments = ["run", case, "--no-plots", "--out", "broken"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=120)


def assert_resumes_to_the_unbroken_result(case, folder):
    assert run(case, "broken", "--resume") == run(case, "whole") == 0
    broken, whole = folder / "broken", folder / "whole"
    assert sorted(p.name for p in broken.rglob("*")) == sorted(p.name for p in whole.rglob("*"))
    for name in ("history.csv", "result.vtu", "iterations.pvd"):
        assert (broken / name).read_bytes() == (whole / name).read_bytes()


@posix_only
def test_ctrl_c_leaves_the_best_result_so_far(case, tmp_path):
    done = run_unluckily(case, "signal.raise_signal(signal.SIGINT)")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    summary = read_summary("broken")
    assert summary["stop_reason"] == "interrupted"
    assert summary["residual_norm"] == pytest.approx(
        pd.read_csv("broken/history.csv").residual_norm.min()
    )
    assert meshio.read("broken/result.vtu").point_data["coefficient"].std() > 0
    assert_resumes_to_the_unbroken_result(case, tmp_path)
    assert read_summary("broken")["pde_solves"] < read_summary("whole")["pde_solves"]


@posix_only
def test_kill_9(case, tmp_path):
    assert run_unluckily(case, "os.kill(os.getpid(), signal.SIGKILL)").returncode == -signal.SIGKILL
    assert_resumes_to_the_unbroken_result(case, tmp_path)


@posix_only
def test_a_full_disk(case, tmp_path):
    done = run_unluckily(case, "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))")
    assert done.returncode == 2
    assert "--resume" in done.stderr and "Traceback" not in done.stderr
    assert_resumes_to_the_unbroken_result(case, tmp_path)


def test_ctrl_c_during_the_uncertainty_keeps_the_reconstruction(case, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("inlm_fem.pde.runs.reconstruct.with_uncertainty", interrupt)
        assert run(case, "out", "--set", "output.uncertainty=true") == 1
    first = meshio.read("out/result.vtu").point_data
    assert run(case, "out", "--set", "output.uncertainty=true", "--resume") == 0
    second = meshio.read("out/result.vtu").point_data
    assert second.keys() - first.keys() == {"std"}
    assert np.array_equal(first["coefficient"], second["coefficient"])


def test_the_edges_prior_resumes_too(case, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(path.read_text() + '[prior]\nkind = "edges"')
    reconstruct(case, checkpoint="state.npz", callback=lambda state: state.iteration == 1)
    resumed = reconstruct(case, checkpoint="state.npz", resume=True)
    assert np.array_equal(resumed.coefficient, reconstruct(case).coefficient)


def test_the_iteration_limit_may_be_raised(case, tmp_path):
    assert run(case, "broken", "--set", "solver.max_iterations=2") == 1
    assert_resumes_to_the_unbroken_result(case, tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("case.toml", "flux = 1", "flux = 2"), ("readings.csv", "west", "east")],
)
def test_changed_input_is_noticed_and_nothing_is_lost(case, tmp_path, capsys, file, old, new):
    run(case, "broken", "--set", "solver.max_iterations=2")
    before = {path: path.read_bytes() for path in (tmp_path / "broken").rglob("*.*")}
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new, 1))
    assert run(case, "broken", "--resume") == 2
    assert "changed" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in (tmp_path / "broken").rglob("*.*")} == before


def test_from_python(case):
    whole = reconstruct(case)
    first = reconstruct(case, checkpoint="state.npz", callback=lambda state: state.iteration == 2)
    assert first.result.iterations == 2 < whole.result.iterations
    seen = []
    resumed = reconstruct(case, checkpoint="state.npz", resume=True, callback=seen.append)
    assert seen[0].iteration == 2
    assert np.array_equal(resumed.coefficient, whole.coefficient)
