"""The linear step: (A*A + damping) s = A*r for every damping at once, from a spectrum of A*A."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.metrics import Metric
from inlm_fem.engine.problem import Point

# A bound on the relative error of an iterative step: the CG residual over the damping, over the
# step's length. It can be wide, since the next step corrects this one.
STEP_ERROR = 0.7


@dataclass(frozen=True)
class Spectrum:
    """The residual r and the linearised data r + A (x - x0), along the eigenvectors of A A*."""

    size: int  # of the data
    eigenvalues: Array
    residual: Array
    explained: Array  # A (x - x0)
    rest: float  # the squared norm of the data outside these eigenvectors
    counts: Array  # the number of eigenvalues that each one stands for

    @property
    def data(self) -> Array:
        return self.residual + self.explained

    def after(self, damping: float) -> "Spectrum":
        """As a step with this damping would leave it, if the model were linear."""
        moved = self.residual * self.eigenvalues / (self.eigenvalues + damping)
        return replace(self, residual=self.residual - moved, explained=self.explained + moved)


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

    def resolve(self, choose_damping: Callable[[], float]) -> float:
        """Make the step accurate for the damping that is chosen, and return that damping."""
        return choose_damping()

    def spectrum(self, start: Array, damping: float) -> Spectrum:
        """For a stopping rule; accurate for filters that damp at least so much."""
        raise NotImplementedError

    def learn(self, damping: float, trial: Point | None, *, accepted: bool) -> None:  # noqa: B027
        """Take note of where the step with this damping led."""

    def kept_share(self, damping: float) -> float:
        """The share of the step's length that lies along the directions of earlier steps."""
        return 0.0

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
