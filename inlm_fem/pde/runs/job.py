"""A reconstruction that is set up and ready to be solved."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from inlm_fem.engine.inertia import SafeguardedInertia
from inlm_fem.fem.solvers.linear import LOOSE
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case
from inlm_fem.pde.case.problem import Build, read_problem
from inlm_fem.pde.inverse import InverseProblem, Prior
from inlm_fem.pde.paper.problem import paper_problem
from inlm_fem.pde.priors.choice import choose_prior
from inlm_fem.pde.priors.kinds import default_kind
from inlm_fem.pde.recipe import Recipe

# The keys of [solver] that are not passed on to `solve` as they stand.
_NOT_FOR_SOLVE = ("linear_solver", "scheduler", "bounds")


@dataclass(frozen=True)
class Job:
    name: str
    problem: InverseProblem
    tables: dict[str, Any]  # the settings, laid out as in a case file
    started: float  # when the set-up began, by time.perf_counter
    fingerprint: Callable[[], str] = str
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary

    def output(self, key: str) -> Any:
        return self.tables.get("output", {}).get(key)

    def solver_keywords(self) -> dict[str, Any]:
        """What the user or the problem has set. The engine chooses the rest."""
        given = {"noise_level": self.problem.noise_level, **self.problem.solver_defaults}
        given |= self.tables.get("solver", {})
        keywords = {k: v for k, v in given.items() if k not in _NOT_FOR_SOLVE and v != "auto"}
        if isinstance(keywords.get("inertia"), dict):
            keywords["inertia"] = SafeguardedInertia(**keywords["inertia"])
        return keywords | {"noise_level": keywords["noise_level"] or None}

    def prior(self) -> Prior | None:
        """None is the plain inner product, in which a damping has the paper's meaning."""
        prior = self.problem.prior
        if prior is None and "damping" in self.solver_keywords():
            return None
        prior = prior or Prior()
        return Prior(prior.kind or default_kind(self.problem.space), prior.length, prior.std)

    @cached_property
    def field_metric(self) -> Any:
        space, prior = self.problem.space, self.prior()
        if prior:
            return choose_prior(self.problem, prior)
        return None if space.kind == "grid" else space.mass()

    def x_metric(self) -> Any:
        metric = self.field_metric
        return self.problem.extend_metric(metric) if self.problem.extend_metric else metric


@contextmanager
def case_job(case: Case) -> Iterator[Job]:
    """Holds the workers, if the case has a scheduler, for as long as the block runs."""
    started = time.perf_counter()
    domain = Domain(case)
    with ExitStack() as stack:
        build: Build = Recipe.build
        scheduler = case.section("solver").get("scheduler")
        if scheduler and len(case.sections("experiment")) < 2:
            domain.notes.append("The scheduler is not used: it takes two experiments to spread.")
        elif scheduler:
            from inlm_fem.pde.runs.workers import spreading

            build = stack.enter_context(spreading(scheduler, domain.notes))
        yield Job(
            name=case.name,
            problem=read_problem(case, domain, build),
            tables=case.tables,
            started=started,
            fingerprint=lambda: case.fingerprint() + domain.fingerprint(),
            facts={"case": str(case.path), "overrides": case.overrides},
        )


def demo_job() -> Job:
    """The paper's coefficient from 1 % noise, with default settings."""
    started = time.perf_counter()
    paper = paper_problem(derivative_tolerance=LOOSE)
    data, noise_level = paper.noisy_data(0.01)
    problem = InverseProblem(
        model=paper.model,
        data=data,
        space=paper.space,
        x0=0 * paper.truth,
        coefficient="reaction",
        noise_level=noise_level,
        bounds=(0.0, None),
        truth=paper.truth,
        experiments=("",),
        notes=("The data are simulated: the paper's coefficient, and 1 % noise on its state.",),
    )
    tables = {
        "mesh": {"grid": paper.space.n},
        "unknown": {"coefficient": "reaction", "initial": 0, "lower": 0},
    }
    return Job("demo", problem, tables, started, facts={"title": "The paper's test problem"})
