"""The regression that belongs to a fit: a rough one for nothing, or a full one for PDE solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from inlm_fem.engine.metrics import Metric
from inlm_fem.engine.state import Result, State
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.priors.joint import joined
from inlm_fem.pde.quality.amended import given_noise, noise_norm, noise_shape
from inlm_fem.pde.quality.regression import Regression
from inlm_fem.pde.quality.table import rounding_step
from inlm_fem.pde.uncertainty import field_priors

# With this many rows for each feature, a fit hides no row's error, and residuals tell enough.
_ROWS_PER_FEATURE = 25
_BLOCK, _MOST_FEATURES, _MOST_ENTRIES = 32, 256, 40_000_000
# Where no noise is given, misfits below this share of the readings' spread are the mesh's.
_RESOLUTION = 3e-4
_FAR_OFF = 6.0  # medians, which are four standard deviations


@dataclass(frozen=True, eq=False)
class Fit:
    problem: InverseProblem
    metric: Metric | None
    result: Result
    state: State | None = None  # the last

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each divided by the shape of its noise."""
        problem = self.problem
        return (problem.data - problem.model(self.result.x)[0]) / noise_shape(problem)

    @property
    def misfit_without_outliers(self) -> float:
        """What the residual's norm would be if those far off were like the rest."""
        sizes = np.abs(self.residuals)
        typical = np.sqrt(np.mean(sizes[sizes <= _FAR_OFF * np.median(sizes)] ** 2))
        return noise_norm(self.problem, typical * noise_shape(self.problem))

    @property
    def is_noise_replaced(self) -> bool:
        """Whether the engine has found the given noise level wrong."""
        given, used = self.problem.noise_level, self.result.noise_level
        return bool(used and not isinstance(given, str) and not np.isclose(used, given, atol=0))


def rough_regression(fit: Fit) -> Regression:
    """From the residuals, and the images of the directions that the engine has kept."""
    problem, x = fit.problem, fit.result.x
    shape, nothing = noise_shape(problem), np.empty((len(problem.data), 0))
    residual = fit.residuals
    memory = fit.state._memory if fit.state and np.array_equal(fit.state.x, x) else {}
    images, matrix, way = (
        np.asarray(memory.get(f"directions.{name}")) for name in ("images", "matrix", "travelled")
    )
    if way.ndim and 0 < len(way) * _ROWS_PER_FEATURE > len(residual):
        features = images.T @ matrix / shape[:, None]
        return _regression(problem, residual + features @ way, nothing, features)
    if problem.unknowns.fields or len(x) * _ROWS_PER_FEATURE < len(residual):
        return _regression(problem, residual, nothing, nothing)
    columns = aslinearoperator(problem.model(x)[1]).matmat(np.eye(len(x))) / shape[:, None]
    return _regression(problem, residual, columns, nothing)


def full_regression(fit: Fit, problem: InverseProblem, x: np.ndarray) -> Regression:
    """Of `problem`, which may have more rows than the fit, and no offset."""
    unknowns, size = problem.unknowns, problem.unknowns.field_size
    shape = noise_shape(problem)[:, None]
    value, jacobian = problem.model(x)
    whole, residual = aslinearoperator(jacobian), (problem.data - value) / shape[:, 0]
    changes = np.eye(len(x), len(x) - size + 1, -size)
    changes[:size, -1] = (x - unknowns.x0)[:size]
    images = whole.matmat(changes) / shape
    free, explained = images[:, :-1], images[:, -1]
    if not size or fit.metric is None:
        return _regression(problem, residual, free, free[:, :0])
    prior = joined(field_priors(unknowns.fields, fit.metric, x))

    def covariance(weights: np.ndarray) -> np.ndarray:
        changes = prior.solve(whole.rmatmat(weights / shape)[:size])
        return whole.matmat(np.pad(changes, [(0, len(x) - size), (0, 0)])) / shape

    operator = LinearOperator((len(value),) * 2, covariance, matmat=covariance, dtype=float)
    known = np.column_stack([explained, residual, 1 / shape])
    axes, roots = _leading_part(operator, known, residual @ residual / len(residual))
    # What the fields explain beyond these axes is no noise.
    signal = residual + axes @ (explained @ axes)
    return _regression(problem, signal, free, axes * roots)


def level_responses(problem: InverseProblem, x: np.ndarray) -> np.ndarray:
    """A column for each field: how the readings change when it is raised everywhere."""
    unknowns = problem.unknowns
    changes = np.zeros((len(x), len(unknowns.fields)))
    for column, block in zip(changes.T, unknowns.fields, strict=True):
        unknowns.part(block, column)[:] = 1
    return aslinearoperator(problem.model(x)[1]).matmat(changes) / noise_shape(problem)[:, None]


def _leading_part(
    covariance: LinearOperator, known: np.ndarray, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvectors and roots of eigenvalues, by block Lanczos steps and Nyström's formula.

    It ends when the least of them lies far below the noise, at the strength of `known`'s first
    column, which is what the fields explain.
    """
    rows = covariance.shape[0]
    limit = min(rows, _MOST_FEATURES, max(_MOST_ENTRIES // rows, _BLOCK))
    random = np.random.default_rng(0)
    basis, images = np.empty((rows, 0)), np.empty((rows, 0))
    block = np.column_stack([known, random.standard_normal((rows, _BLOCK - known.shape[1]))])
    while True:
        block = block[:, : limit - basis.shape[1]]
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis, block = np.hstack([basis, block]), covariance.matmat(block)
        images = np.hstack([images, block])
        squares, turn = np.linalg.eigh((basis.T @ images + images.T @ basis) / 2)
        signal = (known[:, 0] @ basis @ turn)[: _BLOCK // 2] ** 2
        if basis.shape[1] == limit or (basis.shape[1] > _BLOCK and signal.mean() < variance / 30):
            break
        block = block + 1e-12 * np.abs(block).max() * random.standard_normal(block.shape)
    # Rough solves leave an error, whose size shows in the negative eigenvalues.
    seen = squares > max(1e-13 * squares[-1], -3 * squares[0])
    factor = images @ (turn[:, seen] / np.sqrt(squares[seen]))
    axes, roots, _ = np.linalg.svd(factor, full_matrices=False)
    return axes, roots


def spread_of(values: np.ndarray) -> float:
    """The range of all but the extremes."""
    return float(np.ptp(np.quantile(values[:: len(values) // 10_000 + 1], [0.1, 0.9])))


def _regression(
    problem: InverseProblem, signal: np.ndarray, free: np.ndarray, features: np.ndarray
) -> Regression:
    shape, given = noise_shape(problem), given_noise(problem)
    sample = slice(None, None, len(shape) // 10_000 + 1)
    spread = spread_of(problem.data)
    least = max(_RESOLUTION * spread, rounding_step(problem.data) / np.sqrt(12), 1e-100)
    least_variance = float(least / np.median(shape[sample])) ** 2
    if given is None:
        return Regression(signal, free, features, None, least_variance)
    variance = float(given[0] / shape[0]) ** 2
    # A sigma that covers the signal itself would cover every outlier.
    is_credible = np.median(given[sample]) < spread
    return Regression(signal, free, features, variance, variance if is_credible else least_variance)
