"""From a case to the inverse problem that it describes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inlm_fem.fem.equation import Equation
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.solvers.linear import LOOSE, TIGHT
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.pde.case.data import DataFile
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.equation import check_driven, read_equation
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.unknown import Unknown, read_unknown
from inlm_fem.pde.inverse import ForwardModel, InverseProblem
from inlm_fem.pde.recipe import Recipe
from inlm_fem.pde.start import best_constant
from inlm_fem.support.errors import InputError

Build = Callable[[Recipe], ForwardModel]

# The least value of a diffusion that is no logarithm, as a share of the start.
_DIFFUSION_FLOOR = 1e-3


def read_problem(case: Case, domain: Domain, build: Build = Recipe.build) -> InverseProblem:
    """`build` makes the forward model, in this process by default."""
    unknown = read_unknown(case, domain)
    if "electrodes" in case:
        from inlm_fem.pde.electrodes.case import electrode_problem

        problem = electrode_problem(case, domain.mesh, unknown)
    else:
        problem = _diffusion_problem(case, domain, unknown, build)
    if unknown.regions:
        problem = replace(problem, details=partial(_with_regions, problem, unknown.regions))
    return replace(problem, bounds=_bounds(problem), notes=(*domain.notes, *problem.notes))


def build_model(
    case: Case, recipe: Recipe, data: DataFile, readings: Readings, build: Build = Recipe.build
) -> ForwardModel:
    """The model, or a message that says where the case or its data go wrong."""
    try:
        return build(recipe)
    except OutsideMesh as outside:
        rows = np.flatnonzero((readings.points == outside.coordinates).all(axis=1))
        place = data.place(readings, rows[0]) if len(rows) else f"{case.path}: point_sources"
        raise InputError(f"{place}: {outside}") from None


def _diffusion_problem(
    case: Case, domain: Domain, unknown: Unknown, build: Build
) -> InverseProblem:
    equation = read_equation(case, domain)
    data = DataFile(case.section("data"), domain, [each.name for each in equation.experiments])
    readings = data.present_readings()
    equation = readings.observing(equation)
    check_driven(case, equation)
    sigma = case.section("data").get("sigma") if readings.sigma is None else readings.sigma
    noise_level = case.section("data").get(
        "noise_level", "estimate" if sigma is None else readings.noise_norm(sigma)
    )
    linear_solver = case.section("solver").get("linear_solver", "auto")
    tolerance = _derivative_tolerance(case, noise_level)
    recipe = Recipe(equation, unknown.space, domain.order, linear_solver, tolerance)
    model = build_model(case, recipe, data, readings, build)
    x0 = unknown.x0
    if x0 is None:
        x0 = _default_start(model, equation, readings, unknown, domain)
    return InverseProblem(
        model=model,
        data=readings.values,
        space=unknown.space,
        x0=x0,
        coefficient=unknown.coefficient,
        noise_level=noise_level,
        weights=readings.weights,
        sigma=None if sigma is None else np.full(len(readings.values), sigma),
        bounds=unknown.bounds,
        log=unknown.log,
        truth=unknown.truth,
        prior=unknown.prior,
        sensors=np.unique(readings.points, axis=0) if data.kind == "table" else None,
        experiments=tuple(each.name for each in equation.experiments),
    )


def _derivative_tolerance(case: Case, noise_level: float | str) -> float:
    """Rough derivatives do for the adaptive steps on noisy data, but not for a step to order."""
    solver = case.section("solver")
    is_set = any(
        solver.get(key, "auto") != "auto" for key in ("damping", "cg_steps", "cg_tolerance")
    )
    return TIGHT if is_set or solver.get("noise_level", noise_level) == 0 else LOOSE


def _default_start(
    model: ForwardModel, equation: Equation, readings: Readings, unknown: Unknown, domain: Domain
) -> np.ndarray:
    start = 0.0
    if equation.log or equation.unknown == "diffusion" or getattr(model, "needs_reaction", False):
        constant = best_constant(model, equation, readings, unknown.space.size)
        domain.notes.append(f"No unknown.initial is given: the start is {constant:g} everywhere.")
        start = np.log(constant) if equation.log else constant
    x0 = np.full(unknown.space.size, start)
    return np.clip(x0, *unknown.bounds) if unknown.bounds else x0


def _bounds(problem: InverseProblem) -> tuple[Any, Any] | None:
    """With a positive floor under a diffusion, since at zero the equation has no solution."""
    if problem.coefficient != "diffusion" or problem.log:
        return problem.bounds
    given = problem.bounds or (None, None)
    lower = np.full(len(problem.x0), -np.inf if given[0] is None else given[0])
    field = lower[: problem.space.size]
    field[field <= 0] = _DIFFUSION_FLOOR * problem.x0[: problem.space.size].min()
    return lower, given[1]


def _with_regions(problem: InverseProblem, names: tuple[str, ...], x: np.ndarray) -> dict[str, Any]:
    values = dict(zip(names, problem.coefficient_values(x).tolist(), strict=True))
    return {**(problem.details(x) if problem.details else {}), "regions": values}
