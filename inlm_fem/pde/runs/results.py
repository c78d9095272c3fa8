"""From the engine's result to a `Reconstruction`, with its fields and its summary."""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from inlm_fem.engine.state import Result
from inlm_fem.fem.fields import NodeValues
from inlm_fem.fem.readings import Readings
from inlm_fem.files.outcome import outcome
from inlm_fem.meshes.vtk import Fields
from inlm_fem.pde.case.time import history
from inlm_fem.pde.constants import Constants
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.kinds import SmoothPrior
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.quality.review import Review
from inlm_fem.pde.reconstruction import Reconstruction, Sought
from inlm_fem.pde.runs.job import Job
from inlm_fem.pde.uncertainty import Uncertainty, noise_of_data, shares_of
from inlm_fem.pde.unknowns import Prior, Unknowns

# Residuals that a right sigma would exceed this rarely overrule it in the standard errors.
_UNLIKELY = 1e-3


def on_mesh(
    unknowns: Unknowns, vectors: Mapping[str, np.ndarray | None], first: str, pattern: str = "{}"
) -> tuple[Fields, Fields]:
    """Point data and cell data from some fields' vectors. The first field's is called `first`."""
    point_data: dict[str, np.ndarray] = {}
    cell_data: dict[str, np.ndarray] = {}
    for block in unknowns.fields:
        if (vector := vectors.get(block.name)) is not None and not block.is_of_time:
            field = block.field_space.on_mesh(vector)
            names = [first] * (block is unknowns.fields[0])
            # The short form of a case gives its one field no name.
            is_named = len(unknowns.fields) > 1 or block.name != block.role
            names += [pattern.format(block.name)] * is_named
            data = point_data if isinstance(field, NodeValues) else cell_data
            data |= dict.fromkeys(names, field.values)
    return point_data, cell_data


def named_states(states: Mapping[str, np.ndarray]) -> Fields:
    """As point data, from each experiment's."""
    shown = dict(zip(["state"], states.values(), strict=False))
    return shown | {f"state_{name}": state for name, state in states.items() if len(states) > 1}


def reconstruction_of(job: Job, review: Review, seconds: dict[str, float]) -> Reconstruction:
    result = review.fit.result
    problem, unknowns, readings = job.problem, job.problem.unknowns, job.problem.readings
    values, predicted = unknowns.values(result.x), problem.predict(result.x)
    truths = {b.name: b.values(b.truth) for b in unknowns.fields if b.truth is not None}
    point_data, cell_data = on_mesh(unknowns, values, "coefficient")
    true_points, true_cells = on_mesh(unknowns, truths, "truth", "truth_{}")
    shown = named_states(problem.model.states(result.x))
    summary = {
        **job.facts,
        **outcome(result),
        "unknowns": len(result.x),
        "readings": len(readings.values),
        "pde_solves": problem.model.solves,
        "coarse_solves": job.facts.get("coarse_solves", 0),
        "seconds": seconds,
        **_misfits(readings, predicted),
        **_of_unknowns(problem, result.x),
        "outliers": review.outliers,
        "warnings": review.warnings,
        "notes": list(problem.notes),
        "settings": _settings(job),
    }
    first, recipe = unknowns.blocks[0], job.recipe
    return Reconstruction(
        mesh=problem.mesh,
        point_data={**point_data, **true_points, **shown},
        cell_data={**cell_data, **true_cells},
        result=result,
        measured=readings.values,
        predicted=predicted,
        unknown=first.name,
        log=first.log,
        sigma=readings.sigma,
        sensors=readings.positions,
        summary=summary,
        values={
            block.name: values[block.name] if block.is_field else values[block.name].item()
            for block in unknowns
            if not block.is_auxiliary
        },
        times={b.name: b.field_space.points[:, 0] for b in unknowns if b.is_of_time},
        _readings=readings,
        _sought={
            block.name: Sought(
                block.log,
                not block.is_of_time and block.field_space.dimension < problem.mesh.dimension,
                bool(block.labels),
                truths.get(block.name),
            )
            for block in unknowns.fields
        },
        _history=partial(history, recipe, result.x) if recipe and recipe.timeline else None,
    )


def _misfits(readings: Readings, predicted: np.ndarray) -> dict[str, float | None]:
    errors, used = predicted - readings.values, readings.is_used
    chi2 = None if readings.sigma is None else float(np.mean((errors / readings.sigma)[used] ** 2))
    misfits = {"rmse": float(np.sqrt(np.mean(errors[used] ** 2))), "chi2": chi2}
    if readings.is_held_out is not None and readings.is_held_out.any():
        misfits["held_out_rmse"] = float(np.sqrt(np.mean(errors[readings.is_held_out] ** 2)))
    return misfits


def _of_unknowns(problem: InverseProblem, x: np.ndarray) -> dict[str, object]:
    unknowns, values = problem.unknowns, problem.unknowns.values(x)
    facts: dict[str, object] = {"values": Constants(unknowns, x, None).values(), **problem.facts}
    facts |= {block.name: values[block.name].tolist() for block in unknowns if block.is_auxiliary}
    known = [(b, unknowns.part(b, x)) for b in unknowns.fields if b.truth is not None]
    measures = {
        "relative_error": {block.name: block.relative_error(own) for block, own in known},
        "error_factor": {block.name: block.error_factor(own) for block, own in known if block.log},
    }
    for key, errors in measures.items():
        if unknowns.blocks[0].name in errors:
            facts[key] = errors[unknowns.blocks[0].name]
        if len(unknowns.fields) > 1 and errors:
            facts[f"{key}s"] = errors
    for block in (block for block in unknowns.fields if block.labels):
        key = f"regions_{block.name}" if "regions" in facts else "regions"
        facts[key] = dict(zip(block.labels, values[block.name].tolist(), strict=True))
    return facts


def _settings(job: Job) -> dict[str, object]:
    """The case's tables, with what was chosen for the user filled in."""
    problem = job.problem
    automatic = dict.fromkeys(("inertia", "damping", "cg_steps", "linear_solver"), "auto")
    solver = {**automatic, "noise_level": problem.noise_level, **job.tables.get("solver", {})}
    if not problem.unknowns.fields:
        return job.tables | {"solver": solver}
    prior = asdict(job.prior(problem.field) or Prior("none"))
    if isinstance(metric := job.field_metrics[0], SmoothPrior):
        prior |= {"length": prior["length"] or metric.length, "shape": metric.shape}
    prior["angle"] = prior["angle"] or 0.0
    prior = {key: "auto" if value is None else value for key, value in prior.items()}
    return job.tables | {"prior": prior, "solver": solver}


def with_uncertainty(found: Reconstruction, job: Job, fit: Fit) -> Reconstruction:
    """With the constants' standard errors and, if the case asks for it, the fields'."""
    problem, result, began = fit.problem, fit.result, time.perf_counter()
    of_fields = bool(job.output("uncertainty") and problem.unknowns.fields)
    if not (of_fields or found.summary["values"]):
        return found
    if job.solver_keywords().get("loss"):
        result = replace(result, residual_norm=fit.misfit_without_outliers)
    sigma, warnings = _noise(problem, result)
    uncertainty = Uncertainty(problem, fit.metric, result.x, sigma)
    constants = Constants(problem.unknowns, result.x, uncertainty)
    values = constants.values()
    summary = found.summary | {
        "values": values,
        "correlations": constants.correlations(),
        "warnings": [*found.summary["warnings"], *warnings, *constants.warnings()],
    }
    std: dict[str, float | np.ndarray] = {name: entry["std"] for name, entry in values.items()}
    found = replace(found, summary=summary, std=std)
    return _with_field_std(found, problem, uncertainty, began) if of_fields else found


def _noise(problem: InverseProblem, result: Result) -> tuple[np.ndarray, list[str]]:
    """Each datum's noise, and warnings. A plain fit judges it by its residuals."""
    if problem.unknowns.fields:
        return noise_of_data(problem, result.noise_level or result.residual_norm), []
    count, freedom = len(problem.data), len(problem.data) - len(result.x)
    scatter = shares_of(problem, result.residual_norm * np.sqrt(count / max(freedom, 1)))
    if problem.noise_level in ("estimate", 0):
        if freedom > 0:
            return scatter, []
        return scatter * np.inf, [
            "There are too few readings for standard errors. Give data.sigma."
        ]
    given = noise_of_data(problem, float(problem.noise_level))
    ratio = float(np.mean(scatter / given))
    if freedom <= 0 or ratio**2 * freedom < chdtri(freedom, _UNLIKELY):
        return given, []
    return scatter, [
        f"The residuals are {ratio:.3g} times as large as the given noise, so sigma is too small "
        "or the model does not fit. The standard errors follow the residuals."
    ]


def _with_field_std(
    found: Reconstruction, problem: InverseProblem, uncertainty: Uncertainty, began: float
) -> Reconstruction:
    fields = {block.name: uncertainty.of_field(block) for block in problem.unknowns.fields}
    block, posterior = problem.field, uncertainty.posterior
    assert posterior
    notes = list(found.summary["notes"])
    if uncertainty.is_scale_estimated and posterior.freedom < 3:
        notes.append("The readings say too little to estimate the size of std. Give prior.std.")
    if not posterior.is_converged:
        notes.append(
            f"std rests on the {posterior.rank:,} most telling combinations of the readings. "
            "The others would lower it further."
        )
    if (error := max(field.error for field in fields.values())) > 0.05:
        notes.append(f"On this mesh, std is only accurate to about {100 * error:.0f} %.")
    facts = {
        "of": f"log({block.name})" if block.log else block.name,
        "mean_std": float(np.average(fields[block.name].std, weights=problem.space.volumes)),
        "prior_std": fields[block.name].prior_std,
        "prior_std_estimated": uncertainty.is_scale_estimated,
        "rank": posterior.rank,
        "determined_directions": posterior.freedom,
        "seconds": time.perf_counter() - began,
    }
    std = {name: field.std for name, field in fields.items()}
    point_data, cell_data = on_mesh(problem.unknowns, std, "std", "std_{}")
    return replace(
        found,
        summary=found.summary | {"uncertainty": facts, "notes": notes},
        point_data={**found.point_data, **point_data},
        cell_data={**found.cell_data, **cell_data},
        std={**found.std, **std},
    )
