"""The prior `edges`: a metric that gives way wherever an iterate x is steep.

    |v|^2 = integral of v^2 + length^2 w |grad v|^2,     w ~ 1 / (|grad x|^2 + threshold^2).

This is the reweighting that minimises total variation, with the weight squared, so that a high
jump costs little more than a low one and keeps its height. The threshold is a share of the mean
slope, and w has the mean 1, so neither units nor the mesh matter.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inlm_fem.engine.state import Result
from inlm_fem.fem.assembly import diffusion_term
from inlm_fem.fem.solvers.linear import PRIOR_TOLERANCE, Solver
from inlm_fem.fem.space import CellSpace, ParameterSpace

_THRESHOLD = 0.7
_LEAST_WEIGHT = 1e-6


class EdgesPrior:
    """Without an iterate, or at a constant one, it is the prior `h1`."""

    def __init__(self, space: ParameterSpace, length: float) -> None:
        self._space, self._length = space, length
        self._slopes = _CellSlopes(space) if isinstance(space, CellSpace) else _NodeSlopes(space)
        self._factory = space.solver_factory()

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return self._plain.apply(vectors)

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return self._plain.solve(vectors)

    def adapt(self, x: np.ndarray) -> "_Weighted":
        if np.ptp(x) <= 1e-12 * np.abs(x).max():
            return self._plain
        volumes = self._space.mesh.cell_volumes
        slopes = np.sqrt(self._slopes.squares((x - x.min()) / np.ptp(x)))
        threshold = _THRESHOLD * np.average(slopes, weights=volumes)
        weights = _LEAST_WEIGHT + 1 / (1 + (slopes / threshold) ** 2)
        return self._weighted(weights / np.average(weights, weights=volumes))

    @cached_property
    def _plain(self) -> "_Weighted":
        return self._weighted(np.ones(len(self._space.mesh.cells)))

    def _weighted(self, weights: np.ndarray) -> "_Weighted":
        matrix = self._slopes.stiffness(self._length**2 * weights)
        matrix.setdiag(matrix.diagonal() + self._space.volumes)
        return _Weighted(matrix, self._factory)


def sharpened(prior: Any, x0: np.ndarray, run: Callable[[Any], Result], pilots: int) -> Any:
    """The metric after some pilot runs from x0, each weighted by the result of the one before.

    Within one run, the blur of the early steps stays wherever the data do not object to it.
    Starting again with the edges known leaves it out. With no pilots, or with a prior that does
    not adapt, this is the prior itself.
    """
    if not pilots or not hasattr(prior, "adapt"):
        return prior
    metric = prior.adapt(x0)
    for _ in range(pilots):
        result = run(metric)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        metric = prior.adapt(result.x)
    return metric


class _Weighted:
    def __init__(
        self, matrix: sparse.csr_array, factory: Callable[[sparse.csr_array], Solver]
    ) -> None:
        self._matrix, self._solver = matrix, factory(matrix)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return self._matrix @ vectors

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return self._solver.solve(vectors, PRIOR_TOLERANCE)


class _NodeSlopes:
    """For values on the corners of a mesh's cells; the grid's points are such corners too."""

    def __init__(self, space: ParameterSpace) -> None:
        self._term = diffusion_term(space.elements(1), varying=False)

    def squares(self, x: np.ndarray) -> np.ndarray:
        """The mean of |grad x|^2 in each cell."""
        term = self._term
        gradients = np.tensordot(x[term.elements.dofs], term.shapes, axes=1)
        energies = np.einsum("cqa,cqab,cqb->cq", gradients, term.metric, gradients) @ term.weights
        return np.maximum(energies, 0) / term.elements.mesh.cell_volumes

    def stiffness(self, weights: np.ndarray) -> sparse.csr_array:
        return self._term.matrix(weights[:, None])


class _CellSlopes:
    """For values in cells, by the jumps between neighbours."""

    def __init__(self, space: CellSpace) -> None:
        self._volumes, (self._pairs, sizes) = space.volumes, space.neighbours
        first, second = space.points[self._pairs.T]
        self._couplings = sizes / np.linalg.norm(first - second, axis=1)

    def squares(self, x: np.ndarray) -> np.ndarray:
        energies = self._couplings * np.diff(x[self._pairs])[:, 0] ** 2
        return np.bincount(self._pairs.ravel(), energies.repeat(2), len(x)) / 2 / self._volumes

    def stiffness(self, weights: np.ndarray) -> sparse.csr_array:
        links = self._couplings * weights[self._pairs].mean(axis=1)
        cells = np.arange(len(weights))
        entries = np.r_[np.outer(links, [1, 1, -1, -1]).ravel(), np.zeros(len(cells))]
        rows, columns = (
            np.r_[self._pairs[:, k].ravel(), cells] for k in ([0, 1, 0, 1], [0, 1, 1, 0])
        )
        return sparse.csr_array((entries, (rows, columns)))
