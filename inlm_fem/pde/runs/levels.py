"""Two levels: fit a coarse model, correct it by a fine solve, and fit again until that holds.

A round fits F_coarse(x) + F_fine(a) - F_coarse(a), where a is the result of the round before.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inlm_fem.engine.checkpoint import Checkpoint
from inlm_fem.engine.metrics import Metric
from inlm_fem.engine.state import Result, State
from inlm_fem.fem.coarse.model import coarse_model, node_counts
from inlm_fem.fem.solvers.linear import few_solves
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import noise_norm, with_offset
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.quality.review import Review, interrupted
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.coarse_checks import NEGLIGIBLE, effect, finest_detail, is_resolved
from inlm_fem.pde.runs.coarse_level import Level
from inlm_fem.pde.runs.fits import Callback
from inlm_fem.pde.runs.job import Job
from inlm_fem.pde.runs.results import on_mesh, with_uncertainty
from inlm_fem.support.errors import EvaluationError, InputError

# Solves a job with no checkpoint. Returns the job of its last fit too.
Solve = Callable[[Job, Callback | None], tuple[Job, Review]]

_PILOT_STEPS, _MOST_ROUNDS = 3, 6
_OF_THE_AUTOMATIC_METHOD = {"noise_level", "max_iterations", "seed"}


@dataclass
class _Round:
    """All that a round depends on. It is short, so a resumed run repeats it in silence."""

    count: int  # of the coarse nodes that were asked for
    correction: np.ndarray | None = None
    by_means: bool = True
    number: int = 0
    change: float = np.inf  # of the correction, in the round before
    shown: int = 0  # so many states has the callback seen


@dataclass(frozen=True)
class _SolvedJob(Job):
    """It tells which priors the coarse level chose, so that none is set up on the fine one."""

    field_metrics: list[Metric] = field(default_factory=list)  # type: ignore[assignment]


class Answer(NamedTuple):
    """`job` and `review` are in the fine model's terms, and `fit` in the coarse one's."""

    job: Job
    review: Review
    fit: Fit
    level: Level

    def ending_with(self, result: Result) -> "Answer":
        return self._replace(
            review=replace(self.review, fit=replace(self.review.fit, result=result))
        )

    def with_uncertainty(self, found: Reconstruction) -> Reconstruction:
        coarse, unknowns = with_uncertainty(found, self.job, self.fit), self.level.fine.unknowns
        std = {
            block.name: self.level.coarse.prolonged(block.space, np.asarray(coarse.std[block.name]))
            for block in unknowns.fields
            if block.name in coarse.std
        }
        point_data, cell_data = on_mesh(unknowns, std, "std", "std_{}")
        return replace(
            coarse,
            point_data={**found.point_data, **point_data},
            cell_data={**found.cell_data, **cell_data},
            std={**coarse.std, **std},
        )


def suits_two_levels(job: Job) -> bool:
    keywords = {key: value for key, value in job.solver_keywords().items() if value}
    return bool(
        job.recipe
        and job.tables.get("solver", {}).get("coarse", True)
        and "noise_level" in keywords
        and keywords.keys() <= _OF_THE_AUTOMATIC_METHOD
        and node_counts(job.recipe)
    )


class TwoLevels:
    def __init__(
        self, job: Job, solve: Solve, callback: Callback | None, checkpoint: str | Path | None
    ) -> None:
        self._job, self._solve, self._callback = job, solve, callback
        self._fine = replace(job.problem, noise_level=job.solver_keywords()["noise_level"])
        key = "input files or settings"
        self._store = Checkpoint(checkpoint, {key: job.fingerprint()}) if checkpoint else None
        self._anchor, self._coarse_solves = self._fine.unknowns.x0, 0
        self._last: State | None = None

    def answer(self, resume: bool) -> Answer | None:
        """None leaves the work to the fine model."""
        assert self._job.recipe
        counts, stored = node_counts(self._job.recipe), self._store and self._store.load()
        rounds = [_Round(count) for count in counts]
        if resume and stored:
            if "levels.count" not in stored._memory:
                return None
            own = {key.removeprefix("levels."): value for key, value in stored._memory.items()}
            first = _Round(**own)  # type: ignore[arg-type]
            rounds = [first, *(each for each in rounds if each.count > first.count)]
        for first in rounds:
            if answer := self._on_level(first):
                return answer
        if self._store:
            self._store.path.unlink(missing_ok=True)
        return None

    def fine_job(self) -> Job:
        """The job to go on with, if there is no answer."""
        notes = self._job.problem.notes + ("No coarse model would do, so all fits are fine ones.",)
        job = replace(self._job, facts=self._job.facts | {"coarse_solves": self._coarse_solves})
        return replace(job, problem=replace(job.problem, notes=notes)) if self._last else job

    def _on_level(self, now: _Round) -> Answer | None:
        assert self._job.recipe
        if not (coarse := coarse_model(self._job.recipe, now.count)):
            return None
        level = Level(self._fine, coarse)
        try:
            return self._rounds(level, now) if level.matches else None
        except (EvaluationError, InputError):
            return None  # If the fine model fails too, it says why.
        finally:
            self._coarse_solves += coarse.model.solves

    def _rounds(self, level: Level, now: _Round) -> Answer | None:
        now.by_means &= level.has_many_readings
        if now.correction is None:
            start = level.restricted(self._anchor) if self._last else self._pilot(level, now)
            now.correction = self._fine_readings(self._anchor) - level.readings(start)
        ends = ["interrupted", "callback", *self._job.solver_keywords().keys() & {"max_iterations"}]
        while now.number < _MOST_ROUNDS:
            answer = self._fit(level, now)
            fit, result = answer.fit, answer.review.fit.result
            if result.stop_reason in ends:
                return self._finished(answer)
            try:
                self._anchor = result.x[: len(self._anchor)]
                correction = self._fine_readings(self._anchor) - level.readings(fit.result.x)
                moved = level.fitted_part(fit, correction - now.correction, now.by_means)
                change, by_means = effect(fit, moved), now.by_means
                # Detail that a better correction cannot explain away will stay.
                is_too_coarse = finest_detail(fit) > 10 * NEGLIGIBLE + change
                if is_too_coarse or change > max(NEGLIGIBLE, now.change / 2):
                    return None
                if change <= NEGLIGIBLE:
                    if not is_resolved(fit, level.problem(correction, by_means)):
                        return None
                    if not by_means or self._do_means_suffice(answer):
                        return self._finished(answer)
                    change, by_means = np.inf, False
            except KeyboardInterrupt:
                return self._finished(answer.ending_with(interrupted(result)))
            now = _Round(now.count, correction, by_means, now.number + 1, change)
        return None

    def _pilot(self, level: Level, now: _Round) -> np.ndarray:
        """The first anchor: a few steps, which are too few to fit the coarse model's own errors."""
        job = self._job.posing(level.problem(np.zeros(len(level.coarse.homes)), now.by_means))
        job = replace(job, keywords=job.keywords | {"max_iterations": _PILOT_STEPS})
        result = self._solve(job, None)[1].fit.result
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        self._anchor = level.prolonged(result.x)[: len(self._anchor)]
        return result.x

    def _fit(self, level: Level, now: _Round) -> Answer:
        """One round, with its states and its result told in the fine model's terms."""
        assert now.correction is not None
        fine, correction, seen = self._fine, now.correction, 0
        history: list[dict[str, float]] = []

        def watch(state: State) -> object:
            nonlocal seen
            x, row = level.prolonged(state.x), dict(state.history[-1])
            if now.by_means:
                values = (level.readings(state.x) + correction)[fine.readings.is_used]
                row["residual_norm"] = noise_norm(fine, fine.data - values - _offset(fine, x))
            if fine.field.truth is not None:
                row["relative_error"] = fine.field.relative_error(x[: fine.space.size])
            x.flags.writeable = False
            history[state.iteration :], seen = [row], seen + 1
            last = self._last if state.iteration else None
            start, previous = (last.start, last.x) if last else (x, x)
            memory = {f"levels.{key}": value for key, value in vars(now).items()}
            memory["levels.shown"] = seen
            self._last = State(
                state.iteration, x, x, previous, start, row["residual_norm"], history[:], memory
            )
            if seen < now.shown:
                return None
            if self._store:
                self._store.save_if_due(self._last)
            return self._callback(self._last) if self._callback else None

        job, review = self._solve(self._job.posing(level.problem(correction, now.by_means)), watch)
        fit, ratio = review.fit, level.means.ratio if now.by_means else 1.0
        result = replace(fit.result, x=level.prolonged(fit.result.x), history=history)
        levels = {name: vars(result)[name] for name in ("noise_level", "estimated_noise_level")}
        result = replace(result, **{name: each and ratio * each for name, each in levels.items()})
        problem = fine if now.by_means else replace(fit.problem, unknowns=fine.unknowns)
        fine_fit = Fit(replace(problem, mesh=fine.mesh), None, result)
        solved = _SolvedJob(**vars(replace(self._job)), field_metrics=job.field_metrics)
        return Answer(solved, replace(review, fit=fine_fit), fit, level)

    def _do_means_suffice(self, answer: Answer) -> bool:
        """A warning must be about the user's own readings."""
        level = answer.fit.result.noise_level
        return not answer.review.warnings and answer.level.means.stand_for(
            self._residual(answer), level
        )

    def _fine_readings(self, x: np.ndarray) -> np.ndarray:
        with few_solves():
            return self._fine.predict(x[: len(self._anchor)])

    def _residual(self, answer: Answer) -> np.ndarray:
        """Of the fine model, at the rows that were fitted."""
        problem, x = answer.review.fit.problem, answer.review.fit.result.x
        values = self._fine_readings(x) + _offset(self._fine, x)
        return problem.data - values[problem.readings.is_used]

    def _finished(self, answer: Answer) -> Answer:
        """With the fine model's own residual, and the count of the work."""
        if self._store and self._last:
            self._store.save(self._last)
        fine, fit, coarse = self._fine, answer.review.fit, answer.level.coarse
        result = replace(fit.result, residual_norm=noise_norm(fit.problem, self._residual(answer)))
        if self._last and np.array_equal(self._last.x, result.x):
            result.history[-1] = result.history[-1] | {"residual_norm": result.residual_norm}
        problem = replace(fine, readings=fit.problem.readings, noise_level=fit.problem.noise_level)
        facts = {
            "coarse_solves": self._coarse_solves + coarse.model.solves,
            "coarse_nodes": coarse.nodes.size,
        }
        problem = with_offset(problem) if len(result.x) > len(self._anchor) else problem
        job = replace(answer.job, problem=problem, facts=answer.job.facts | facts)
        return answer._replace(job=job).ending_with(result)


def _offset(fine: InverseProblem, x: np.ndarray) -> float:
    """That of the readings, if one is fitted."""
    return float(x[len(fine.unknowns.x0) :].sum())
