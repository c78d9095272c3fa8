"""Whole commands as a user waits for them, from the start of Python to its end."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.harness import ROOT, Outcome, Skip, Stopwatch, Workload, shared

RELEASED = "the released commit"
_PDE = ("-m", "inlm_fem.apps.pde")


def _python(arguments: tuple[str, ...], folder: Path, is_released: bool = False) -> Outcome:
    checkout = os.environ.get("INLM_FEM_RELEASED") if is_released else str(ROOT)
    if not checkout:
        raise Skip("set INLM_FEM_RELEASED to a checkout of commit 1e79091")
    place = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}}
    with Stopwatch() as watch:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, **place)
    return Outcome(watch.seconds)


def _command(*arguments: str) -> partial[Outcome]:
    return partial(_python, arguments)


def pde_run(case: Path, flags: tuple[str, ...], folder: Path, is_released: bool = False) -> Outcome:
    return _with_summary((*_PDE, "run", str(case), *flags), folder, is_released)


def summary_in(folder: Path) -> dict:
    """That of the last command."""
    return json.loads((folder / "run/summary.json").read_text())


def _run_case(
    name: str, settings: tuple[str, ...], folder: Path, is_released: bool = False
) -> Outcome:
    flags = tuple(word for setting in settings for word in ("--set", setting))
    return pde_run(shared(f"cases/{name}/case.toml"), flags, folder, is_released)


def _with_summary(arguments: tuple[str, ...], folder: Path, is_released: bool = False) -> Outcome:
    # The released commit cannot overwrite what a later one has written.
    shutil.rmtree(folder / "run", ignore_errors=True)
    seconds = _python((*arguments, "--out", "run"), folder, is_released).seconds
    summary = summary_in(folder)
    notes = [f"{stage} {time:.3f} s" for stage, time in summary["seconds"].items()]
    if summary.get("coarse_solves"):
        notes.append(f"{summary['coarse_solves']} coarse solves")
    error = summary.get("relative_error")
    return Outcome(seconds, error, summary["pde_solves"], summary["iterations"], ", ".join(notes))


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
            "floor: importing what draws": _command("-c", "import matplotlib.figure"),
        },
    ),
    Workload(
        "cases",
        "`pde run` on the public cases, with pictures",
        {
            **{name: partial(_run_case, name, ()) for name in ("plate", "aquifer", "blocks")},
            **{
                f"tank, target {k}": partial(_run_case, "tank", (f"data.file=target{k}.csv",))
                for k in range(1, 5)
            },
            f"tank, target 1, {RELEASED}": partial(_run_case, "tank", (), is_released=True),
        },
    ),
    Workload(
        "bracket",
        "`pde run` on the bracket example",
        {
            f"{name}{pictures}": partial(
                pde_run, ROOT / "apps/bracket.toml", flags, is_released=name == RELEASED
            )
            for pictures, flags in (("", ()), (", no pictures", ("--no-plots",)))
            for name in ("inlm_fem", RELEASED)
        },
    ),
    Workload(
        "study",
        "all PDE experiments of the paper, with pictures",
        {"grid": _command(*_PDE, "paper"), "elements": _command(*_PDE, "paper", "--fem")},
        repeats=1,
    ),
]
