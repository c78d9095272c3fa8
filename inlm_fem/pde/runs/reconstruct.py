"""Solve a case in memory."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import Result, State
from inlm_fem.fem.equation import NodeValues
from inlm_fem.files.outcome import outcome
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.case.overrides import Overrides
from inlm_fem.pde.inverse import InverseProblem, Prior
from inlm_fem.pde.priors.kinds import SmoothPrior
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.runs.job import Job, case_job

Fields = dict[str, np.ndarray]

_UNKNOWNS_FOR_THREADS = 200_000


def reconstruct(
    case: str | Path,
    overrides: Overrides | None = None,
    *,
    callback: Callable[[State], Any] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Reconstruction:
    """Reconstruct the unknown of a case file.

    `overrides` changes keys, as in ``{"solver.inertia": 0.6}``; None removes one.
    `callback`, `checkpoint` and `resume` are those of `solve`. Nothing else is written.
    """
    with case_job(load_case(case, overrides)) as job:
        return solve_job(job, callback, checkpoint, resume)


def solve_job(
    job: Job,
    callback: Callable[[State], Any] | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
) -> Reconstruction:
    problem = job.problem
    fingerprint = job.fingerprint() if checkpoint else ""
    with threadpool_limits(_thread_limit(job)):
        began = time.perf_counter()
        run = _solver(job)
        x_metric, result = _after_pilots(job, job.x_metric(), run)
        result = result or run(
            x_metric=x_metric,
            callback=callback,
            checkpoint=checkpoint,
            resume=resume,
            fingerprint=fingerprint,
        )
        seconds = {"setup": began - job.started, "solve": time.perf_counter() - began}
        reconstruction = _reconstruction(problem, result, _summary(job, result, seconds))
        try:
            return _with_extras(job, reconstruction, x_metric)
        except KeyboardInterrupt:
            return _interrupted(reconstruction)


def _thread_limit(job: Job) -> int | None:
    """BLAS threads pay on a large grid. On a mesh's small products they get in each other's way."""
    space = job.problem.space
    return None if space.kind == "grid" and space.size > _UNKNOWNS_FOR_THREADS else 1


def _solver(job: Job) -> Callable[..., Result]:
    """`solve`, with all that the pilot runs and the final one have in common."""
    problem = job.problem

    def error(x: np.ndarray) -> dict[str, float]:
        return {"relative_error": problem.relative_error(x)}

    keywords = {"bounds": problem.bounds, "y_metric": problem.weights, **job.solver_keywords()}
    keywords["monitor"] = None if problem.truth is None else error
    return partial(solve, problem.model, problem.data, problem.x0, **keywords)


def _with_extras(job: Job, reconstruction: Reconstruction, x_metric: Any) -> Reconstruction:
    # After Ctrl-C the user waits for the files, not for more computing.
    if job.output("uncertainty") and reconstruction.result.stop_reason != "interrupted":
        from inlm_fem.pde.uncertainty import with_uncertainty

        reconstruction = with_uncertainty(reconstruction, job.problem, x_metric)
    if job.output("inclusions"):
        from inlm_fem.pde.inclusions import mark_inclusions

        reconstruction = mark_inclusions(reconstruction, job.problem)
    return reconstruction


def _interrupted(reconstruction: Reconstruction) -> Reconstruction:
    message = "The iteration had ended, but the work for [output] was interrupted."
    result = replace(
        reconstruction.result, converged=False, stop_reason="interrupted", message=message
    )
    return replace(reconstruction, result=result, summary=reconstruction.summary | outcome(result))


def _after_pilots(job: Job, metric: Any, run: Callable[..., Result]) -> tuple[Any, Result | None]:
    """The metric, with any edges found by pilot runs; and the pilot's result if Ctrl-C ended one.

    The pilots keep no checkpoint: a resumed run repeats them, with the same outcome.
    """
    keywords, results = job.solver_keywords(), []
    if not hasattr(metric, "adapt") or "damping" in keywords or not keywords["noise_level"]:
        return metric, None
    from inlm_fem.pde.priors.edges import sharpened

    def pilot(x_metric: Any) -> Result:
        results.append(run(x_metric=x_metric))
        return results[-1]

    try:
        return sharpened(metric, job.problem.x0, pilot, job.problem.edge_pilots), None
    except KeyboardInterrupt:
        if not results or results[-1].stop_reason != "interrupted":
            raise
        return metric, results[-1]


def on_mesh(problem: InverseProblem, **vectors: np.ndarray) -> tuple[Fields, Fields]:
    """Vectors of the problem's space, as the mesh's point data and cell data."""
    fields = {name: problem.space.on_mesh(vector) for name, vector in vectors.items()}
    values = {name: field.values for name, field in fields.items()}
    on_nodes = any(isinstance(field, NodeValues) for field in fields.values())
    return (values, {}) if on_nodes else ({}, values)


def _reconstruction(
    problem: InverseProblem, result: Result, summary: dict[str, Any]
) -> Reconstruction:
    vectors = {"coefficient": problem.coefficient_values(result.x)}
    if problem.truth is not None:
        vectors["truth"] = problem.coefficient_values(problem.truth)
    point_data, cell_data = on_mesh(problem, **vectors)
    measured, predicted, sigma = problem.fit(result.x)
    states = problem.model.states(result.x)
    point_data["state"] = states[0]
    if len(problem.experiments) > 1:
        for name, state in zip(problem.experiments, states, strict=True):
            point_data[f"state_{name}"] = state
    return Reconstruction(
        mesh=problem.space.mesh,
        point_data=point_data,
        cell_data=cell_data,
        result=result,
        measured=measured,
        predicted=predicted,
        unknown=problem.coefficient,
        log=problem.log,
        sigma=sigma,
        sensors=problem.sensors,
        summary=summary | {"readings": len(measured)},
    )


def _summary(job: Job, result: Result, seconds: dict[str, float]) -> dict[str, Any]:
    problem = job.problem
    summary = {
        **job.facts,
        **outcome(result),
        "unknowns": len(result.x),
        "pde_solves": problem.model.solves,
        "seconds": seconds,
    }
    if problem.truth is not None:
        summary["relative_error"] = problem.relative_error(result.x)
    if problem.details:
        summary |= problem.details(result.x)
    return summary | {"notes": list(problem.notes), "settings": _settings(job)}


def _settings(job: Job) -> dict[str, Any]:
    """The case's tables, with what was chosen for the user filled in."""
    automatic = dict.fromkeys(("inertia", "damping", "cg_steps", "linear_solver"), "auto")
    chosen = {**automatic, **job.problem.solver_defaults, "noise_level": job.problem.noise_level}
    prior = asdict(job.prior() or Prior("none"))
    if isinstance(metric := job.field_metric, SmoothPrior):
        prior |= {"length": metric.length, "shape": metric.shape}
    return job.tables | {
        "prior": {key: "auto" if value is None else value for key, value in prior.items()},
        "solver": chosen | job.tables.get("solver", {}),
    }
