"""The defaults' errors, their stops, and what inertia saves: `python -m benchmarks.accuracy`.

All data here are simulated, with seeds 0, 1, 2, ... The truth only measures; it never steers.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import nist
from inlm_fem.engine.damping import BRISK
from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import Result, State
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.choice import choose_prior
from inlm_fem.pde.runs.job import case_job, demo_job
from inlm_fem.pde.unknowns import Prior

CASES = nist.FOLDER.parents[1] / "cases"
LEVELS = (0.001, 0.01, 0.05)
# A damping that falls threefold, not tenfold, passes nearer to the optimum.
SHORT_STEPS = (0.03, 3.0)


@cache
def problem_named(name: str) -> InverseProblem:
    if name == "grid":
        return demo_job().problem
    with case_job(load_case(CASES / name / "case.toml")) as job:
        return job.problem


def draws(name: str, level: float, count: int) -> Iterator[InverseProblem]:
    """Gaussian noise of which only sigma is known: `level` times the readings' rms."""
    problem = problem_named(name)
    exact = problem.model(problem.field.truth)[0]
    expected_norm = level * float(np.linalg.norm(exact))
    for seed in range(count):
        noise = np.random.default_rng(seed).standard_normal(exact.size) / np.sqrt(exact.size)
        yield replace(problem, data=exact + expected_norm * noise, noise_level=expected_norm)


def runner(problem: InverseProblem) -> Callable[..., Result]:
    """`solve` as `pde run` calls it, with further keywords."""
    defaults = {
        "noise_level": problem.noise_level,
        "bounds": problem.unknowns.bounds,
        "x_metric": choose_prior(problem, problem.field, problem.field.prior or Prior()),
        "y_metric": problem.weights,
        "monitor": lambda x: {"error": problem.field.relative_error(x)},
    }
    return lambda **more: solve(problem.model, problem.data, problem.unknowns.x0, **defaults | more)


def errors(run: Result | State) -> list[float]:
    return [row["error"] for row in run.history]


def best_error(run: Callable[..., Result], pace: tuple[float, float] = BRISK) -> float:
    """Of a run that no rule stops."""

    def well_past_the_best(state: State) -> bool:
        return state.iteration > 3 and errors(state)[-1] > 1.3 * min(errors(state))

    with patch("inlm_fem.engine.damping.BRISK", pace):
        return min(errors(run(noise_level=None, callback=well_past_the_best, max_iterations=30)))


def stopping(count: int) -> None:
    print("problem | noise | sigma | median error | over the best: median, worst | short steps too")
    for name, level in product(("grid", "plate"), LEVELS):
        rows = []
        for problem in draws(name, level, count):
            run = runner(problem)
            known, unknown = errors(run()), errors(run(noise_level="estimate"))
            best = min(best_error(run), *known, *unknown)
            rows.append((known[-1], unknown[-1], best, min(best, best_error(run, SHORT_STEPS))))
        table = np.array(rows).T
        for label, error in zip(("known", "unknown"), table[:2], strict=True):
            ratios = [f"{np.median(r):.2f}, {r.max():.2f}" for r in error / table[2:]]
            print(name, f"{level:.1%}", label, f"{np.median(error):.3f}", *ratios, sep=" | ")


def cases(_: int) -> None:
    for name in ("plate", "aquifer", "blocks"):
        problem = problem_named(name)
        result = runner(problem)()
        print(f"{name}: error {errors(result)[-1]:.3f}, {result.stop_reason}")
        if name == "aquifer":
            offset = np.average(result.x - problem.field.truth, weights=problem.space.volumes)
            print(
                f"  without the mean's error: {problem.field.relative_error(result.x - offset):.3f}"
            )


def _compare(label: str, runs: list[Callable[..., Result]], **keywords: Any) -> None:
    def cost(result: Result) -> int:
        return result.evaluations + result.applications

    costs = np.array([[cost(run(inertia=a, **keywords)) for a in (None, 0)] for run in runs])
    default, plain = costs.mean(axis=0)
    worst = (costs[:, 0] / costs[:, 1]).max()
    print(f"{label} | {default:.0f} | {plain:.0f} | {default / plain:.2f} | {worst:.2f}")


def inertia(count: int) -> None:
    print("problem | applications: default | no inertia | ratio | worst single run")
    for name in ("grid", "plate"):
        for level in LEVELS:
            runs = [runner(problem) for problem in draws(name, level, count)]
            _compare(f"{name}, {level:.1%}", runs)
    for name in ("plate", "aquifer", "blocks"):
        _compare(f"cases/{name}", [runner(problem_named(name))])
    paper = [runner(problem_named("grid"))]
    _compare("grid, the paper's steps", paper, damping=0.1, cg_steps=2, tau=1, x_metric=None)


def main() -> None:
    parts = {part.__name__: part for part in (stopping, cases, inertia)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--draws", type=int, default=20)
    arguments = parser.parse_args()
    if not CASES.is_dir():
        parser.error("the public cases are absent; see docs/public-data.md")
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
