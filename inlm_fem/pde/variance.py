"""The diagonal of a covariance C, or of C - W W^T, from a few hundred products with C.

Some exact columns, at evenly spread *pivots*, give the part of the variance that the values at
the pivots explain. What is left is correlated only over the distance between pivots. So one
product with random signs on many points far from each other, a *colour*, gives it at all of them.
Both steps are done after subtracting W W^T: the error stays small beside the difference, even
where data have removed nearly all of the prior's variance.
"""

import numpy as np
from scipy import linalg, sparse

from inlm_fem.engine.metrics import DiagonalMetric, Metric
from inlm_fem.pde.geometry import blocks

MAX_POINTS = 2**15
"""On a larger mesh the variance is found at this many points, and interpolated between them."""
_EXACT_POINTS = 600
_PIVOTS_BETWEEN = 8
"""How many pivots there are for each point of one colour."""
_BLOCK_ENTRIES = 2**22


class Variances:
    """For the first `len(points)` of the `size` entries that `metric.solve` acts on."""

    def __init__(self, metric: Metric, size: int, points: np.ndarray, seed: int = 0) -> None:
        self._metric, self._size, self._points = metric, size, points
        self._known: np.ndarray | None = None
        self._chosen = np.arange(len(points))
        if isinstance(metric, DiagonalMetric):
            self._known = 1 / metric.weights[self._chosen]
        elif len(points) <= _EXACT_POINTS:
            self._known = self._products(sparse.eye_array(len(points), format="csc")).diagonal()
        else:
            self._sample(np.random.default_rng(seed))

    @property
    def is_interpolated(self) -> bool:
        return len(self._chosen) < len(self._points)

    def __call__(self, downdate: np.ndarray | None = None) -> np.ndarray:
        """The diagonal of C - downdate downdate^T."""
        rows = np.zeros((len(self._chosen), 0)) if downdate is None else downdate[self._chosen]
        if self._known is not None:
            return np.maximum(self._known - np.einsum("ij,ij->i", rows, rows), 0)
        columns = self._columns - rows @ rows[self._pivots].T
        values, vectors = linalg.eigh(columns[self._pivots], driver="evd")
        kept = values > 1e-12 * values[-1]
        explained = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        rest = self._probed - self._probe(rows) - self._probe(explained)
        return self._spread(np.einsum("ij,ij->i", explained, explained) + np.maximum(rest, 0))

    def _sample(self, random: np.random.Generator) -> None:
        if len(self._points) > MAX_POINTS:
            leaves = _halvings(self._points, MAX_POINTS.bit_length() - 1)
            self._chosen = _central(self._points, leaves)
        points = self._points[self._chosen]
        count = len(points)
        depth = int(np.log2(count))
        bits = depth + int(np.log2(_PIVOTS_BETWEEN))
        pivot_bits = bits // 2
        paths = _halvings(points, depth + 1)
        self._pivots = _central(points, paths >> depth + 1 - pivot_bits)
        self._columns = self._products(sparse.eye_array(count, format="csc")[:, self._pivots])
        # Points of one colour have the same place in different parts.
        self._colours = np.unique(paths % 2 ** (bits - pivot_bits + 1), return_inverse=True)[1]
        self._signs = random.choice([-1.0, 1.0], count)
        self._probes = sparse.csc_array((self._signs, (np.arange(count), self._colours)))
        self._probed = self._signs * self._products(self._probes)[np.arange(count), self._colours]

    def _products(self, columns: sparse.csc_array) -> np.ndarray:
        """C times vectors that live on the chosen points, at the chosen points."""
        result = np.empty(columns.shape)
        for block in blocks(columns.shape[1], min(max(_BLOCK_ENTRIES // self._size, 1), 64)):
            part = columns[:, block].tocoo()
            vectors = np.zeros((self._size, part.shape[1]))
            vectors[self._chosen[part.row], part.col] = part.data
            result[:, block] = self._metric.solve(vectors)[self._chosen]
        return result

    def _probe(self, factor: np.ndarray) -> np.ndarray:
        """What the colours make of the diagonal of factor factor^T."""
        return self._signs * np.einsum("ij,ij->i", factor, (self._probes.T @ factor)[self._colours])

    def _spread(self, values: np.ndarray) -> np.ndarray:
        if not self.is_interpolated:
            return values
        from scipy.spatial import cKDTree

        tree = cKDTree(self._points[self._chosen])
        distances, near = tree.query(self._points, k=2 * self._points.shape[1])
        weights = (distances[:, -1:] / (distances + 1e-9 * distances[:, -1:])) ** 2 - 0.99
        return (weights * values[near]).sum(axis=1) / weights.sum(axis=1)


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
