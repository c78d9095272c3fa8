"""Priors of a known size, taken at their word: the posterior's mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.metrics import AdaptiveMetric, DiagonalMetric, Metric
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.recipe import ForwardModel
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.joint import joined, precision_factor, responses
from inlm_fem.pde.priors.kinds import SmoothPrior
from inlm_fem.pde.quality.amended import given_noise
from inlm_fem.pde.unknowns import Block
from inlm_fem.support.errors import InputError

# The precision of a constant without a prior, as a share of what the readings give it.
_FREE = 1e-8


def as_knowledge(block: Block, metric: Metric, x: np.ndarray) -> Metric:
    """What is known of a field beforehand, up to a factor, from the metric of its iteration."""
    space = block.field_space
    if space.kind == "regions":
        # As the iteration's metric would have it, a small region is less known than a large one.
        return DiagonalMetric(np.full(space.size, space.volumes.mean()))
    if isinstance(metric, SmoothPrior):
        if space.dimension == 3:  # Factors pay off for hundreds of solves.
            metric = replace(metric, smooth=space.shifted_solver(metric.scale, metric.leak, 64))
        # Fading steers the estimate where the data are blind; it is no knowledge of the field.
        return metric.stationary()
    return metric.adapt(x) if isinstance(metric, AdaptiveMetric) else metric


def with_priors(
    problem: InverseProblem, metrics: Sequence[Metric], keywords: Mapping[str, object]
) -> tuple[InverseProblem, dict[str, object]]:
    """What to solve, and the keywords of `solve` that change, where priors hold the result."""
    unknowns, is_mode = problem.unknowns, keywords.get("penalty") == "prior"
    if not (is_mode or (not unknowns.fields and any(b.std for b in unknowns.constants))):
        return problem, {}
    if (sigma := given_noise(problem)) is None or not sigma.all():
        key = 'solver.penalty = "prior"' if is_mode else "a constant's prior.std"
        raise InputError(f"{key} weighs the readings against the prior, and so needs data.sigma")
    if not unknowns.fields:
        held = with_prior_rows(problem, sigma)
        return held, {"y_metric": held.weights} | ({"penalty": None} if is_mode else {})
    # Each reading counts by its sigma alone, in a norm in which the noise level stays as it is.
    variance = float(problem.noise_level) ** 2 / len(sigma)
    x_metric = _precision(problem, metrics, sigma)
    return problem, {"penalty": variance, "x_metric": x_metric, "y_metric": variance / sigma**2}


def _precision(problem: InverseProblem, metrics: Sequence[Metric], sigma: np.ndarray) -> Metric:
    """The inverse of the prior's covariance, from each field's metric."""
    unknowns, parts = problem.unknowns, []
    for block, metric in zip(unknowns.fields, metrics, strict=True):
        if not block.std:
            raise InputError(f'solver.penalty = "prior" needs prior.std for {block.name}')
        if isinstance(metric, AdaptiveMetric):
            raise InputError('solver.penalty = "prior" needs a Gaussian prior, not "edges"')
        known = as_knowledge(block, metric, block.x0)
        parts.append(
            (unknowns.parameters.slices[block.name], known, precision_factor(block, known))
        )
    if unknowns.constants:
        stds = unknowns.constant_stds
        free = _FREE * responses(replace(problem, weights=sigma**-2.0), [])[1]
        weights = np.where(np.isnan(stds), free, stds**-2.0)
        parts.append((slice(unknowns.field_size, None), DiagonalMetric(weights), 1.0))
    return joined(parts)


def with_prior_rows(problem: InverseProblem, sigma: np.ndarray) -> InverseProblem:
    """A constant's own prior is one more reading: of the constant itself, with the prior's std."""
    unknowns, stds = problem.unknowns, problem.unknowns.constant_stds
    held = np.flatnonzero(~np.isnan(stds))
    if not len(held):
        return replace(problem, sigma=sigma)
    entries = unknowns.field_size + held
    weights = np.ones(len(sigma)) if problem.weights is None else problem.weights
    return replace(
        problem,
        model=_AlsoReading(problem.model, entries),
        data=np.r_[problem.data, unknowns.x0[entries]],
        weights=np.r_[weights, np.mean(weights * sigma**2) / stds[held] ** 2],
        sigma=np.r_[sigma, stds[held]],
    )


@dataclass(frozen=True, eq=False)
class _AlsoReading:
    model: ForwardModel
    entries: np.ndarray  # of x

    @property
    def solves(self) -> int:
        return self.model.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        (value, jacobian), entries = self.model(x), self.entries
        inner = aslinearoperator(jacobian)

        def transpose(weights: np.ndarray) -> np.ndarray:
            gradients = np.array(inner.rmatmat(weights[: len(value)]))
            gradients[entries] += weights[len(value) :]
            return gradients

        return np.r_[value, x[entries]], Jacobian(
            (len(value) + len(entries), len(x)),
            lambda changes: np.vstack([inner.matmat(changes), changes[entries]]),
            transpose,
        )

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.model.states(x)
