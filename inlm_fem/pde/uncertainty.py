"""How well the readings determine the unknowns, by the model linearised at the result.

A constant's own prior counts as one more reading. The fields see only the part of the readings that
no constant can explain, and pass their own uncertainty on to the constants.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.laplace import Posterior, laplace
from inlm_fem.engine.metrics import Metric
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.joint import JointMetric, joined
from inlm_fem.pde.priors.posterior import as_knowledge, with_prior_rows
from inlm_fem.pde.unknowns import Block
from inlm_fem.pde.variance import Variances, typical_std

# Below this singular value of the constants' unit columns, a combination changes no reading.
_NO_EFFECT = 1e-7


@dataclass(frozen=True, eq=False)
class FieldUncertainty:
    """In the engine's variable, which is the logarithm where `log` is set."""

    std: np.ndarray
    prior_std: float  # the root mean square, over the domain, of the prior's pointwise one
    error: float  # relative, of `std`


class Uncertainty:
    """The Laplace approximation at x. `metric` gives the priors' shapes, and `std` their size."""

    def __init__(
        self, problem: InverseProblem, metric: Metric | None, x: np.ndarray, sigma: np.ndarray
    ) -> None:
        self._unknowns, size = problem.unknowns, problem.unknowns.field_size
        problem = with_prior_rows(problem, sigma)
        assert problem.sigma is not None
        (value, jacobian), sigma = problem.model(x), problem.sigma
        whole, noise = aslinearoperator(jacobian), sigma[:, None]
        units = np.eye(len(x), len(x) - size, -size)
        columns = whole.matmat(units) / noise if units.size else np.zeros((len(value), 0))
        explained, inverse, self.undetermined = _factorised(columns)
        self.covariance = inverse @ inverse.T  # of the constants
        self.posterior: Posterior | None = None
        if metric is None or not size:
            return

        def unexplained(block: np.ndarray) -> np.ndarray:
            return block - explained @ (explained.T @ block) if explained.size else block

        def forward(changes: np.ndarray) -> np.ndarray:
            return whole.matmat(np.pad(changes, [(0, len(x) - size), (0, 0)])) / noise

        def transpose(weights: np.ndarray) -> np.ndarray:
            return whole.rmatmat(weights / noise)[:size]

        self._parts = field_priors(self._unknowns.fields, metric, x)
        prior = joined(self._parts)
        fields = Jacobian(
            (len(value), size),
            lambda changes: unexplained(forward(changes)),
            lambda weights: transpose(unexplained(weights)),
        )
        signal = (
            unexplained((problem.data - value) / sigma) + fields @ (x - self._unknowns.x0)[:size]
        )
        self._variances: dict[str, Variances] = {}
        scales = (b.std / self._unit_std(b) for b in self._unknowns.fields if b.std)
        scale = next(scales, None)
        self.is_scale_estimated = scale is None
        self.posterior = posterior = laplace(fields, np.ones(len(value)), prior, signal, scale)
        if explained.size:
            shifts = transpose(explained)
            seen = shifts.T @ posterior.downdate
            variances, axes = np.linalg.eigh(shifts.T @ prior.solve(shifts) - seen @ seen.T)
            passed = inverse @ axes * np.sqrt(variances.clip(min=0)) * posterior.scale
            self.covariance += passed @ passed.T

    def of_field(self, block: Block) -> FieldUncertainty:
        assert self.posterior
        own, _, factor = self._parts[self._unknowns.fields.index(block)]
        prior_std = self.posterior.scale * self._unit_std(block)
        variances = self._variances[block.name]
        pointwise = variances(self.posterior.downdate[own] * np.sqrt(factor)) / factor
        return FieldUncertainty(
            self.posterior.scale * np.sqrt(pointwise), prior_std, variances.error
        )

    def _unit_std(self, block: Block) -> float:
        _, metric, factor = self._parts[self._unknowns.fields.index(block)]
        space = block.field_space
        if block.name not in self._variances:
            self._variances[block.name] = Variances(metric, space.size, space.points)
        return typical_std(self._variances[block.name], space.volumes) / np.sqrt(factor)


def _factorised(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An orthonormal Q and a matrix P with pseudo-inverse P Q^T; and the null vectors, as rows."""
    count = columns.shape[1]
    sizes = np.linalg.norm(columns, axis=0)
    sizes[sizes == 0] = 1
    padded = np.pad(columns / sizes, [(0, max(count - len(columns), 0)), (0, 0)])
    left, values, right = np.linalg.svd(padded, full_matrices=False)
    kept = values > _NO_EFFECT
    return left[: len(columns), kept], right[kept].T / values[kept] / sizes[:, None], right[~kept]


def field_priors(
    fields: Sequence[Block], metric: Metric, x: np.ndarray
) -> list[tuple[slice, Metric, float]]:
    parts = metric.parts if isinstance(metric, JointMetric) else [(slice(None), metric, 1.0)]
    pairs = zip(fields, parts, strict=False)
    return [(own, as_knowledge(block, each, x[own]), scale) for block, (own, each, scale) in pairs]


def noise_of_data(problem: InverseProblem, noise_level: float) -> np.ndarray:
    """Each datum's noise: as given, or else equal shares of the noise level."""
    if problem.sigma is not None:
        return problem.sigma
    return shares_of(problem, noise_level)


def shares_of(problem: InverseProblem, noise_level: float) -> np.ndarray:
    weights = np.ones(len(problem.data)) if problem.weights is None else problem.weights
    # No reading is more exact than the solves.
    least = 1e-8 * np.sqrt(weights @ problem.data**2) or 1e-8
    return max(noise_level, least) / np.sqrt(len(weights) * weights)
