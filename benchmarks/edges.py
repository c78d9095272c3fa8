"""The priors on the paper's problem with its discs left unsmoothed, and 1 % noise.

python -m benchmarks.edges [--draws N]
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from inlm_fem.fem.solvers.linear import LOOSE
from inlm_fem.pde.paper.problem import paper_discs, paper_problem
from inlm_fem.pde.runs.job import Job
from inlm_fem.pde.runs.reconstruct import solve_job
from inlm_fem.pde.unknowns import Prior


def run(kind: str, bounds: tuple[float, None] | None, seed: int) -> tuple[float, int]:
    """The relative error and the PDE solves, by the path that `pde run` takes."""
    paper = paper_problem(derivative_tolerance=LOOSE)
    truth = paper_discs(paper.space.points)
    exact = paper.model.states(truth)[""]
    noise = np.random.default_rng(seed).standard_normal(len(exact))
    level = 0.01 * np.linalg.norm(exact)
    data = exact + level * noise / np.linalg.norm(noise)
    problem = replace(paper, truth=truth).posed(data, level, bounds is not None, Prior(kind))
    summary = solve_job(Job("discs", problem, {}, time.perf_counter())).summary
    return summary["relative_error"], summary["pde_solves"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=10)
    seeds = range(100, 100 + parser.parse_args().draws)
    print(
        "| Bounds | `h1` | `edges` | Less error: median, least | PDE solves |\n" + "|---" * 5 + "|"
    )
    for name, bounds in {"none": None, "c >= 0": (0.0, None)}.items():
        smooth, sharp = (np.array([run(k, bounds, s) for s in seeds]) for k in ("h1", "edges"))
        gains = 1 - sharp[:, 0] / smooth[:, 0]
        (h1, h1_solves), (edges, edges_solves) = np.median([smooth, sharp], axis=1)
        print(
            f"| {name} | {h1:.3f} | {edges:.3f} | {np.median(gains):.0%}, {gains.min():.0%} "
            f"| {h1_solves:.0f}, {edges_solves:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
