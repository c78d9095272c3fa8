"""Whole commands as a user waits for them, from the start of Python to its end."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.harness import Outcome, Stopwatch, Workload


def _python(arguments: tuple[str, ...], folder: Path) -> Outcome:
    with Stopwatch() as watch:
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return Outcome(watch.seconds)


def _command(*arguments: str) -> partial[Outcome]:
    return partial(_python, arguments)


_PDE = ("-m", "inlm_fem.apps.pde")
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
            "with pictures": _command(*_PDE),
            "without pictures": _command(*_PDE, "--no-plots"),
            "floor: importing what draws": _command("-c", "import pyvista.plotting"),
        },
    ),
]
