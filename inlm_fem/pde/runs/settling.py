"""An interval with no `cells` is refined until the readings settle."""

from collections.abc import Callable

import numpy as np

from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.interval import FIRST_CELLS
from inlm_fem.pde.case.problem import read_problem
from inlm_fem.pde.inverse import InverseProblem

_MOST_CELLS = 8192
# The mesh's error may be this share of the noise. Over many readings it adds up, unlike noise.
_SHARE_OF_NOISE = 0.1
# No mesh is asked for more digits than this, even for exact readings.
EXACT = 1e-6


def is_unsettled(case: Case) -> bool:
    return "interval" in case.section("mesh") and "cells" not in case.section("mesh")


def settled_cells(error_of: Callable[[int], float], cells: int = FIRST_CELLS) -> int:
    """The cells for which `error_of`, a share of what is allowed, is at most 1."""
    while cells < _MOST_CELLS and error_of(cells) > 1:
        cells *= 2
    return cells


def settled_domain(case: Case, pilot: Callable[[InverseProblem], np.ndarray]) -> Domain:
    """The readings must settle at the solution, which `pilot` finds for a problem."""
    problems: dict[int, InverseProblem] = {}

    def problem_with(cells: int) -> InverseProblem:
        if cells not in problems:
            problems[cells] = read_problem(case, Domain(case, cells))
        return problems[cells]

    def error_of(cells: int) -> float:
        coarse, fine = problem_with(cells), problem_with(2 * cells)
        rough, exact = (each.model(_moved(x, fitted, each))[0] for each in (coarse, fine))
        weights = np.ones(len(exact)) if fine.weights is None else fine.weights
        error, misfit, size = np.sqrt(
            np.square([rough - exact, fine.data - exact, exact]) @ weights
        )
        return error / max(_SHARE_OF_NOISE * misfit / np.sqrt(len(exact)), EXACT * size, 1e-300)

    cells, before = FIRST_CELLS, 0
    while cells > 2 * before:  # After a large change the solution may have moved.
        fitted = problem_with(cells)
        x = pilot(fitted)
        cells, before = settled_cells(error_of, cells), cells
    domain = Domain(case, cells)
    limit = ", which is the limit: the readings have not settled" * (cells >= _MOST_CELLS)
    domain.notes.append(f"The interval has {cells:,} graded cells of order {domain.order}{limit}.")
    return domain


def _moved(x: np.ndarray, source: InverseProblem, target: InverseProblem) -> np.ndarray:
    """The unknowns of one problem on the mesh of another."""
    parts = []
    for old, new in zip(source.unknowns, target.unknowns, strict=True):
        part = source.unknowns.part(old, x)
        if old.space.size != new.space.size:
            part = np.interp(new.field_space.points[:, 0], old.field_space.points[:, 0], part)
        parts.append(part)
    return np.concatenate(parts)
