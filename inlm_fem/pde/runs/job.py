"""A reconstruction that is set up and ready to be solved."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from inlm_fem.engine.checkpoint import CompleteFingerprint
from inlm_fem.engine.inertia import SafeguardedInertia
from inlm_fem.engine.metrics import Metric, as_metric
from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import State
from inlm_fem.fem.recipe import BuiltModel, Recipe
from inlm_fem.fem.solvers.linear import LOOSE
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.problem import Build, read_problem
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.paper.problem import paper_problem
from inlm_fem.pde.priors.anisotropy import anisotropic_prior
from inlm_fem.pde.priors.choice import choose_prior
from inlm_fem.pde.priors.joint import balanced_metric
from inlm_fem.pde.priors.kinds import default_kind
from inlm_fem.pde.runs.settling import is_unsettled, settled_domain
from inlm_fem.pde.unknowns import Block, Prior

# The keys of [solver] that are not passed on to `solve` as they stand.
_NOT_FOR_SOLVE = ("linear_solver", "scheduler", "bounds", "coarse")
_PILOT_STEP = 0.05  # of the way that each unknown has come


@dataclass(frozen=True)
class Job:
    name: str
    problem: InverseProblem
    tables: dict[str, Any]  # the settings, laid out as in a case file
    started: float  # when the set-up began, by time.perf_counter
    fingerprint: Callable[[], str] = str
    facts: dict[str, object] = field(default_factory=dict)  # for the summary
    keywords: dict[str, Any] = field(default_factory=dict)  # for `solve`, from Python
    recipe: Recipe | None = None  # of the problem's model, if it has one

    def output(self, key: str) -> Any:
        return self.tables.get("output", {}).get(key)

    def posing(self, problem: InverseProblem) -> "Job":
        """The same job for other rows or noise. The problem's noise level then holds."""
        if problem is self.problem:
            return self
        is_stated = "noise_level" in self.tables.get("solver", {}) | self.keywords
        level = {"noise_level": problem.noise_level} if is_stated else {}
        return replace(self, problem=problem, keywords=self.keywords | level)

    def solver_keywords(self) -> dict[str, Any]:
        """What the user or the problem has set. The engine chooses the rest."""
        # Constants alone are a plain fit, which runs to the minimum.
        given = {"noise_level": self.problem.noise_level if self.problem.unknowns.fields else None}
        if "tau" in self.tables.get("solver", {}) | self.keywords:
            given["noise_level"] = self.problem.noise_level
        given |= self.tables.get("solver", {})
        keywords = {k: v for k, v in given.items() if k not in _NOT_FOR_SOLVE and v != "auto"}
        if isinstance(inertia := keywords.get("inertia"), dict):
            keywords["inertia"] = SafeguardedInertia(**inertia)
        return keywords | {"noise_level": keywords["noise_level"] or None} | self.keywords

    def prior(self, block: Block) -> Prior | None:
        """None is the plain inner product, in which a damping has the paper's meaning."""
        if block.prior is None and "damping" in self.solver_keywords():
            return None
        prior = block.prior or Prior()
        return replace(prior, kind=prior.kind or default_kind(block.field_space))

    @cached_property
    def field_metrics(self) -> list[Metric]:
        return [self._field_metric(block) for block in self.problem.unknowns.fields]

    def _field_metric(self, block: Block) -> Metric:
        space, prior = block.field_space, self.prior(block)
        if prior is None:
            return as_metric(None if space.kind == "grid" else space.mass(), space.size, "mass")
        if isinstance(prior.length, list) or prior.angle:
            return anisotropic_prior(block, prior)
        return choose_prior(self.problem, block, prior)

    def x_metric(self) -> Metric | None:
        return balanced_metric(self.problem, self.field_metrics) if self.field_metrics else None


@contextmanager
def case_job(case: Case) -> Iterator[Job]:
    """Holds the workers, if the case has a scheduler, for as long as the block runs."""
    started = time.perf_counter()
    domain = _domain(case)
    with ExitStack() as stack:
        build: Build = Recipe.build
        scheduler = case.section("solver").get("scheduler")
        if scheduler and len(case.sections("experiment")) < 2:
            domain.notes.append("The scheduler is not used: it takes two experiments to spread.")
        elif scheduler:
            from inlm_fem.pde.runs.workers import spreading

            build = stack.enter_context(spreading(scheduler, domain.notes))
        recipes: list[Recipe] = []

        def building(recipe: Recipe) -> BuiltModel:
            recipes.append(recipe)
            return build(recipe)

        yield Job(
            name=case.name,
            problem=read_problem(case, domain, building),
            tables=case.tables,
            started=started,
            fingerprint=lambda: CompleteFingerprint(case.fingerprint() + domain.fingerprint()),
            facts={"case": str(case.path), "overrides": case.overrides},
            recipe=recipes[-1] if recipes else None,
        )


def _domain(case: Case) -> Domain:
    if "survey" in case:
        from inlm_fem.pde.survey.domain import SurveyDomain

        return SurveyDomain(case)
    return settled_domain(case, partial(_pilot, case)) if is_unsettled(case) else Domain(case)


def _pilot(case: Case, problem: InverseProblem) -> np.ndarray:
    """The solution by the automatic method, which is the same however the run is cut short."""
    job, unknowns = Job(case.name, problem, {}, 0.0), problem.unknowns
    before = unknowns.x0

    def is_close(state: State) -> bool:
        """A plain fit's last digits do not change what resolution it needs."""
        nonlocal before
        step, before = state.x - before, state.x.copy()
        is_short = np.abs(step) < _PILOT_STEP * np.abs(state.x - unknowns.x0)
        return bool(is_short.all() and not unknowns.fields)

    result = solve(
        problem.model,
        problem.data,
        unknowns.x0,
        bounds=unknowns.bounds,
        x_metric=job.x_metric(),
        y_metric=problem.weights,
        callback=is_close,
        **job.solver_keywords(),
    )
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return result.x


def demo_job() -> Job:
    """The paper's coefficient from 1 % noise, with default settings."""
    started = time.perf_counter()
    paper = paper_problem(derivative_tolerance=LOOSE)
    problem = paper.posed(*paper.noisy_data(0.01), is_bounded=True)
    note = "The data are simulated: the paper's coefficient, and 1 % noise on its state."
    tables = {
        "mesh": {"grid": paper.space.n},
        "unknown": {"coefficient": "reaction", "initial": 0, "lower": 0},
    }
    facts: dict[str, object] = {"title": "The paper's test problem"}
    return Job("demo", replace(problem, notes=(note,)), tables, started, facts=facts)
