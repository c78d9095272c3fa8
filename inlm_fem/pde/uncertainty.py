"""The pointwise standard deviation of a reconstructed coefficient."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.laplace import Posterior, laplace
from inlm_fem.engine.metrics import DiagonalMetric, Metric, as_metric
from inlm_fem.fem.equation import NodeValues
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.kinds import SmoothPrior
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.variance import Variances


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the field in the engine's variable, which is the logarithm where `log` is set."""

    std: np.ndarray
    prior_std: float
    """The root mean square, over the domain, of the prior's pointwise standard deviation."""
    posterior: Posterior
    notes: tuple[str, ...]


def with_uncertainty(
    reconstruction: Reconstruction, problem: InverseProblem, x_metric: Any
) -> Reconstruction:
    """Add the field ``std``, and ``uncertainty`` to the summary."""
    began, result = time.perf_counter(), reconstruction.result
    found = uncertainty(problem, x_metric, result.x, result.noise_level or result.residual_norm)
    field = problem.space.on_mesh(found.std)
    where = "point_data" if isinstance(field, NodeValues) else "cell_data"
    summary = reconstruction.summary | {
        "uncertainty": {
            "of": f"log({problem.coefficient})" if problem.log else problem.coefficient,
            "mean_std": float(np.average(found.std, weights=problem.space.volumes)),
            "prior_std": found.prior_std,
            "prior_std_estimated": _given_std(problem) is None,
            "rank": found.posterior.rank,
            "determined_directions": found.posterior.freedom,
            "seconds": time.perf_counter() - began,
        },
        "notes": [*reconstruction.summary.get("notes", ()), *found.notes],
    }
    fields: dict[str, Any] = {where: getattr(reconstruction, where) | {"std": field.values}}
    return replace(reconstruction, summary=summary, **fields)


def uncertainty(
    problem: InverseProblem, x_metric: Any, x: np.ndarray, noise_level: float
) -> Uncertainty:
    """The Laplace approximation at x. The metric gives the prior's shape, and `std` its size."""
    space, std = problem.space, _given_std(problem)
    metric = _prior(problem, x_metric, x)
    variances = Variances(metric, len(x), space.points)
    unit_std = np.sqrt(np.average(variances(), weights=space.volumes))
    value, jacobian = problem.model(x)
    jacobian = aslinearoperator(jacobian)
    signal = problem.data - value + jacobian.matvec(x - problem.x0)
    scale = None if std is None else std / unit_std
    posterior = laplace(jacobian, _sigma(problem, noise_level), metric, signal, scale)
    notes = []
    if std is None and posterior.freedom < 3:
        notes.append("The readings say too little to estimate the size of std. Give prior.std.")
    if not posterior.is_converged:
        notes.append(
            f"std rests on the {posterior.rank:,} most telling combinations of the readings. "
            "The others would lower it further."
        )
    pointwise = posterior.scale * np.sqrt(variances(posterior.downdate))
    if variances.error > 0.05:
        notes.append(f"On this mesh, std is only accurate to about {100 * variances.error:.0f} %.")
    return Uncertainty(pointwise, float(posterior.scale * unit_std), posterior, tuple(notes))


def _given_std(problem: InverseProblem) -> float | None:
    return problem.prior.std if problem.prior else None


def _prior(problem: InverseProblem, x_metric: Any, x: np.ndarray) -> Metric:
    if problem.space.kind == "regions":
        # As the iteration's metric would have it, a small region is less known than a large one.
        alike = DiagonalMetric(np.full(problem.space.size, problem.space.volumes.mean()))
        x_metric = problem.extend_metric(alike) if problem.extend_metric else alike
    if isinstance(x_metric, SmoothPrior):
        if problem.space.points.shape[1] == 3:  # Factors pay off for hundreds of solves.
            smooth = problem.space.shifted_solver(x_metric.scale, x_metric.leak, columns=64)
            x_metric = replace(x_metric, smooth=smooth)
        # Fading steers the estimate where the data are blind; it is no knowledge of the field.
        return x_metric.stationary()
    if hasattr(x_metric, "adapt"):
        x_metric = x_metric.adapt(x)
    return as_metric(x_metric, len(x), "x_metric")


def _sigma(problem: InverseProblem, noise_level: float) -> np.ndarray:
    """Each reading's noise: as given, or else equal shares of the noise level."""
    if problem.sigma is not None:
        return np.broadcast_to(problem.sigma, problem.data.shape)
    weights = np.ones(len(problem.data)) if problem.weights is None else problem.weights
    # No reading is more exact than the solves.
    least = 1e-8 * np.sqrt(weights @ problem.data**2) or 1e-8
    return max(noise_level, least) / np.sqrt(len(weights) * weights)
