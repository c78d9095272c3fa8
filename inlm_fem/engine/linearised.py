"""The linear step: (A*A + damping) s = A*r for every damping at once, from a spectrum of A*A."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.metrics import Metric


class Linearised(ABC):
    """Eigenvalues of A*A on a subspace of X, and A*r in the basis of their eigenvectors.

    The methods that take `damping` also take an array of dampings.
    """

    eigenvalues: Array
    gradient: Array
    metric: Metric
    mobility: Array | None  # how freely the bounds let each unknown move
    residual_norm: float
    cg_steps = 0
    # Whether the spectrum is all of A*A's, with its multiplicities.
    complete = True
    # Whether the step draws on earlier steps itself, which leaves inertia nothing to add.
    looks_back = False

    @abstractmethod
    def step(self, damping: float) -> Array: ...

    def resolve(self, choose_damping: Callable[[], float], misfit_error: float = np.inf) -> float:
        """Make the step accurate for the damping that is chosen, and return that damping."""
        return choose_damping()

    @property
    def operator_norm_squared(self) -> float:
        return float(self.eigenvalues.max(initial=0.0))

    def coefficients(self, damping: Any) -> Array:
        return self.gradient / (self.eigenvalues + np.asarray(damping)[..., None])

    def step_norm(self, damping: Any) -> Any:
        return np.sqrt((self.coefficients(damping) ** 2).sum(axis=-1))

    def gain(self, damping: Any) -> Any:
        """|r|^2 - |r - A s|^2, free of cancellation."""
        weights = self.eigenvalues + 2 * np.asarray(damping)[..., None]
        return (weights * self.coefficients(damping) ** 2).sum(axis=-1)

    def misfit(self, damping: Any) -> Any:
        """|r - A s|^2."""
        return np.maximum(self.residual_norm**2 - self.gain(damping), 0.0)
