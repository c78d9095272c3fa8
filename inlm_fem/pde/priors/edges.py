"""The prior `edges`: a metric that gives way wherever an iterate x is steep.

    |v|^2 = integral of v^2 + length^2 w |grad v|^2,     w ~ 1 / (|grad x|^2 + threshold^2).

This is the reweighting that minimises total variation, with the weight squared, so that a high
jump costs little more than a low one and keeps its height. The threshold is a share of the mean
slope, and w has the mean 1, so neither units nor the mesh matter.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.engine.metrics import AdaptiveMetric, Metric
from inlm_fem.engine.state import Result
from inlm_fem.fem.assembly import assemblers_of
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.solvers.linear import PRIOR_TOLERANCE, LinearSolver
from inlm_fem.fem.space import FieldSpace, MeshSpace, stiffness_form

_THRESHOLD = 0.7
_LEAST_WEIGHT = 1e-6


class EdgesPrior:
    """Without an iterate, or at a constant one, it is the prior `h1`."""

    def __init__(self, space: FieldSpace, length: float) -> None:
        self._space, self._length = space, length
        self._slopes: _NodeSlopes | _LinkSlopes = (
            _NodeSlopes(space)
            if isinstance(space, MeshSpace) and not space.is_cellwise
            else _LinkSlopes(space)
        )
        self._factory = space.solver_factory()

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return self._plain.apply(vectors)

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return self._plain.solve(vectors)

    def adapt(self, x: np.ndarray) -> "_Weighted":
        if np.ptp(x) <= 1e-12 * np.abs(x).max():
            return self._plain
        volumes = self._slopes.volumes
        slopes = np.sqrt(self._slopes.squares((x - x.min()) / np.ptp(x)))
        threshold = _THRESHOLD * np.average(slopes, weights=volumes)
        weights = _LEAST_WEIGHT + 1 / (1 + (slopes / threshold) ** 2)
        return self._weighted(weights / np.average(weights, weights=volumes))

    @cached_property
    def _plain(self) -> "_Weighted":
        return self._weighted(np.ones(len(self._slopes.volumes)))

    def _weighted(self, weights: np.ndarray) -> "_Weighted":
        matrix = self._slopes.stiffness(self._length**2 * weights)
        matrix.setdiag(matrix.diagonal() + self._space.volumes)
        return _Weighted(matrix, self._factory)


def sharpened(
    prior: AdaptiveMetric, x0: np.ndarray, run: Callable[[Metric], Result], pilots: int
) -> Metric:
    """The metric after some pilot runs from x0, each weighted by the result of the one before.

    Within one run, the blur of the early steps stays wherever the data do not object to it.
    Starting again with the edges known leaves it out.
    """
    metric = prior.adapt(x0)
    for _ in range(pilots):
        result = run(metric)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        metric = prior.adapt(result.x)
    return metric


class _Weighted:
    def __init__(
        self, matrix: sparse.csr_array, factory: Callable[[sparse.csr_array], LinearSolver]
    ) -> None:
        self._matrix, self._solver = matrix, factory(matrix)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return self._matrix @ vectors

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        return self._solver.solve(vectors, PRIOR_TOLERANCE)


class _NodeSlopes:
    """For values on the corners of a mesh's cells; the grid's points are such corners too."""

    def __init__(self, space: MeshSpace) -> None:
        self.volumes, integral = space.mesh.cell_volumes, Integral(stiffness_form)
        (self._assembler,) = assemblers_of(space.elements(1), integral, is_cellwise=True)

    def squares(self, x: np.ndarray) -> np.ndarray:
        """The mean of |grad x|^2 in each cell."""
        return np.maximum(self._assembler.energies(x), 0) / self.volumes

    def stiffness(self, weights: np.ndarray) -> sparse.csr_array:
        return self._assembler.matrix(weights)


class _LinkSlopes:
    """For any other values, by the jumps between neighbours."""

    def __init__(self, space: FieldSpace) -> None:
        self.volumes, (self._pairs, self._couplings) = space.volumes, space.neighbours

    def squares(self, x: np.ndarray) -> np.ndarray:
        energies = self._couplings * np.diff(x[self._pairs])[:, 0] ** 2
        return np.bincount(self._pairs.ravel(), energies.repeat(2), len(x)) / 2 / self.volumes

    def stiffness(self, weights: np.ndarray) -> sparse.csr_array:
        links = self._couplings * weights[self._pairs].mean(axis=1)
        cells = np.arange(len(weights))
        entries = np.r_[np.outer(links, [1, 1, -1, -1]).ravel(), np.zeros(len(cells))]
        rows, columns = (
            np.r_[self._pairs[:, k].ravel(), cells] for k in ([0, 1, 0, 1], [0, 1, 1, 0])
        )
        return sparse.csr_array((entries, (rows, columns)))
