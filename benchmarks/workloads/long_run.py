"""Peak memory of a long run against a short one, with checkpoints and the ParaView series."""

from functools import partial
from pathlib import Path

from benchmarks.harness import Outcome, Stopwatch, Workload, shared

# Steps so short that the run cannot end before its limit.
_SLOW = {
    "solver.damping": 1e3,
    "solver.cg_steps": 2,
    "solver.inertia": 0.5,
    "solver.noise_level": 0,
}


def _run(iterations: int, folder: Path) -> Outcome:
    from inlm_fem import run_case

    overrides = _SLOW | {"solver.max_iterations": iterations}
    with Stopwatch() as watch:
        found = run_case(
            shared("cases/plate"), overrides, out=folder / str(iterations), plots=False
        )
    return Outcome(watch.seconds, None, found.summary["pde_solves"], found.result.iterations)


WORKLOADS = [
    Workload(
        "long_run",
        "memory over many iterations on the plate",
        {f"{count:,} iterations": partial(_run, count) for count in (100, 1000)},
        repeats=1,
    )
]
