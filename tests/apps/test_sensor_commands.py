import json
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sensor_samples import curved_table, least_squares_prediction, linear_table

from inlm_fem.apps.sensor import main
from inlm_fem.sensor.data.provide import cached_archive, simulate_sensors
from inlm_fem.sensor.train import train

TRAIN = ["train", "curve.csv", "--target", "y", "--hidden", "5", "--no-plots"]

# Runs the command, and signals itself in the middle of a pass over the rows.
BROKEN_RUN = """
import itertools, os, sys
from inlm_fem.apps.sensor import main
from inlm_fem.engine import checkpoint
from inlm_fem.sensor.network import Network

checkpoint._TIME_SHARE = 1
calls, linearise = itertools.count(), Network.linearise

def breaking(*arguments):
    if next(calls) == 9:
        os.kill(os.getpid(), int(sys.argv[1]))
    return linearise(*arguments)

Network.linearise = breaking
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    curved_table(300).to_csv("curve.csv", index=False)


def read(path):
    return json.loads(Path(path).read_text())


def test_demo_says_that_it_is_simulated_and_writes_a_report(capsys):
    assert main(["--out", "demo"]) == 0
    assert "simulated" in capsys.readouterr().out
    assert "simulated" in Path("demo/report.html").read_text(encoding="utf-8")
    assert read("demo/summary.json")["performance"] > 0.99
    assert {"model.json", "history.csv", "convergence.png"} <= {
        p.name for p in Path("demo").iterdir()
    }


def test_predictions_stay_aligned_with_the_file(capsys):
    frame = linear_table(60).rename(columns={"a": "T, inside", "y": "<script>"})
    inputs = ["T, inside", "b"]
    frame.to_csv("old.csv", index=False)
    options = ["--inputs", '"T, inside",b', "--missing", "-200", "--test-rows", "0", "--no-plots"]
    assert main(["train", "old.csv", "--target", "<script>", *options, "--out", "run"]) == 0
    new = frame[["b", "T, inside"]].copy()
    new.iloc[2, 0], new.iloc[59, 1], new.iloc[7, 0] = np.nan, -200, 5
    new.to_csv("new.csv", index=False, sep=";", decimal=",")
    assert main(["predict", "run/model.json", "new.csv", "--out", "new"]) == 0
    written = pd.read_csv("new/predictions.csv")
    expected = least_squares_prediction(frame, new.replace(-200, np.nan), inputs, "<script>")
    assert written.row.tolist() == list(range(2, 62))
    assert written.prediction.to_numpy() == pytest.approx(expected, nan_ok=True)
    notes = capsys.readouterr().err
    assert "2 rows lack an input" in notes and "1 rows lie well outside" in notes


@pytest.mark.parametrize("sent, status", [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_resume_ends_as_an_unbroken_run(sent, status):
    assert main([*TRAIN, "--out", "whole"]) == 0
    command = [sys.executable, "-c", BROKEN_RUN, str(int(sent)), *TRAIN, "--out", "broken"]
    broken = subprocess.run(
        command,
        capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert broken.returncode == status and b"Traceback" not in broken.stderr
    assert Path("broken/checkpoint.npz").exists()
    if sent == signal.SIGINT:
        assert read("broken/summary.json")["stop_reason"] == "interrupted"
        assert read("broken/model.json") != read("whole/model.json")
    assert main([*TRAIN, "--out", "broken", "--resume"]) == 0
    for name in ("model.json", "history.csv"):
        assert Path("broken", name).read_bytes() == Path("whole", name).read_bytes()


def test_resume_from_python_goes_on_and_does_not_start_again():
    options, seen = {"hidden": 5, "out": "run", "plots": False}, []
    train("curve.csv", "y", callback=lambda state: state.iteration == 4, **options)
    resumed = train("curve.csv", "y", resume=True, callback=seen.append, **options)
    assert seen[0].iteration == 4
    assert np.array_equal(resumed.result.x, train("curve.csv", "y", hidden=5).result.x)


@pytest.mark.parametrize("change", ["swapped rows", "--test-rows", "--seed"])
def test_resume_notices_a_change(change, capsys):
    assert main([*TRAIN, "--out", "run", "--max-iterations", "3"]) == 1
    before = Path("run/model.json").read_bytes()
    if change == "swapped rows":
        curved_table(300).iloc[[1, 0, *range(2, 300)]].to_csv("curve.csv", index=False)
    more = [change, "7"] if change.startswith("--") else []
    assert main([*TRAIN, *more, "--out", "run", "--resume"]) == 2
    assert "different run" in capsys.readouterr().err
    assert Path("run/model.json").read_bytes() == before


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["train", "curv.csv", "--target", "y"], "Did you mean 'curve.csv'"),
        (["train", "curve.csv", "--target", "y", "--inertia", "-1"], "inertia must be"),
        (["predict", "curve.csv", "curve.csv"], "not a JSON file"),
        (["paper", "curve.csv"], "needs 16 sensors"),
        (["paper", "--rows", "30"], "at least 43"),
        (["simulate", "--rows", "0"], "rows must be"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, message, capsys):
    assert main(arguments) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert not Path("results").exists()


def test_paper_is_the_same_from_text_zip_table_cache_and_memory():
    assert main(["simulate", "--rows", "900", "--out", "made"]) == 0
    cached_archive().parent.mkdir(parents=True)
    with zipfile.ZipFile(cached_archive(), "w") as archive:
        archive.write("made/simulated_sensors.txt", "ethylene_CO.txt")
    simulate_sensors(900).iloc[:, 3:].add_prefix("R").to_csv("table.csv", index=False)
    sources = [["--rows", "900"], ["made/simulated_sensors.txt"], [], ["table.csv"]]
    for number, source in enumerate(sources):
        assert main(["paper", *source, "--starts", "2", "--no-plots", "--out", str(number)]) == 0
    summaries = [read(f"{number}/summary.json") for number in range(4)]
    assert [summary["simulated"] for summary in summaries] == [True, False, False, False]
    assert "ethylene_CO.txt" in summaries[2]["data"]
    for summary in summaries[1:]:
        assert summary["methods"] == summaries[0]["methods"]


def test_paper_on_measured_data_draws_and_does_not_judge_the_percentages(shared, capsys):
    assert main(["paper", str(shared / "data/sensors/gas_drift.csv"), "--out", "run"]) == 0
    printed = capsys.readouterr().out
    assert "96%" in printed and "97%" in printed and "4,179 training and 104 test" in printed
    assert [claim["holds"] is None for claim in read("run/claims.json")] == [True] * 2 + [False] * 7
    assert len(list(Path("run").glob("*.png"))) == 2
    assert len(pd.read_csv("run/residuals.csv")) == 10 * 11
