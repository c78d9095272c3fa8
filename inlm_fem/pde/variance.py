"""The diagonal of a covariance C, or of C - W W^T, from a few hundred products with C.

Some exact columns, at evenly spread *pivots*, give the part of the variance that the values at
the pivots explain. What is left is correlated only over the distance between pivots. So one
product with random signs on many points far from each other, a *colour*, gives it at all of them.
Both steps are done after subtracting W W^T: the error stays small beside the difference, even
where data have removed nearly all of the prior's variance. Pivots and colours are doubled until the
result agrees with exact values at a few random points.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from inlm_fem.engine.metrics import DiagonalMetric, Metric
from inlm_fem.meshes.geometry import blocks

_MAX_POINTS = 2**15
"""On a larger mesh the variance is found at this many points, and interpolated between them."""
_EXACT_POINTS = 600
_CHECKED_POINTS = 32
_GOAL = 0.005
_MAX_BITS = 18
"""Pivots times colours is at most 2 to this power."""
_BLOCK_ENTRIES = 2**22


class Variances:
    """For the first `len(points)` of the `size` entries that `metric.solve` acts on."""

    error = 0.0
    """The last result's relative error in the standard deviation, at some exactly known points."""

    def __init__(self, metric: Metric, size: int, points: np.ndarray) -> None:
        self._metric, self._size, self._points = metric, size, points
        self._random = np.random.default_rng(0)
        self._sketch: _Sketch | None = None
        self._checked = self._chosen = np.arange(len(points))
        if isinstance(metric, DiagonalMetric):
            self._exact = 1 / metric.weights[self._checked]
            return
        if len(points) > _MAX_POINTS:
            self._chosen = _central(points, _halvings(points, _MAX_POINTS.bit_length() - 1))
        if len(points) > _EXACT_POINTS:
            self._checked = self._random.choice(len(points), _CHECKED_POINTS, replace=False)
            self._sketch = self._new_sketch(len(self._chosen).bit_length())
        units = sparse.csc_array(sparse.identity(len(self._checked)))
        self._exact = self._products(self._checked, units).diagonal()

    def __call__(self, downdate: np.ndarray | None = None) -> np.ndarray:
        """The diagonal of C - downdate downdate^T."""
        downdate = np.zeros((self._size, 0)) if downdate is None else downdate
        exact = np.maximum(self._exact - _squares(downdate[self._checked]), 1e-16 * self._exact)
        while self._sketch:
            estimate = self._spread(self._sketch.diagonal(downdate[self._chosen]))
            self.error = float(
                np.sqrt(np.mean((np.sqrt(estimate[self._checked] / exact) - 1) ** 2))
            )
            if self.error <= _GOAL or self._sketch.bits + 2 > _MAX_BITS:
                return estimate
            self._sketch = self._new_sketch(self._sketch.bits + 2)
        return exact

    def _new_sketch(self, bits: int) -> "_Sketch":
        products = partial(self._products, self._chosen)
        return _Sketch(products, self._points[self._chosen], bits, self._random)

    def _products(self, rows: np.ndarray, vectors: sparse.csc_array) -> np.ndarray:
        """C[rows][:, rows] @ vectors."""
        result = np.empty(vectors.shape)
        for block in blocks(vectors.shape[1], min(max(_BLOCK_ENTRIES // self._size, 1), 64)):
            part = vectors[:, block].tocoo()
            whole = np.zeros((self._size, part.shape[1]))
            whole[rows[part.row], part.col] = part.data
            result[:, block] = self._metric.solve(whole)[rows]
        return result

    def _spread(self, values: np.ndarray) -> np.ndarray:
        if len(values) == len(self._points):
            return values
        near, weights = self._neighbours
        return (weights * values[near]).sum(axis=1)

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Chosen points near each point, with weights that fall to 0 at the farthest."""
        from scipy.spatial import cKDTree

        tree = cKDTree(self._points[self._chosen])
        distances, near = tree.query(self._points, k=2 * self._points.shape[1] + 1)
        weights = 1 / (distances / distances[:, -1:] + 1e-9) - 0.99
        return near, weights / weights.sum(axis=1, keepdims=True)


class _Sketch:
    """Products of C with pivots and colours, whose numbers multiply to about 2^bits."""

    def __init__(
        self,
        products: Callable[[sparse.csc_array], np.ndarray],
        points: np.ndarray,
        bits: int,
        random: np.random.Generator,
    ) -> None:
        self.bits, every = bits, np.arange(len(points))
        depth, pivot_bits = len(points).bit_length(), bits // 2
        paths = _halvings(points, depth)
        self._pivots = _central(points, paths >> depth - pivot_bits)
        self._columns = products(sparse.csc_array(sparse.identity(len(points)))[:, self._pivots])
        # Points of one colour have the same place in different parts.
        self._colours = np.unique(paths % 2 ** (bits - pivot_bits + 1), return_inverse=True)[1]
        self._signs = random.choice([-1.0, 1.0], len(points))
        self._probes = sparse.csc_array((self._signs, (every, self._colours)))
        self._probed = self._signs * products(self._probes)[every, self._colours]

    def diagonal(self, downdate: np.ndarray) -> np.ndarray:
        columns = self._columns - downdate @ downdate[self._pivots].T
        square = columns[self._pivots]
        values, vectors = linalg.eigh(square, driver="evd")
        # The lack of symmetry shows how exact the products are.
        kept = values > max(1e-12 * values[-1], np.linalg.norm(square - square.T))
        explained = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        rest = self._probed - self._probe(downdate) - self._probe(explained)
        return _squares(explained) + np.maximum(rest, 0)

    def _probe(self, factor: np.ndarray) -> np.ndarray:
        """What the colours make of the diagonal of factor factor^T."""
        return self._signs * np.einsum("ij,ij->i", factor, (self._probes.T @ factor)[self._colours])


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _halvings(points: np.ndarray, depth: int) -> np.ndarray:
    """Each point's part after `depth` cuts at the median, with one bit for each cut."""
    order, parts = np.arange(len(points)), np.zeros(len(points), dtype=np.int64)
    ranks = np.argsort(np.argsort(points, axis=0, kind="stable"), axis=0)
    for _ in range(depth):
        starts = np.flatnonzero(np.diff(parts, prepend=-1))
        sizes = np.diff(starts, append=len(points))
        inside = points[order]
        extents = np.maximum.reduceat(inside, starts) - np.minimum.reduceat(inside, starts)
        # Favour one axis a little, so that parts of like shape are cut alike.
        axes = (extents * 1.25 ** -np.arange(points.shape[1])).argmax(axis=1)
        order = order[np.argsort(parts * len(points) + ranks[order, axes.repeat(sizes)])]
        parts = 2 * parts + (np.arange(len(points)) >= (starts + (sizes + 1) // 2).repeat(sizes))
    paths = np.empty_like(parts)
    paths[order] = parts
    return paths


def _central(points: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The point nearest to the middle of each part."""
    middles = (
        np.column_stack([np.bincount(parts, x) for x in points.T]) / np.bincount(parts)[:, None]
    )
    order = np.lexsort((np.square(points - middles[parts]).sum(axis=1), parts))
    return order[np.diff(parts[order], prepend=-1) > 0]


def typical_std(variances: Variances, volumes: np.ndarray) -> float:
    """The root mean square, over the domain, of the pointwise standard deviation."""
    return float(np.sqrt(np.average(variances(), weights=volumes)))
