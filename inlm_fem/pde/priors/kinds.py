"""Priors as the inner product of X: the steps of the iteration are as smooth as the prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.engine.metrics import DiagonalMetric, Metric
from inlm_fem.fem.space import FieldSpace
from inlm_fem.support.errors import InputError

KINDS = ("l2", "h1", "matern", "edges")
# The lengths of local anomalies and of broad trends, as shares of the domain's size.
LENGTHS = {"h1": (0.1, 0.4), "matern": (0.22, 0.6)}
EDGES_LENGTH = 0.5


@dataclass(frozen=True, eq=False)
class SmoothPrior:
    """|v|^2 = integral of w (1 - scale^2 Laplacian)^power w, with w = v / amplitude.

    The power is 1 for `h1` and 2 for `matern`. `leak` sets the flux through the boundary.
    """

    space: FieldSpace
    length: float
    scale: float
    power: int
    leak: float
    smooth: Callable[[np.ndarray], np.ndarray]  # the inverse of 1 - scale^2 Laplacian
    amplitude: float | np.ndarray = 1.0
    shape: str = "given"  # or the name of the shape that the data chose

    def stationary(self) -> "SmoothPrior":
        """The same prior without any fading at the walls."""
        return replace(self, amplitude=float(np.max(self.amplitude)))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self.space.shifted(self.scale, self.leak)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        vectors = self._matrix @ _scaled(vectors, 1 / self.amplitude)
        if self.power == 2:
            vectors = self._matrix @ _scaled(vectors, 1 / self.space.volumes)
        return _scaled(vectors, 1 / self.amplitude)

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        vectors = self.smooth(_scaled(vectors, self.amplitude))
        if self.power == 2:
            vectors = self.smooth(_scaled(vectors, self.space.volumes))
        return _scaled(vectors, self.amplitude)

    def covariances(self, functionals: np.ndarray) -> np.ndarray:
        """F^T solve(F) for the columns of F, with one smoothing where `solve` needs two."""
        if isinstance(self.amplitude, np.ndarray):
            functionals, factor = _scaled(functionals, self.amplitude), 1.0
        else:  # A number can wait for the small result.
            factor = self.amplitude**2
        smoothed = self.smooth(functionals)
        if self.power == 1:
            return factor * (functionals.T @ smoothed)
        smoothed *= np.sqrt(self.space.volumes)[:, None]
        return factor * (smoothed.T @ smoothed)


def _scaled(vectors: np.ndarray, factors: float | np.ndarray) -> np.ndarray:
    return (vectors.T * factors).T


def domain_size(space: FieldSpace) -> float:
    """The side of the square or cube that has the domain's area or volume."""
    return float(space.volumes.sum() ** (1 / space.dimension))


def default_kind(space: FieldSpace) -> str:
    return "l2" if space.kind == "regions" else "matern"


def smooth_prior(
    space: FieldSpace, kind: str, length: float, std: float | None, *, mirrored: bool = False
) -> SmoothPrior:
    """For `matern`, the precision of a field with this correlation length and std.

    A `mirrored` field meets the boundary level, which suits trends but raises its variance there.
    """
    if kind == "h1":
        return SmoothPrior(space, length, length, 1, 0, space.shifted_solver(length))
    dimension = space.dimension
    smoothness = 2 - dimension / 2
    scale = length / math.sqrt(8 * smoothness)
    variance = math.gamma(smoothness) / (4 * math.pi * scale**2) ** (dimension / 2)
    amplitude = (std or 1.0) / math.sqrt(variance)
    # This Robin coefficient keeps the variance nearly even up to the walls.
    leak = 0 if mirrored else scale / 1.42
    return SmoothPrior(space, length, scale, 2, leak, space.shifted_solver(scale, leak), amplitude)


def build_prior(
    space: FieldSpace,
    kind: str | None = None,
    length: float | list[float] | None = None,
    std: float | None = None,
) -> Metric:
    """The metric on X, from the domain alone."""
    assert not isinstance(length, list)  # see anisotropy.py
    kind = kind or default_kind(space)
    if kind not in KINDS:
        raise InputError(f"prior.kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if kind == "l2" or space.kind == "regions":
        return DiagonalMetric(space.volumes)
    if kind == "edges":
        from inlm_fem.pde.priors.edges import EdgesPrior

        return EdgesPrior(space, length or EDGES_LENGTH * domain_size(space))
    return smooth_prior(space, kind, length or LENGTHS[kind][1] * domain_size(space), std)
