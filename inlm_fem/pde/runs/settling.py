"""An interval with no `cells`, and the steps in time, are refined until the readings settle."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inlm_fem.fem.recipe import BuiltModel, Recipe
from inlm_fem.fem.transient.model import TransientModel
from inlm_fem.pde.case.domain import Domain, is_transient
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.interval import FIRST_CELLS
from inlm_fem.pde.case.problem import read_problem
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.unknowns import Unknowns

_MOST_CELLS, _MOST_STEPS = 8192, 20_000
# The error may be this share of the noise. Over many readings it adds up, unlike noise.
_SHARE_OF_NOISE = 0.1
# No mesh is asked for more digits than this, even for exact readings; nor are the steps.
EXACT, EXACT_IN_TIME = 1e-6, 1e-5


class Resolution(NamedTuple):
    cells: int = FIRST_CELLS
    splits: int = 1  # of each step in time


class Refiner:
    """Its `build` takes note of how many steps a case's model takes, if it takes any."""

    def __init__(self, case: Case) -> None:
        self._has_cells, self._steps = _is_graded(case), 0
        self._tolerance: float | None = case.section("time").get("tolerance")

    @property
    def has_choice(self) -> bool:
        return self._has_cells or self._steps > 0

    def build(self, recipe: Recipe) -> BuiltModel:
        model = recipe.build()
        if isinstance(model, TransientModel) and model.takes_steps and recipe.timeline:
            self._steps = len(recipe.timeline.steps) // recipe.timeline.splits
        return model

    def settled(
        self, values: Callable[[Resolution], np.ndarray], data: np.ndarray | None, first: Resolution
    ) -> Resolution:
        """The first at which a finer one changes the values by far less than their misfit."""
        current, known = first, {first: values(first)}
        while True:
            excess = {}
            for finer, least, share in self._refinements(current):
                known[finer] = exact = known[finer] if finer in known else values(finer)
                noise = 0.0 if data is None else np.sqrt(np.mean((data - exact) ** 2))
                allowed = max(share * noise, least * np.linalg.norm(exact), 1e-300)
                excess[finer] = np.linalg.norm(known[current] - exact) / allowed
            if max(excess.values(), default=0) <= 1:
                return current
            current = max(excess, key=excess.__getitem__)

    def notes(self, resolution: Resolution, order: int) -> Iterator[str]:
        limit, steps = ", which is the limit: the readings may not have settled", self._steps
        if self._has_cells:
            cells = f"{resolution.cells:,} graded cells of order {order}"
            yield f"The interval has {cells}{limit * (resolution.cells >= _MOST_CELLS)}."
        if steps := steps * resolution.splits:
            yield f"Time is taken in {steps:,} steps{limit * (2 * steps > _MOST_STEPS)}."

    def _refinements(self, current: Resolution) -> Iterator[tuple[Resolution, float, float]]:
        """Each with the error that it allows, as shares of the values and of the noise."""
        if self._has_cells and current.cells < _MOST_CELLS:
            yield current._replace(cells=2 * current.cells), EXACT, _SHARE_OF_NOISE
        if 0 < 2 * current.splits * self._steps <= _MOST_STEPS:
            shares = (self._tolerance, 0.0) if self._tolerance else (EXACT_IN_TIME, _SHARE_OF_NOISE)
            yield current._replace(splits=2 * current.splits), *shares


def _is_graded(case: Case) -> bool:
    return "interval" in case.section("mesh") and "cells" not in case.section("mesh")


def is_unsettled(case: Case) -> bool:
    return _is_graded(case) or is_transient(case)


def settled_domain(case: Case, pilot: Callable[[InverseProblem], np.ndarray]) -> Domain:
    """The readings must settle at the solution, which `pilot` finds for a problem."""
    refiner, problems = Refiner(case), dict[Resolution, InverseProblem]()

    def problem_at(resolution: Resolution) -> InverseProblem:
        if resolution not in problems:
            problems[resolution] = read_problem(case, Domain(case, *resolution), refiner.build)
        return problems[resolution]

    def values(resolution: Resolution) -> np.ndarray:
        problem = problem_at(resolution)
        return problem.model(_moved(x, fitted, problem))[0] * scale

    resolution = Resolution()
    fitted = problem_at(resolution)
    scale = 1.0 if fitted.weights is None else np.sqrt(fitted.weights)
    while refiner.has_choice:
        x, before = pilot(fitted), resolution
        resolution = refiner.settled(values, fitted.data * scale, before)
        if all(new <= 2 * old for new, old in zip(resolution, before, strict=True)):
            break
        # After a large change the solution may have moved.
        fitted = _continued(problem_at(resolution), x)
    domain = Domain(case, *resolution)
    domain.notes += refiner.notes(resolution, domain.order)
    return domain


def _continued(problem: InverseProblem, x: np.ndarray) -> InverseProblem:
    """Constants go on from x. The start of a field is part of its prior."""
    unknowns = problem.unknowns
    if unknowns.fields:
        return problem
    moved = Unknowns(block.starting_at(unknowns.part(block, x)) for block in unknowns)
    return replace(problem, unknowns=moved)


def _moved(x: np.ndarray, source: InverseProblem, target: InverseProblem) -> np.ndarray:
    """The unknowns of one problem on the mesh of another."""
    parts = []
    for old, new in zip(source.unknowns, target.unknowns, strict=True):
        part = source.unknowns.part(old, x)
        if old.space.size != new.space.size:
            part = np.interp(new.field_space.points[:, 0], old.field_space.points[:, 0], part)
        parts.append(part)
    return np.concatenate(parts)
