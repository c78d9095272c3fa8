"""`pde paper`: run every PDE experiment of the paper, and write down what holds."""

import multiprocessing
import os
import signal
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.meshes.vtk import write_vtu
from inlm_fem.pde.paper.claims import Claim, check_claims
from inlm_fem.pde.paper.runs import ALPHAS, CG_STEPS, DAMPING, Run, Runs, paper_run
from inlm_fem.pde.paper.setups import NOISE, NOISE_SEED, Setup, fem_setup, grid_setup

# Points along a side. The mesh is coarser because each of its iterations factorises a matrix.
_GRID_SIDE, _MESH_SIDE = 100, 60
_Task = tuple[bool, float, bool]  # fem, alpha, noisy


@dataclass(frozen=True)
class PaperStudy:
    folder: Path
    claims: list[Claim]
    notes: list[str]

    def describe(self) -> str:
        lines = [f"{'holds' if c.holds else 'FAILS'}  {c.claim}" for c in self.claims]
        count = sum(claim.holds for claim in self.claims)
        ending = f"{count} of {len(self.claims)} claims hold. Results are in {self.folder}"
        return "\n".join([*lines, *self.notes, ending])


def run_paper_study(
    out: str | Path | None = None,
    *,
    fem: bool = False,
    plots: bool = True,
    overwrite: bool = False,
    workers: int | None = None,
) -> PaperStudy:
    """What `pde paper` does.

    The twelve runs are shared among `workers` processes, by default one for each core. These import
    the calling script again, so it needs the usual `if __name__ == "__main__":`.
    """
    with RunFolder(out, "paper-fem" if fem else "paper", overwrite=overwrite) as folder:
        began = time.perf_counter()
        runs = _run_all(fem, workers or os.cpu_count() or 1)
        claims = check_claims(runs)
        summary = {"seconds": {"solve": time.perf_counter() - began}, **_settings(runs.setup)}
        folder.write_json("claims.json", [claim._asdict() for claim in claims])
        folder.write_summary(summary)
        _write_curves(folder, "exact_curves.csv", runs.exact)
        _write_curves(folder, "noisy_curves.csv", runs.noisy)
        write_vtu(folder.file("fields.vtu"), runs.setup.mesh, _fields(runs))
        notes = []
        if plots:
            from inlm_fem.pde.paper.figures import write_paper_figures

            notes = write_paper_figures(folder, runs, claims, summary)
    return PaperStudy(folder.path, claims, notes)


def _run_all(fem: bool, workers: int) -> Runs:
    # The long runs first, so that the workers finish together.
    tasks = [(fem, alpha, noisy) for noisy in (True, False) for alpha in ALPHAS]
    runs = list(tqdm(_map(tasks, workers), "runs", len(tasks), leave=False, disable=None))
    noisy, exact = runs[: len(ALPHAS)], runs[len(ALPHAS) :]
    return Runs(
        _setup(fem),
        dict(zip(ALPHAS, exact, strict=True)),
        dict(zip(ALPHAS, noisy, strict=True)),
    )


def _map(tasks: list[_Task], workers: int) -> Iterator[Run]:
    if workers == 1:
        yield from map(_run, tasks)
        return
    # Ctrl-C is the parent's to handle: leaving the block ends the workers.
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(min(workers, 6), signal.signal, deaf) as pool:
        yield from pool.imap(_run, tasks)


@cache
def _setup(fem: bool) -> Setup:
    return fem_setup(_MESH_SIDE) if fem else grid_setup(_GRID_SIDE)


def _run(task: _Task) -> Run:
    fem, alpha, noisy = task
    setup = _setup(fem)
    with threadpool_limits(1):  # On arrays this small, threads only get in each other's way.
        return paper_run(setup, alpha, noisy)


def _settings(setup: Setup) -> dict[str, Any]:
    return {
        "noise_level": setup.noise_level,
        "truth_norm": setup.norm(setup.truth),
        "settings": {
            "discretisation": setup.name,
            "inertia": ALPHAS,
            "damping": DAMPING,
            "cg_steps": CG_STEPS,
            "tau": 1,
            "noise": NOISE,
            "seed": NOISE_SEED,
        },
    }


def _write_curves(folder: RunFolder, name: str, runs: Mapping[float, Run]) -> None:
    counts = [len(run.errors) for run in runs.values()]
    columns = {
        "alpha": np.repeat(list(runs), counts),
        "iteration": np.concatenate([np.arange(count) for count in counts]),
        "relative_error": np.concatenate([run.errors for run in runs.values()]),
        "residual_norm": np.concatenate([run.residuals for run in runs.values()]),
    }
    write_csv(folder.file(name), columns)


def _fields(runs: Runs) -> dict[str, np.ndarray]:
    setup = runs.setup
    fields = {
        "truth": setup.truth,
        "u_exact": setup.exact_data,
        "u_noisy": setup.noisy_data,
        "division_exact": setup.divide(setup.exact_data),
        "division_noisy": setup.divide(setup.noisy_data),
    }
    for alpha in ALPHAS:
        exact, noisy = runs.exact[alpha], runs.noisy[alpha]
        fields |= {f"exact_{k}_alpha_{alpha:g}": exact.at(k) for k in (10, 500)}
        for moment, k in {"100": 100, "stopped": noisy.stop, "closest": noisy.closest}.items():
            if k is not None:
                fields[f"noisy_{moment}_alpha_{alpha:g}"] = noisy.at(k)
    return fields
