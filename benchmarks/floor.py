"""The floor of a PDE workload: its time if all but factorisations and solves were free."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.harness import Outcome, Stopwatch

FLOOR = "floor: its factorisations and solves"


def floor_of(contender: Callable[[Path], Outcome], runs: int = 1) -> Callable[[Path], Outcome]:
    """`runs` is the number of reconstructions over which the contender averages."""

    def measure(folder: Path) -> Outcome:
        from inlm_fem.fem.solvers.linear import Solver, SolverFactory
        from inlm_fem.fem.solvers.spectral import Modes

        watch = Stopwatch()
        with ExitStack() as stack:
            for owner, name in ((SolverFactory, "__call__"), (Solver, "solve"), (Modes, "filter")):
                stack.enter_context(patch.object(owner, name, _timed(getattr(owner, name), watch)))
            outcome = contender(folder)
        return replace(outcome, seconds=watch.seconds / runs, error=None, note="the prior's too")

    return measure


def _timed(function: Callable[..., Any], watch: Stopwatch) -> Callable[..., Any]:
    def timed(*arguments: Any, **options: Any) -> Any:
        with watch:
            return function(*arguments, **options)

    return timed
