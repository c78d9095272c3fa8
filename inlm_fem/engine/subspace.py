"""Directions V in X, and a model W of their images under the Jacobian.

V is orthonormal in the metric of X. W = U B, where U is orthonormal in Y and B is small. Every
correction of W then changes B alone, and the long vectors are written once. So the states of a
run share them, and keeping a state costs no copy.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.jacobian import finite_length
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.metrics import Metric, norm
from inlm_fem.engine.problem import Problem

MOST_BYTES = 7e8
_FEWEST, _MOST = 24, 240
# Of a vector's length: a smaller part outside the basis is rounding.
_NEW = 1e-12


def _no_rows() -> Array:
    return np.empty((0, 0))


@dataclass
class Kept:
    """All that one step leaves to the next."""

    vectors: Array = field(default_factory=_no_rows)  # V, one direction a row
    duals: Array = field(default_factory=_no_rows)  # M V
    images: Array = field(default_factory=_no_rows)  # U
    matrix: Array = field(default_factory=_no_rows)  # B
    travelled: Array | None = None  # x - x0 in V, if V holds it
    probe: Array | None = None  # random signs in U, for counting eigenvalues
    unprobed: int = 0  # the size of U before the probe
    probed_to: float = np.inf  # the least damping for which V resolves the probe


class _Rows:
    """Room for vectors. Rows that have been handed out are never written again."""

    def __init__(self, length: int, capacity: int, dtype: type) -> None:
        self._shape, self._dtype = (capacity, length), dtype
        self._room = _no_rows()

    def appended(self, rows: Array, vector: Array, divisor: float) -> Array:
        count = len(rows)
        if rows.base is not self._room or count == len(self._room):
            self._new_room(count)[:] = rows.reshape(count, self._shape[1])
        np.divide(vector, divisor, out=self._room[count], casting="same_kind")
        return self._room[: count + 1]

    def mixed(self, mixing: Array, rows: Array) -> Array:
        return np.matmul(mixing.astype(rows.dtype), rows, out=self._new_room(len(mixing)))

    def _new_room(self, count: int) -> Array:
        self._room = np.empty((max(self._shape[0], count + 16), self._shape[1]), self._dtype)
        return self._room[:count]


def along(rows: Array, vector: Array) -> Array:
    """rows @ vector, without a copy of the rows in double precision."""
    return np.asarray(rows @ vector.astype(rows.dtype, copy=False), dtype=float)


def combined(weights: Array, rows: Array) -> Array:
    return along(rows.T, weights)


def padded(coordinates: Array, size: int) -> Array:
    """The same vector, in a basis that has grown since."""
    longer = np.zeros(size)
    longer[: coordinates.size] = coordinates
    return longer


class Subspace:
    def __init__(self, problem: Problem, memory: Memory) -> None:
        self.kept, self._y_metric = memory.keep("directions", Kept()), problem.y_metric
        unknowns, readings = problem.lower.size, problem.data.size
        # Where memory is the limit, V is kept in single precision. The next step corrects that.
        width, dtype = (4, np.float32) if 16 * unknowns * _MOST > MOST_BYTES else (8, np.float64)
        affordable = MOST_BYTES / (2 * width * unknowns + 12 * readings)
        self.capacity = int(np.clip(affordable, _FEWEST, _MOST))
        self._vectors, self._duals = (_Rows(unknowns, self.capacity, dtype) for _ in range(2))
        self._images = _Rows(readings, 3 * self.capacity // 2, np.float64)

    @property
    def size(self) -> int:
        return len(self.kept.vectors)

    @property
    def is_crowded(self) -> bool:
        return self.size > 0.75 * self.capacity or len(self.kept.images) > 1.2 * self.capacity

    def forget(self) -> None:
        vars(self.kept).update(vars(Kept()))

    def locate(self, image: Array) -> Array:
        """The coordinates in U of a vector of Y. U grows to hold it."""
        kept, metric = self.kept, self._y_metric
        whole = length = finite_length(norm(metric, image))
        coordinates = np.zeros(len(kept.images))
        for _ in range(2 if coordinates.size else 0):
            part = kept.images @ metric.apply(image)
            image, coordinates = image - part @ kept.images, coordinates + part
            length = norm(metric, image)
            if length > 0.7 * whole:  # no digits were lost
                break
        if length <= _NEW * whole:
            return coordinates
        kept.images = self._images.appended(kept.images, image, length)
        kept.matrix = np.vstack([kept.matrix, np.zeros(self.size)])
        return np.append(coordinates, length)

    def add(self, vector: Array, dual: Array, length: float, image: Array) -> None:
        """A direction orthogonal to V, with M and the Jacobian applied to it."""
        kept, column = self.kept, self.locate(image) / length
        kept.matrix = np.column_stack([kept.matrix, column])
        kept.vectors = self._vectors.appended(kept.vectors, vector, length)
        kept.duals = self._duals.appended(kept.duals, dual, length)
        if kept.travelled is not None:
            kept.travelled = np.append(kept.travelled, 0.0)

    def match_image(self, step: Array, image: Array) -> None:
        """The secant update: the least change of W with W step = image."""
        matrix = self.kept.matrix
        self.kept.matrix = matrix + np.outer(image - matrix @ step, step / (step @ step))

    def match_gradient(self, residual: Array, gradient: Array) -> None:
        """Its adjoint: the least change of W with W* residual = gradient."""
        matrix = self.kept.matrix
        change = gradient - residual @ matrix
        self.kept.matrix = matrix + np.outer(residual / (residual @ residual), change)

    def remeasure(self, metric: Metric) -> None:
        """Make V orthonormal in another metric."""
        kept = self.kept
        if not self.size:
            return
        duals = _no_rows()
        for vector in kept.vectors:  # one at a time, to spare memory
            duals = self._duals.appended(duals, metric.apply(vector.astype(float)), 1.0)
        try:
            root = np.linalg.cholesky((kept.vectors @ duals.T).astype(float))
        except np.linalg.LinAlgError:
            self.forget()
            return
        mixing = solve_triangular(root, np.eye(self.size), lower=True)
        kept.vectors = self._vectors.mixed(mixing, kept.vectors)
        kept.duals = self._duals.mixed(mixing, duals)
        kept.matrix = kept.matrix @ mixing.T
        if kept.travelled is not None:
            kept.travelled = kept.travelled @ root

    def halve(self) -> None:
        """Keep the directions that the data see best, and the way from the start."""
        kept = self.kept
        leading = np.linalg.svd(kept.matrix, full_matrices=False)[2][: (self.size + 1) // 2]
        travelled = kept.travelled
        axes = np.linalg.qr(leading.T if travelled is None else np.c_[leading.T, travelled])[0]
        left, matrix = np.linalg.qr(kept.matrix @ axes)
        halved = Kept(
            self._vectors.mixed(axes.T, kept.vectors),
            self._duals.mixed(axes.T, kept.duals),
            self._images.mixed(left.T, kept.images),
            matrix,
        )
        halved.travelled = None if travelled is None else travelled @ axes
        vars(kept).update(vars(halved))
