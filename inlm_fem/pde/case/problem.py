"""From a case to the inverse problem that it describes."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np

from inlm_fem.fem.fields import is_zero
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.recipe import BuiltModel, Recipe
from inlm_fem.fem.solvers.linear import LOOSE, TIGHT, few_solves
from inlm_fem.fem.space import MeshSpace
from inlm_fem.fem.transient.space import TimeSpace
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.pde.case.data import DataFile
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.equation import (
    check_driven,
    check_named,
    fields_of,
    physics_of,
    read_experiments,
    read_initial,
)
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.time import read_timeline, time_space
from inlm_fem.pde.case.unknown import Declared, above_zero, read_unknowns
from inlm_fem.pde.inverse import InverseProblem, fitting
from inlm_fem.pde.start import best_constant
from inlm_fem.pde.unknowns import Block, Unknowns
from inlm_fem.support.errors import InputError

Build = Callable[[Recipe], BuiltModel]

# On so many nodes, the search for a start is not worth a factorisation for each trial.
_NODES_FOR_FEW_SOLVES = 50_000


class Setup:
    """A case's unknowns, experiments and data file. With `positions_only`, that needs no values."""

    def __init__(self, case: Case, domain: Domain, positions_only: bool = False) -> None:
        self._case, self._domain, self.physics = case, domain, physics_of(case)
        self._positions_only = positions_only
        self.declared = read_unknowns(case, domain, self.physics, self._time_space())
        self.unknowns = Unknowns(each.block for each in self.declared)
        self.experiments = read_experiments(case, domain, self.physics, self.declared)
        self.initial = read_initial(case, domain, self.declared)
        self.readings = self.data.readings  # A lost storage is named before the unknown in it.
        check_named(self.declared, self.experiments, self.initial)

    @cached_property
    def data(self) -> DataFile:
        names = [each.get("name") for each in self._case.sections("experiment")] or [""]
        options = self._positions_only, self.physics.is_vector
        return DataFile(self._case.section("data"), self._domain, names, *options)

    def _time_space(self) -> TimeSpace | None:
        spaces = [section.get("space") for section in self._case.sections("unknown")]
        if not (self._domain.is_transient and "time" in spaces):
            return None
        assert self.data.readings.times is not None
        return time_space(self._domain.start, self.data.readings.times)

    def model(
        self, readings: Readings, tolerance: float = TIGHT, build: Build = Recipe.build
    ) -> BuiltModel:
        """The model, or a message that says where the case or its data go wrong."""
        case, domain = self._case, self._domain
        timeline = None
        if domain.is_transient:
            fields = fields_of(self.experiments)
            timeline = read_timeline(case, domain, readings, self.unknowns, fields, self.initial)
        recipe = Recipe(
            readings.observing(self.experiments),
            self.unknowns.parameters,
            domain.nodes,
            order=domain.order,
            is_vector=self.physics.is_vector,
            axisymmetric=domain.axisymmetric,
            linear_solver=case.section("solver").get("linear_solver", "auto"),
            derivative_tolerance=tolerance,
            timeline=timeline,
        )
        try:
            return build(recipe)
        except OutsideMesh as outside:
            rows = np.flatnonzero(np.all(readings.points == outside.coordinates, axis=1))
            place = (
                self.data.place(readings, rows[0]) if len(rows) else f"{case.path}: point_sources"
            )
            raise InputError(f"{place}: {outside}") from None
        except InputError as error:
            is_placed = str(error).startswith(str(case.path))
            raise error if is_placed else InputError(f"{case.path}: {error}") from None


def read_problem(case: Case, domain: Domain, build: Build = Recipe.build) -> InverseProblem:
    """`build` makes the forward model, in this process by default."""
    if "electrodes" in case:
        from inlm_fem.pde.electrodes.case import electrode_problem

        problem = electrode_problem(case, domain)
    elif "survey" in case:
        from inlm_fem.pde.survey.case import survey_problem

        problem = survey_problem(case, domain)
    else:
        problem = _form_problem(case, domain, build)
    if case.section("output").get("inclusions") and not _has_whole_field(problem):
        raise case.section("output").error("inclusions", "needs an unknown field on the whole mesh")
    unknowns = Unknowns(map(above_zero, problem.unknowns))
    return replace(problem, unknowns=unknowns, notes=(*domain.notes, *problem.notes))


def _has_whole_field(problem: InverseProblem) -> bool:
    return (
        bool(problem.unknowns.fields)
        and isinstance(problem.space, MeshSpace)
        and not problem.field.is_of_time
    )


def _form_problem(case: Case, domain: Domain, build: Build) -> InverseProblem:
    setup = Setup(case, domain)
    readings, is_vector = setup.data.present_readings(), setup.physics.is_vector
    if setup.initial is None or is_zero(setup.initial):
        check_driven(case, readings.observing(setup.experiments), domain.mesh, is_vector)
    noise_level = case.section("data").get("noise_level")
    is_rough = setup.unknowns.fields and _is_adaptive(case, noise_level)
    model = setup.model(readings, LOOSE if is_rough else TIGHT, build)
    blocks = list(setup.unknowns)
    if model.motion_count:
        name = "rigid_motion" if is_vector else "level"
        blocks.append(Block.auxiliary(name, np.zeros(model.motion_count)))
        domain.notes.append(
            "Nothing holds the body, so its rigid motion is fitted too."
            if is_vector
            else "Nothing fixes the level of u, so it is fitted too."
        )
    problem = fitting(model, Unknowns(blocks), domain.mesh, readings, noise_level)
    is_steady = not any(experiment.storage for experiment in setup.experiments)
    is_large = len(domain.mesh.points) > _NODES_FOR_FEW_SOLVES
    with few_solves() if is_steady and is_large else nullcontext():
        return _with_starts(problem, setup.declared, model.needs_reaction, domain.notes)


def _is_adaptive(case: Case, noise_level: float | str | None) -> bool:
    """Rough derivatives do for the adaptive steps on noisy data, but not for a step to order."""
    solver = case.section("solver")
    is_set = any(
        solver.get(key, "auto") != "auto"
        for key in ("damping", "cg_steps", "cg_tolerance", "penalty")
    )
    return not is_set and solver.get("noise_level", noise_level) != 0


def _with_starts(
    problem: InverseProblem, declared: list[Declared], needs_reaction: bool, notes: list[str]
) -> InverseProblem:
    """An unknown with no start gets the constant that fits best, if it cannot start at 0."""

    def starting(block: Block, value: float) -> InverseProblem:
        moved = block.starting_at(np.log(value) if block.log else value)
        blocks = (moved if each.name == block.name else each for each in problem.unknowns)
        return replace(problem, unknowns=Unknowns(blocks))

    lacking = [
        block
        for block in (each.block for each in declared if not each.has_start)
        if block.log or block.role not in ("source", "reaction") or needs_reaction
    ]
    for block in lacking:
        problem = starting(block, 1.0)
    for block in lacking:
        constant = best_constant(problem, block) if block.log or block.role else 1.0
        problem = starting(block, constant)
        key = "unknown.initial" if len(declared) == 1 else f"unknown.{block.name}.initial"
        notes.append(
            f"No {key} is given: the start is {constant:g}{' everywhere' * block.is_field}."
        )
    return problem
