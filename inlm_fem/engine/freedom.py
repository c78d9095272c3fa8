"""Degrees of freedom: how many directions of the data the iteration has fitted so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.metrics import Metric
from inlm_fem.engine.problem import Point, Problem


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues of A*A, and how many directions each one stands for."""

    eigenvalues: Array
    counts: Array

    def unfitted(self, history: list[dict[str, float]]) -> Array:
        """The share of each direction that is left in the residual, were the model linear."""
        base = left = np.ones(self.eigenvalues.size)
        for row in history[1:]:
            previous, base = base, left * row["damping"] / (self.eigenvalues + row["damping"])
            left = base + row["inertia"] * (base - previous)
        return left

    def freedom(self, unfitted: Array, damping: Any = np.inf) -> Any:
        """The trace of the influence matrix, after one more step with this damping."""
        left = unfitted / (1 + self.eigenvalues / np.asarray(damping)[..., None])
        return (1 - left) @ self.counts


def sample_spectrum(
    problem: Problem, point: Point, metric: Metric, damping: float, seed: int
) -> Spectrum:
    """Stochastic Lanczos quadrature, accurate for eigenvalues down to `damping`.

    The probe is the residual with random signs, so it has the noise's own size in each reading.
    """
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], problem.data.size)
    probe = Krylov(problem, point, metric, right_side=signs * point.residual)
    probe.resolve(lambda: damping)
    shares = probe.gradient**2 / probe.eigenvalues / (probe.residual_norm**2 or 1.0)
    return Spectrum(probe.eigenvalues, problem.data.size * shares)
