"""Priors as the inner product of X: the steps of the iteration are as smooth as the prior."""

import math
from typing import Any

import numpy as np

from inlm_fem.engine.errors import InputError
from inlm_fem.engine.metrics import DiagonalMetric
from inlm_fem.pde.space import ParameterSpace

KINDS = ("l2", "h1", "matern", "edges")
# Default lengths, as shares of the domain's size.
DEFAULT_LENGTH = {"h1": 0.25, "matern": 0.5}


class SobolevPrior:
    """|v|^2 = integral of v (1 - scale^2 Laplacian)^power v, with no flux through the boundary."""

    def __init__(self, space: ParameterSpace, scale: float, power: int, factor: float = 1) -> None:
        self._space, self._scale, self._power, self._factor = space, scale, power, factor
        self._solve = space.shifted_solver(scale)
        self._matrix: Any = None

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            self._matrix = self._space.mass() + self._scale**2 * self._space.stiffness()
        for _ in range(self._power - 1):
            vectors = ((self._matrix @ vectors).T / self._space.volumes).T
        return self._factor * (self._matrix @ vectors)

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        for _ in range(self._power - 1):
            vectors = (self._solve(vectors).T * self._space.volumes).T
        return self._solve(vectors) / self._factor


def domain_size(space: ParameterSpace) -> float:
    """The side of the square or cube that has the domain's area or volume."""
    return float(space.volumes.sum() ** (1 / space.points.shape[1]))


def default_kind(space: ParameterSpace) -> str:
    return "l2" if space.kind == "regions" else "matern"


def build_prior(
    space: ParameterSpace,
    kind: str | None = None,
    length: float | None = None,
    std: float | None = None,
) -> Any:
    """The metric on X. For `matern` it is the precision of a field with this length and std."""
    kind = kind or default_kind(space)
    if kind not in KINDS:
        raise InputError(f"prior.kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if kind == "l2" or space.kind == "regions":
        return DiagonalMetric(space.volumes)
    if kind == "edges":
        from inlm_fem.pde.edges import edges_prior

        return edges_prior(space, length, std)
    length = length or DEFAULT_LENGTH[kind] * domain_size(space)
    if kind == "h1":
        return SobolevPrior(space, length, 1)
    dimension = space.points.shape[1]
    smoothness = 2 - dimension / 2
    scale = length / math.sqrt(8 * smoothness)
    variance = math.gamma(smoothness) / (4 * math.pi * scale**2) ** (dimension / 2)
    return SobolevPrior(space, scale, 2, variance / (std or 1.0) ** 2)
