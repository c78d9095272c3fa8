"""The Gauss-Newton (Laplace) approximation of the posterior, from the data that matter.

Let A be the Jacobian with each row divided by its noise, and s^2 C the prior covariance. Of the
data only r orthonormal combinations Q are kept, with B = A^T Q. The posterior covariance is then

    s^2 (C - C B (I / s^2 + B^T C B)^-1 B^T C).

With few readings Q is the identity, and this is exact. Otherwise Q grows by block Lanczos steps
on A C A^T until further combinations add next to nothing. Leaving data out can only widen the
posterior, so the error of a low rank is on the safe side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.metrics import Metric

_FEW_READINGS = 256
_BLOCK = 32
_NEGLIGIBLE = 0.1
"""Signal over noise, as variances, in the best of the newest combinations, given the older ones."""
_MAX_RANK = 2048
_MAX_ENTRIES = 60_000_000
"""Of each of the three tall arrays Q, B and C B."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The covariance is scale^2 (C - downdate downdate^T)."""

    scale: float
    downdate: Array
    shift: Array
    """The posterior mean minus the prior mean."""
    freedom: float
    """How many directions the data determine, each counted by how well."""
    is_converged: bool
    """False if the rank ran into its limit while data were still informative."""

    @property
    def rank(self) -> int:
        return self.downdate.shape[1]


def laplace(
    jacobian: LinearOperator,
    sigma: Array,
    metric: Metric,
    signal: Array,
    scale: float | None = None,
    seed: int = 0,
) -> Posterior:
    """`metric.solve` applies C. `signal` is the part of the data that x - x0 has to explain,
    y - F(x) + F'(x) (x - x0). Without a `scale`, the one that makes the signal likeliest is taken.
    """
    readings = jacobian.shape[0]
    limit = min(readings, _MAX_RANK, max(_MAX_ENTRIES // max(jacobian.shape), 2 * _BLOCK))
    subspace = _Subspace(jacobian, sigma, metric, limit)
    random = np.random.default_rng(seed)
    if readings == limit <= _FEW_READINGS:
        subspace.extend(np.eye(readings))
    else:
        subspace.extend(subspace.orthogonalised(random.standard_normal((readings, _BLOCK))))
    older = 0
    while True:
        eigenvalues, vectors = linalg.eigh(subspace.gram, driver="evd")
        eigenvalues = np.maximum(eigenvalues, 0)
        seen = (signal / sigma) @ subspace.combinations @ vectors
        chosen = scale or likeliest_scale(eigenvalues, seen)
        ratios = chosen**2 * eigenvalues
        is_converged = subspace.rank == readings or (
            older > 0 and _news(vectors[older:], ratios) < _NEGLIGIBLE
        )
        if is_converged or subspace.rank == limit:
            break
        # A test costs rank^3, so tests grow rarer as the rank grows.
        goal = min(subspace.rank + max(_BLOCK, subspace.rank // 4), limit)
        while subspace.rank < goal:
            older = subspace.rank
            subspace.advance(random)
    gains = chosen / np.sqrt(1 + ratios)
    downdate = subspace.responses @ (vectors * gains)
    freedom = float(np.sum(ratios / (1 + ratios)))
    return Posterior(chosen, downdate, downdate @ (gains * seen), freedom, is_converged)


def likeliest_scale(eigenvalues: Array, seen: Array) -> float:
    """The s that the evidence favours, where seen[i] has the variance 1 + s^2 eigenvalues[i].

    Data that show no signal only bound s from above, and s = 0 would claim certainty. So this is
    the median of s given the data, which is close to the peak wherever there is one.
    """
    largest = eigenvalues.max()
    if not largest > 0:
        return 1.0  # Every scale is as likely as any other.
    squares = np.logspace(-4, 16, 2001) / largest
    variances = 1 + squares[:, None] * eigenvalues
    evidence = -0.5 * (np.log(variances) + seen**2 / variances).sum(axis=1)
    # The prior of s is flat up to what the signal needs, and falls as 1 / s beyond.
    needed = (1 + np.max(seen**2)) / largest
    weights = np.exp(evidence - evidence.max()) * np.sqrt(squares / (squares + needed))
    total = np.cumsum(weights) - weights / 2
    return float(np.sqrt(np.interp(weights.sum() / 2, total, squares)))


def _news(newest_rows: Array, ratios: Array) -> float:
    """The best signal-to-noise ratio in the newest combinations, given the older ones."""
    precision = (newest_rows / (1 + ratios)) @ newest_rows.T
    return 1 / max(linalg.eigvalsh(precision)[0], 1e-300) - 1


class _Subspace:
    """Q, B, C B and B^T C B.

    The last is formed from B alone, so that inexact solves cannot make a variance negative.
    """

    def __init__(self, jacobian: LinearOperator, sigma: Array, metric: Metric, limit: int) -> None:
        self._jacobian, self._sigma, self._metric = jacobian, sigma[:, None], metric
        # By columns, so that the memory beyond the final rank is never touched.
        readings, unknowns = jacobian.shape
        self._combinations = np.empty((readings, limit), order="F")
        self._gradients = np.empty((unknowns, limit), order="F")
        self._responses = np.empty((unknowns, limit), order="F")
        self._gram = np.zeros((limit, limit))
        self.rank = 0

    @property
    def combinations(self) -> Array:
        return self._combinations[:, : self.rank]

    @property
    def responses(self) -> Array:
        return self._responses[:, : self.rank]

    @property
    def gram(self) -> Array:
        """Its lower triangle."""
        return self._gram[: self.rank, : self.rank]

    def extend(self, combinations: Array) -> None:
        for start in range(0, combinations.shape[1], 2 * _BLOCK):
            block = combinations[:, start : start + 2 * _BLOCK]
            new = slice(self.rank, self.rank + block.shape[1])
            gradients = self._jacobian.rmatmat(block / self._sigma)
            self._combinations[:, new], self._gradients[:, new] = block, gradients
            self._responses[:, new] = self._metric.solve(gradients)
            self.rank = new.stop
            self._gram[new, : new.stop] = self._responses[:, new].T @ self._gradients[:, : new.stop]

    def advance(self, random: np.random.Generator) -> None:
        """One block Lanczos step."""
        room = len(self._gram) - self.rank
        images = self._jacobian.matmat(self.responses[:, -_BLOCK:][:, :room]) / self._sigma
        # Where the images hold nothing new, a trace of noise keeps the basis independent.
        noise = 1e-14 * (np.abs(images).max() or 1.0) * random.standard_normal(images.shape)
        self.extend(self.orthogonalised(images + noise))

    def orthogonalised(self, block: Array) -> Array:
        for _ in range(2):
            block = block - self.combinations @ (self.combinations.T @ block)
            block = linalg.qr(block, mode="economic", check_finite=False)[0]
        return block
