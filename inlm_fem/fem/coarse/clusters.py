"""Gather the vertices of a mesh around evenly spread seeds.

A cluster grows along the mesh's edges, so it never crosses a slit or a hole. Corners get their
seeds first, then edges, then walls, then the inside, and no vertex joins a seed of lower rank.
"""

import numpy as np
from scipy import sparse

from inlm_fem.fem.coarse.outlines import Outlines

# A round wall gets a seed wherever it has turned by about 20 degrees.
_LEAST_LIKENESS = 0.88
# Seeds are drawn from about so many vertices in each cluster.
_CANDIDATES = 12


class Clusters:
    """`owners` holds each vertex's seed, which lies within its entry of `radii`.

    `graph` has an entry for each edge, and `spacings` is the distance between the vertices.
    """

    def __init__(
        self,
        points: np.ndarray,
        graph: sparse.csr_array,
        outlines: Outlines,
        spacings: np.ndarray,
        radii: np.ndarray,
    ) -> None:
        self._points, self._graph, self._outlines, self._radii = points, graph, outlines, radii
        self._squares = radii**2  # of the distance from the seed
        self.owners = np.full(len(points), -1, dtype=np.int32)
        random, dimension = np.random.default_rng(0), points.shape[1]
        for rank in range(dimension, -1, -1):
            free = np.flatnonzero((outlines.ranks == rank) & (self.owners < 0))
            shares = _CANDIDATES * (spacings[free] / radii[free]) ** (dimension - rank)
            candidates = free[random.random(len(free)) < shares]
            while len(free):
                self._grow(self._apart(candidates if len(candidates) else free))
                candidates = free = free[self.owners[free] < 0]

    def _apart(self, candidates: np.ndarray) -> np.ndarray:
        """Some of them, none within the radius of an earlier one. A sweep packs them tightly."""
        from scipy.spatial import KDTree

        candidates = candidates[np.lexsort(self._points[candidates].T)]
        points, radii = self._points[candidates], self._radii[candidates]
        tree, is_free, chosen = KDTree(points), np.ones(len(points), dtype=bool), []
        for index in range(len(points)):
            if is_free[index]:
                chosen.append(index)
                is_free[tree.query_ball_point(points[index], radii[index])] = False
        return candidates[chosen]

    def _grow(self, seeds: np.ndarray) -> None:
        """Each vertex of the front offers its seed to its neighbours, which take the nearest."""
        owners, squares, front = self.owners, self._squares, seeds
        owners[seeds], squares[seeds] = seeds, 0
        while len(front):
            edges = self._graph[front]
            sources, targets = front.repeat(np.diff(edges.indptr)), edges.indices
            offers = owners[sources]
            kept = np.flatnonzero(owners[targets] != offers)
            sources, targets, offers = sources[kept], targets[kept], offers[kept]
            arms = self._points.take(targets, axis=0) - self._points.take(offers, axis=0)
            distances = np.einsum("ij,ij->i", arms, arms)
            distances[self._barred(sources, targets, offers)] = np.inf
            kept = np.flatnonzero(distances < squares[targets])
            targets, offers, distances = targets[kept], offers[kept], distances[kept]
            np.minimum.at(squares, targets, distances)
            kept = distances == squares[targets]
            owners[targets[kept]] = offers[kept]
            front = np.sort(targets[kept])
            front = front[np.diff(front, prepend=-1) > 0]

    def _barred(self, sources: np.ndarray, targets: np.ndarray, offers: np.ndarray) -> np.ndarray:
        """The offers that would pull a wall inwards, or round a bend."""
        ranks = self._outlines.ranks
        on_wall = np.flatnonzero(ranks[targets])
        sources, targets, offers = sources[on_wall], targets[on_wall], offers[on_wall]
        is_bent = self._outlines.likeness(targets, offers) < _LEAST_LIKENESS
        is_bent &= ranks[targets] == ranks[offers]
        return on_wall[is_bent | (ranks[sources] < ranks[targets])]
