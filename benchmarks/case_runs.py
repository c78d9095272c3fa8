"""Our side of the PDE workloads: a case file, from reading it to the last iterate."""

from pathlib import Path
from typing import Any

from benchmarks.harness import Outcome

# The peers stop at the first iterate that reaches the noise level, so we do too.
TO_THE_NOISE_LEVEL = {"solver.tau": 1}


def run_case(path: Path, overrides: dict[str, Any]) -> Outcome:
    from inlm_fem.pde.runs.reconstruct import reconstruct

    summary = reconstruct(path, overrides).summary
    if not summary["converged"]:
        raise RuntimeError(summary["message"])
    setup, solve = summary["seconds"]["setup"], summary["seconds"]["solve"]
    return Outcome(
        seconds=setup + solve,
        error=summary.get("relative_error"),
        solves=summary["pde_solves"],
        iterations=summary["iterations"],
        note=f"{summary['unknowns']:,} unknowns, set-up {setup:.3g} s",
    )
