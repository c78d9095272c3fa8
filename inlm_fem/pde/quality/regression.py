"""The linearised problem as a regression, in which leaving out rows costs no PDE solve.

    signal = free b + features c + noise,    c ~ N(0, strength variance),  noise ~ N(0, variance).

The constants b have no prior. The strength of the fields and the variance of the noise are
unknown, so each prediction is a mixture over them, weighted by the evidence.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, stdtr

# Times the inverse of the largest eigenvalue.
_STRENGTHS = np.logspace(-2, 11, 40)
# The prior density of the log of an unknown variance, against a given one's weight of 1.
_DOUBT = 0.05
# Most fields are smoother than the prior: the data's variances fall as this power of the prior's.
_SMOOTHER = 1.3


@dataclass(frozen=True, eq=False)
class Regression:
    """A row for each datum, divided by the shape of its noise."""

    signal: np.ndarray
    free: np.ndarray
    features: np.ndarray
    variance: float | None  # if given
    least_variance: float

    def with_free(self, columns: np.ndarray) -> Self:
        return replace(self, free=np.column_stack([self.free, columns]))

    def of_rows(self, kept: np.ndarray) -> Self:
        signal, free, features = self.signal[kept], self.free[kept], self.features[kept]
        return replace(self, signal=signal, free=free, features=features)

    def as_smooth_as(self, kept: np.ndarray) -> Self:
        """With a smoother prior, if these rows clearly favour one."""
        if not self.features.size:
            return self
        squares, axes = np.linalg.eigh(self.features.T @ self.features)
        shares = (squares / squares[-1]).clip(min=0) ** ((_SMOOTHER - 1) / 2)
        smoother = replace(self, features=self.features @ (axes * shares))
        gain = Estimate(smoother, kept).log_evidence - Estimate(self, kept).log_evidence
        return smoother if gain > 1 else self

    def unbound(self) -> Self:
        """With nothing taken for granted about the noise."""
        return replace(self, variance=None, least_variance=1e-6 * self.least_variance)


class Estimate:
    """What the `kept` rows say."""

    def __init__(self, regression: Regression, kept: np.ndarray) -> None:
        self._regression, self.kept = regression, kept
        # The constants' part, fitted to the kept rows, is taken out of every row.
        self._free, free_volume = _orthonormal(regression.free, kept)
        self._signal, features = map(
            self._beyond_constants, (regression.signal, regression.features)
        )
        own = features[kept]
        eigenvalues, axes = np.linalg.eigh(own.T @ own)
        self._features, eigenvalues = features @ axes, eigenvalues.clip(min=0)
        largest = eigenvalues.max(initial=0.0)
        strengths = _STRENGTHS[:, None] / largest if largest else np.zeros((1, 1))
        self._spreads = strengths / (1 + strengths * eigenvalues)  # of c, given the rows
        signal, self.freedom = self._signal[kept], max(kept.sum() - self._free.shape[1], 1)
        seen = signal @ self._features[kept]
        self._means = self._spreads * seen
        least = self.freedom * regression.least_variance
        self._energies = np.maximum(signal @ signal - self._means @ seen, 1e-14 * signal @ signal)
        self._variances = np.maximum(self._energies, least) / self.freedom
        volumes = np.log1p(strengths * eigenvalues).sum(axis=1) / 2 + free_volume
        scores = self._log_likelihoods() - volumes
        self.log_evidence = float(logsumexp(scores))
        self._weights = np.exp(scores - self.log_evidence)  # [unknown, given variance][strength]
        self._best = int(self._weights.sum(axis=0).argmax())
        self.variance = float(self._variances[self._best])

    def _beyond_constants(self, values: np.ndarray) -> np.ndarray:
        return values - self._free @ (self._free[self.kept].T @ values[self.kept])

    def _log_likelihoods(self) -> np.ndarray:
        half, energies, given = self.freedom / 2, self._energies, self._regression.variance
        # The integral over the variance, by its value at the likeliest one that is allowed.
        width = gammaln(half) + half - half * np.log(half) + np.log(_DOUBT)
        unknown = width - half * np.log(self._variances) - energies / self._variances / 2
        if not given:
            return unknown[None]
        return np.array([unknown, -half * np.log(given) - energies / given / 2])

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._signal - self._features @ self._means[self._best]

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        """The residuals that each column would leave in the signal's place."""
        columns, kept = self._beyond_constants(columns), self.kept
        seen = self._features[kept].T @ columns[kept]
        return columns - self._features @ (self._spreads[self._best, :, None] * seen)

    @cached_property
    def widths(self) -> np.ndarray:
        """The standard deviation of each residual, over that of the noise."""
        leverages = (self._free**2).sum(axis=1) + self._features**2 @ self._spreads[self._best]
        return np.sqrt(np.where(self.kept, np.maximum(1 - leverages, 1e-6), 1 + leverages))

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's distance from what the other kept rows predict, in standard deviations."""
        return self.residuals / self.widths / np.sqrt(self.variance)

    def chances(self, rows: np.ndarray) -> np.ndarray:
        """For rows that are not kept: how often a sound reading would lie as far off."""
        likely = self._weights.sum(axis=0) > 1e-12
        features, weights = self._features[rows], self._weights[:, likely]
        errors = np.abs(self._signal[rows, None] - features @ self._means[likely].T)
        spreads = features**2 @ self._spreads[likely].T
        errors /= np.sqrt(1 + (self._free[rows] ** 2).sum(axis=1, keepdims=True) + spreads)
        tails = stdtr(self.freedom, -errors / np.sqrt(self._variances[likely])) @ weights[0]
        if given := self._regression.variance:
            tails += ndtr(-errors / np.sqrt(given)) @ weights[1]
        return 2 * tails


def _orthonormal(columns: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, float]:
    """Combinations of the columns that are orthonormal on the kept rows, and the log volume."""
    sizes = np.linalg.norm(columns[kept], axis=0)
    columns = columns[:, sizes > 0] / sizes[sizes > 0]
    squares, axes = np.linalg.eigh(columns[kept].T @ columns[kept])
    seen = squares > 1e-13
    volume = np.log(sizes[sizes > 0]).sum() + np.log(squares[seen]).sum() / 2
    return columns @ (axes[:, seen] / np.sqrt(squares[seen])), float(volume)
