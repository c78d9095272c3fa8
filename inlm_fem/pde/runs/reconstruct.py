"""Solve a case in memory."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import Result, State
from inlm_fem.files.outcome import outcome
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.case.overrides import Overrides
from inlm_fem.pde.priors.posterior import with_priors
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.quality.review import BROKEN_OFF, Review, interrupted, remarked, reviewed
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.fits import Callback, Fits
from inlm_fem.pde.runs.job import Job, case_job
from inlm_fem.pde.runs.levels import Answer, TwoLevels, suits_two_levels
from inlm_fem.pde.runs.pilots import after_pilots
from inlm_fem.pde.runs.results import reconstruction_of, with_uncertainty

_UNKNOWNS_FOR_THREADS = 200_000
_OF_THE_RUN = ("callback", "checkpoint", "resume")
_PRESCRIBING = (
    *("inertia", "damping", "cg_steps", "cg_tolerance", "tau"),
    *("loss", "validation", "x_metric", "bounds"),
)


def reconstruct(
    case: str | Path,
    overrides: Overrides | None = None,
    *,
    callback: Callable[[State], object] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Reconstruction:
    """Reconstruct the unknowns of a case file.

    `overrides` changes keys, as in ``{"solver.inertia": 0.6}``; None removes one.
    `callback`, `checkpoint` and `resume` are those of `solve`. Nothing else is written.
    """
    with case_job(load_case(case, overrides)) as job:
        return solve_job(job, callback, checkpoint, resume)


def solve_job(
    job: Job,
    callback: Callable[[State], object] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Reconstruction:
    given = job.keywords
    job = replace(job, keywords={k: v for k, v in given.items() if k not in _OF_THE_RUN})
    callback, checkpoint = given.get("callback", callback), given.get("checkpoint", checkpoint)
    resume = given.get("resume", resume)
    with threadpool_limits(_thread_limit(job)):
        began, answer = time.perf_counter(), None
        if suits_two_levels(job):
            levels = TwoLevels(job, _reviewed, callback, checkpoint)
            answer, job = levels.answer(resume), levels.fine_job()
        job, review = answer[:2] if answer else _reviewed(job, callback, checkpoint, resume)
        seconds = {"setup": began - job.started, "solve": time.perf_counter() - began}
        reconstruction = reconstruction_of(job, review, seconds)
        if "survey" in job.tables:
            from inlm_fem.pde.survey.results import in_survey_terms

            reconstruction = in_survey_terms(reconstruction, job.problem)
        try:
            return _with_extras(job, reconstruction, review.fit, answer)
        except KeyboardInterrupt:
            result = interrupted(reconstruction.result)
            summary = reconstruction.summary | outcome(result)
            return replace(reconstruction, result=result, summary=summary)


def _reviewed(
    job: Job, callback: Callback | None, checkpoint: str | Path | None = None, resume: bool = False
) -> tuple[Job, Review]:
    """With the job of the last fit."""
    fits = Fits(job, _fit, callback, checkpoint, resume)
    review = _review(fits)
    if review.fit.result.stop_reason not in BROKEN_OFF:
        fits.tidy()
    return fits.job, review


def _review(fits: Fits) -> Review:
    """The readings are judged, unless they are exact or the user prescribes how to fit them."""
    job, keywords = fits.job, fits.job.solver_keywords()
    problem, level = job.problem, keywords["noise_level"] or job.problem.noise_level
    is_exact = not level or (problem.unknowns.fields and not keywords["noise_level"])
    if is_exact or "electrodes" in job.tables or "y_metric" in keywords:
        return Review(fits(problem))
    if level != problem.noise_level:
        problem = replace(problem, noise_level=level)
    if any(keywords.get(key) is not None for key in _PRESCRIBING):
        return remarked(fits(problem))
    keeps_outliers = job.tables.get("data", {}).get("outliers") == "keep"
    return reviewed(problem, fits, keeps_outliers=keeps_outliers)


def _fit(job: Job, callback: Callback | None, checkpoint: Path | None, resume: bool) -> Fit:
    """Solve the job as it stands."""
    last: list[State] = []

    def watch(state: State) -> object:
        last[:] = [state]
        return callback(state) if callback else None

    run = partial(_solver(job), fingerprint=job.fingerprint() if checkpoint else "")
    x_metric, result = after_pilots(job, run, checkpoint, resume)
    result = result or run(x_metric=x_metric, callback=watch, checkpoint=checkpoint, resume=resume)
    return Fit(job.problem, x_metric, result, *last)


def _thread_limit(job: Job) -> int | None:
    """BLAS threads pay on a large grid. On a mesh's small products they get in each other's way."""
    spaces = [block.space for block in job.problem.unknowns]
    return None if any(s.kind == "grid" and s.size > _UNKNOWNS_FOR_THREADS for s in spaces) else 1


def _solver(job: Job) -> Callable[..., Result]:
    """`solve`, with all that the pilot runs and the final one have in common."""
    problem, unknowns = job.problem, job.problem.unknowns

    def error(x: np.ndarray) -> dict[str, float]:
        return {"relative_error": problem.field.relative_error(x[: problem.space.size])}

    has_truth = unknowns.fields and problem.field.truth is not None
    ours = {"bounds": unknowns.bounds, "y_metric": problem.weights}
    keywords = job.solver_keywords()
    for key, value in (*ours.items(), ("monitor", error if has_truth else None)):
        keywords.setdefault(key, value)
    posed, overruling = with_priors(problem, job.field_metrics, keywords)
    call: Callable[..., Result] = partial(solve, posed.model, posed.data, unknowns.x0, **keywords)
    return lambda **more: call(**more | job.keywords | overruling)


def _with_extras(job: Job, found: Reconstruction, fit: Fit, two: Answer | None) -> Reconstruction:
    # After Ctrl-C the user waits for the files, not for more computing.
    if found.result.stop_reason != "interrupted":
        found = two.with_uncertainty(found) if two else with_uncertainty(found, job, fit)
    if job.output("inclusions"):
        from inlm_fem.pde.inclusions import mark_inclusions

        found = mark_inclusions(found, job.problem)
    return found
