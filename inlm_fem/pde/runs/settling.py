"""An interval with no `cells`, and the steps in time, are refined until the readings settle."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache
from math import ceil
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
_ORDER = 4  # of convergence, at best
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

    def finer(
        self,
        current: Resolution,
        values: Callable[[Resolution], np.ndarray],
        data: np.ndarray | None = None,
    ) -> Resolution:
        """The same one, if doubling it changes the values by far less than their misfit."""
        sizes = current._asdict()
        for key, (most, least, share) in self._demands(current).items():
            rough, exact = values(current), values(current._replace(**{key: 2 * sizes[key]}))
            noise = 0.0 if data is None else np.sqrt(np.mean((data - exact) ** 2))
            allowed = max(share * noise, least * np.linalg.norm(exact), 1e-300)
            if (excess := np.linalg.norm(rough - exact) / allowed) > 1:
                factor = np.clip((2 * excess) ** (1 / _ORDER), 1.3, 4)
                sizes[key] = min(ceil(factor * sizes[key]), most)
        return Resolution(**sizes)

    def settled(self, values: Callable[[Resolution], np.ndarray]) -> Resolution:
        """For a simulation, which has no noise."""
        resolution, values = Resolution(), cache(values)
        values(resolution)  # Its model shows whether there are steps.
        while (finer := self.finer(resolution, values)) != resolution:
            resolution = finer
        return resolution

    def notes(self, resolution: Resolution, order: int) -> Iterator[str]:
        limit, steps = ", which is the limit: the readings may not have settled", self._steps
        if self._has_cells:
            cells = f"{resolution.cells:,} graded cells of order {order}"
            yield f"The interval has {cells}{limit * (resolution.cells >= _MOST_CELLS)}."
        if steps := steps * resolution.splits:
            yield f"Time is taken in {steps:,} steps{limit * (steps + self._steps > _MOST_STEPS)}."

    def _demands(self, current: Resolution) -> dict[str, tuple[int, float, float]]:
        """For what can be refined: its limit, and its error as a share of values or of noise."""
        demands = {}
        if self._has_cells and current.cells < _MOST_CELLS:
            demands["cells"] = _MOST_CELLS, EXACT, _SHARE_OF_NOISE
        if self._steps and current.splits < (most := _MOST_STEPS // self._steps):
            shares = (self._tolerance, 0.0) if self._tolerance else (EXACT_IN_TIME, _SHARE_OF_NOISE)
            demands["splits"] = most, *shares
        return demands


def _is_graded(case: Case) -> bool:
    return "interval" in case.section("mesh") and "cells" not in case.section("mesh")


def is_unsettled(case: Case) -> bool:
    return _is_graded(case) or is_transient(case)


def settled_domain(case: Case, pilot: Callable[[InverseProblem], np.ndarray]) -> Domain:
    """The readings must settle at the solution, which `pilot` finds for a problem."""
    refiner, first = Refiner(case), Domain(case)

    @lru_cache(3)
    def problem_at(resolution: Resolution) -> InverseProblem:
        domain = first if resolution == Resolution() else first.refined(case, *resolution)
        return read_problem(case, domain, refiner.build)

    def values(resolution: Resolution) -> np.ndarray:
        problem = problem_at(resolution)
        return problem.model(_moved(x, fitted, problem))[0] * scale

    resolution = Resolution()
    fitted = problem_at(resolution)
    scale = 1.0 if fitted.weights is None else np.sqrt(fitted.weights)
    if refiner.has_choice:
        x, data = pilot(fitted), fitted.data * scale
        found = values(resolution)
        while (finer := refiner.finer(resolution, values, data)) != resolution:
            resolution, now = finer, values(finer)
            if np.linalg.norm(now - found) > np.linalg.norm(now - data):  # The solution has moved.
                fitted = _continued(problem_at(resolution), x)
                x = pilot(fitted)
                found = values(resolution)
    domain = first.refined(case, *resolution)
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
