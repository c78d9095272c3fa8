"""The public case aquifer against hIPPYlib, to a misfit of chi^2 <= 50, and the uncertainty.

hIPPYlib needs Debian's python3-dolfin, and its own wheel where /usr/bin/python3 finds it:

    apt-get install python3-dolfin python3-matplotlib
    pip install --no-deps --target FOLDER hippylib
    HIPPYLIB_PATH=FOLDER python -m benchmarks.speed aquifer

Our time includes reading the files. hIPPYlib's starts with the mesh in memory and forms compiled.
"""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

from benchmarks.case_runs import TO_THE_NOISE_LEVEL, run_case
from benchmarks.floor import FLOOR, floor_of
from benchmarks.harness import ROOT, Outcome, Skip, Stopwatch, Workload, shared

_SYSTEM_PYTHON = "/usr/bin/python3"
# The anisotropic prior of hIPPYlib's tutorial, from which the truth was drawn.
_TRUTHS_PRIOR = {"prior.length": [1.78, 0.89], "prior.angle": 45}


def _write_arrays(folder: Path) -> None:
    import tomllib

    import meshio
    import numpy as np

    case = tomllib.loads(shared("cases/aquifer/case.toml").read_text())
    mesh = meshio.read(shared("cases/aquifer/aquifer.vtu"))
    wells = np.loadtxt(shared("cases/aquifer/wells.csv"), delimiter=",", skiprows=1)
    np.savez(
        folder / "aquifer.npz",
        points=mesh.points[:, :2],
        cells=mesh.cells_dict["triangle"],
        log_truth=np.log(mesh.point_data["permeability"]),
        wells=wells[:, :2],
        readings=wells[:, 2],
        sigma=case["data"]["sigma"],
        length=case["prior"]["length"],
        std=case["prior"]["std"],
    )


def _ours(_: Path, prior: dict | None = None) -> Outcome:
    return run_case(shared("cases/aquifer/case.toml"), TO_THE_NOISE_LEVEL | (prior or {}))


def _our_uncertainty(_: Path) -> Outcome:
    from threadpoolctl import threadpool_limits

    from inlm_fem.pde.case.file import load_case
    from inlm_fem.pde.runs.job import case_job
    from inlm_fem.pde.runs.reconstruct import solve_job
    from inlm_fem.pde.uncertainty import Uncertainty

    with case_job(load_case(shared("cases/aquifer/case.toml"), TO_THE_NOISE_LEVEL)) as job:
        problem, result, metric = job.problem, solve_job(job).result, job.x_metric()
        before = problem.model.solves
        with threadpool_limits(1), Stopwatch() as watch:
            found = Uncertainty(problem, metric, result.x, problem.sigma).of_field(problem.field)
    solves = problem.model.solves - before
    return Outcome(watch.seconds, solves=solves, note=f"mean std {found.std.mean():.3g}")


def _hippylib(setup: str, prior: str, step: str, folder: Path) -> Outcome:
    environment = os.environ | {"PYTHONPATH": os.environ.get("HIPPYLIB_PATH", "")}
    run = partial(subprocess.run, env=environment, cwd=folder)
    check = [_SYSTEM_PYTHON, "-c", "import hippylib"]
    if not Path(_SYSTEM_PYTHON).exists() or run(check).returncode:
        raise Skip("see benchmarks/workloads/aquifer.py for how to install hIPPYlib")
    script = str(ROOT / "benchmarks/peers/hippylib_aquifer.py")
    run([_SYSTEM_PYTHON, script, "aquifer.npz", "hippylib.json", setup, prior, step], check=True)
    return Outcome(**json.loads((folder / "hippylib.json").read_text()))


def _peers(step: str) -> dict:
    return {
        "hIPPYlib, the case's prior": partial(_hippylib, "stock", "case", step),
        "hIPPYlib, the truth's prior": partial(_hippylib, "stock", "tutorial", step),
        "  patched to share one Cholesky": partial(_hippylib, "shared", "tutorial", step),
    }


WORKLOADS = [
    Workload(
        "aquifer",
        "permeability from 50 wells, to chi^2 <= 50",
        {
            "inlm_fem": _ours,
            FLOOR: floor_of(_ours),
            "inlm_fem, the truth's prior": partial(_ours, prior=_TRUTHS_PRIOR),
            **_peers("solve"),
        },
        _write_arrays,
    ),
    Workload(
        "uncertainty",
        "the aquifer's pointwise standard deviation, from a posterior of rank 50",
        {"inlm_fem": _our_uncertainty, **_peers("uncertainty")},
        _write_arrays,
        repeats=2,
    ),
]
