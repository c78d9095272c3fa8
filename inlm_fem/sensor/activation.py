"""Activation functions, each with the derivative that training uses."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array


@dataclass(frozen=True)
class Saturating:
    """The paper's sigma: the identity between -knee and knee, and of slope `slope` outside.

    With its right derivative it meets the tangential cone condition for eta = (1 - slope) / slope.
    """

    slope: float = 2 / 3
    knee: float = 8.0

    def __call__(self, t: Array) -> Array:
        inside = np.clip(t, -self.knee, self.knee)
        return inside + self.slope * (t - inside)

    def derivative(self, value: Array) -> Array:
        """The right derivative at the t with sigma(t) = value; sigma leaves the knees in place."""
        return np.where((-self.knee <= value) & (value < self.knee), 1.0, self.slope)


@dataclass(frozen=True)
class Tanh:
    def __call__(self, t: Array) -> Array:
        return np.tanh(t)

    def derivative(self, value: Array) -> Array:
        return 1 - value * value


@dataclass(frozen=True)
class Identity:
    def __call__(self, t: Array) -> Array:
        return t

    def derivative(self, value: Array) -> Array:
        return np.ones_like(value)


Activation = Saturating | Tanh | Identity

# Hidden units see inputs of unit spread, which would never reach a knee at 8. Moving the knee
# only rescales the weights: sigma_8(t) = 8 sigma_1(t / 8).
HIDDEN_ACTIVATIONS: dict[str, Activation] = {"tanh": Tanh(), "paper": Saturating(knee=1.0)}
