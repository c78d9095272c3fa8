"""Two measured pumping tests against TTim's calibration. The error is the fit's RMSE, in m.

    python -m venv FOLDER && FOLDER/bin/pip install ttim
    TTIM_PYTHON=FOLDER/bin/python python -m benchmarks.speed oude_korendijk dalem

Both times include reading the table, and neither includes loading or compiling libraries.
"""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

from benchmarks.harness import ROOT, Outcome, Skip, Stopwatch, Workload, shared


def _ours(name: str, _: Path) -> Outcome:
    from benchmarks.measured import fit

    with Stopwatch() as watch:
        found = fit(name)
    summary, values = found.summary, ", ".join(f"{value:.4g}" for value in found.values.values())
    return Outcome(watch.seconds, summary["rmse"], None, summary["iterations"], values)


def _ttim(name: str, folder: Path) -> Outcome:
    if "TTIM_PYTHON" not in os.environ:
        raise Skip("see benchmarks/workloads/pumping.py for how to install TTim")
    script, result = ROOT / "benchmarks/peers/ttim_pumping.py", folder / "ttim.json"
    readings = shared(f"cases/measured/{name}/readings.csv")
    subprocess.run([os.environ["TTIM_PYTHON"], script, name, readings, result], check=True)
    return Outcome(**json.loads(result.read_text()))


WORKLOADS = [
    Workload(name, title, {"inlm_fem": partial(_ours, name), "TTim": partial(_ttim, name)})
    for name, title in {
        "oude_korendijk": "conductivity and storage of a confined aquifer",
        "dalem": "conductivity, storage and leakage of a leaky aquifer",
    }.items()
]
