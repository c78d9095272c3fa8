"""Whole commands as a user waits for them, from the start of Python to its end."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.harness import Outcome, Stopwatch, Workload, shared


def _python(arguments: tuple[str, ...], folder: Path) -> Outcome:
    with Stopwatch() as watch:
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return Outcome(watch.seconds)


def _command(*arguments: str) -> partial[Outcome]:
    return partial(_python, arguments)


_PDE = ("-m", "inlm_fem.apps.pde")


def _run_case(name: str, settings: tuple[str, ...], folder: Path) -> Outcome:
    flags = [word for setting in settings for word in ("--set", setting)]
    case = shared(f"cases/{name}/case.toml")
    return _with_summary((*_PDE, "run", str(case), *flags), folder)


def _with_summary(arguments: tuple[str, ...], folder: Path) -> Outcome:
    seconds = _python((*arguments, "--out", "run", "--overwrite"), folder).seconds
    summary = json.loads((folder / "run/summary.json").read_text())
    note = ", ".join(f"{stage} {time:.3f} s" for stage, time in summary["seconds"].items())
    error = summary.get("relative_error")
    return Outcome(seconds, error, summary["pde_solves"], summary["iterations"], note)


WORKLOADS = [
    Workload(
        "help",
        "--help",
        {
            "pde --help": _command(*_PDE, "--help"),
            "sensor --help": _command("-m", "inlm_fem.apps.sensor", "--help"),
            "floor: starting Python": _command("-c", "pass"),
        },
        repeats=5,
    ),
    Workload(
        "demo",
        "the PDE demo, with all its files",
        {
            "with pictures": partial(_with_summary, _PDE),
            "without pictures": partial(_with_summary, (*_PDE, "--no-plots")),
            "floor: importing what draws": _command("-c", "import pyvista.plotting"),
        },
    ),
    Workload(
        "cases",
        "`pde run` on the cases in ../shared, with pictures",
        {
            **{name: partial(_run_case, name, ()) for name in ("plate", "aquifer", "blocks")},
            **{
                f"tank, target {k}": partial(_run_case, "tank", (f"data.file=target{k}.csv",))
                for k in range(1, 5)
            },
        },
    ),
    Workload(
        "study",
        "all PDE experiments of the paper, with pictures",
        {"grid": _command(*_PDE, "paper"), "elements": _command(*_PDE, "paper", "--fem")},
        repeats=1,
    ),
]
