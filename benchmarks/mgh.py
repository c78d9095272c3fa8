"""Moré, Garbow and Hillstrom's problems from 1, 10 and 100 times their starts.

Run: `python -m benchmarks.mgh`. A run has solved its problem if it ends at a published minimum.
Its success is false if it has not, and the residual is not orthogonal to the Jacobian's columns
or the Jacobian is zero. Its failure is false if it has.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from benchmarks.mgh_problems import CASES, Case
from inlm_fem.engine.arrays import Array
from inlm_fem.engine.solve import solve


@dataclass(frozen=True)
class Task:
    name: str
    case: Case
    start: Array

    def model(self, x: Array) -> tuple[Array, Array]:
        """The Jacobian is by complex steps, and so exact to rounding."""
        columns = [self.case.residual(x + 1e-40j * unit).imag for unit in np.eye(x.size)]
        return self.case.residual(x), np.column_stack(columns) / 1e-40

    def squares(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.sum(self.case.residual(x) ** 2))

    def is_solved(self, x: Array) -> bool:
        return any(abs(self.squares(x) - f) <= 1e-3 * f + 1e-10 for f in self.case.minima)

    def is_stationary(self, x: Array) -> bool:
        with np.errstate(all="ignore"):
            residual, jacobian = self.model(x)
            lengths = np.linalg.norm(jacobian, axis=0) * np.linalg.norm(residual)
            return bool(lengths.any() and np.all(np.abs(residual @ jacobian) <= 1e-3 * lengths))


class Outcome(NamedTuple):
    x: Array
    success: bool
    evaluations: int


class Score(NamedTuple):
    solved: int
    false_successes: int
    false_failures: int
    median_evaluations: float
    evaluations: int


def tasks() -> Iterator[Task]:
    """All whose sum of squares is finite at the start. A start of zeros is scaled as if of ones."""
    for number, case in enumerate(CASES, 1):
        for factor in (1, 10, 100):
            start = factor * (case.start if factor == 1 or case.start.any() else case.start + 1)
            task = Task(f"{number} {case.residual.__name__} x{factor}", case, start)
            if np.isfinite(task.squares(start)):
                yield task


def by_inlm_fem(task: Task) -> Outcome:
    result = solve(task.model, np.zeros(task.case.residual(task.start).size), task.start)
    return Outcome(result.x, result.converged, result.evaluations)


def by_scipy(task: Task, method: str = "trf") -> Outcome:
    with np.errstate(all="ignore"):
        result = least_squares(
            task.case.residual, task.start, lambda x: task.model(x)[1], method=method
        )
    return Outcome(result.x, result.success, result.nfev)


def score(solver: Callable[[Task], Outcome]) -> Score:
    solved = false_successes = false_failures = 0
    evaluations = []
    for task in tasks():
        x, success, count = solver(task)
        evaluations.append(count)
        if task.is_solved(x):
            solved += 1
            false_failures += not success
        else:
            false_successes += success and not task.is_stationary(x)
    median = float(np.median(evaluations))
    return Score(solved, false_successes, false_failures, median, sum(evaluations))


def main() -> None:
    print(f"{len(list(tasks()))} runs, all with default settings")
    print("inlm_fem: ", score(by_inlm_fem))
    print("SciPy trf:", score(by_scipy))
    print("SciPy lm: ", score(lambda task: by_scipy(task, "lm")))


if __name__ == "__main__":
    main()
