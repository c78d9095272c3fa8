"""Inner products <u, v> = u^T M v on X and Y."""

from functools import cached_property
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from inlm_fem.engine.arrays import Array, finite_vector, real_array
from inlm_fem.support.errors import InputError


@runtime_checkable
class Metric(Protocol):
    """A symmetric positive definite M. Both methods take a vector or a block of columns."""

    def apply(self, vectors: Array) -> Array: ...

    def solve(self, vectors: Array) -> Array: ...


@runtime_checkable
class AdaptiveMetric(Metric, Protocol):
    def adapt(self, x: Array) -> Metric:
        """The metric to use on X at the iterate x."""


MetricLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | Metric


class DiagonalMetric:
    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def apply(self, vectors: Array) -> Array:
        return (vectors.T * self.weights).T

    def solve(self, vectors: Array) -> Array:
        return (vectors.T / self.weights).T


class MatrixMetric:
    def __init__(self, matrix: sparse.csc_array, name: str) -> None:
        self.matrix = matrix
        self._name = name

    @cached_property
    def _factor(self) -> SuperLU:
        # Lazy, because the metric on Y is only ever applied.
        refusal = InputError(f"{self._name} is not positive definite")
        try:
            factor = splu(
                self.matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise refusal from error
        if factor.U.diagonal().min() <= 0:
            raise refusal
        return factor

    def apply(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def solve(self, vectors: Array) -> Array:
        return self._factor.solve(vectors)


def norm(metric: Metric, vector: Array) -> float:
    with np.errstate(over="ignore", invalid="ignore"):  # at a wild trial point
        return length_of(vector, metric.apply(vector))


def length_of(vector: Array, dual: Array) -> float:
    """The norm, where `dual`, the metric applied to the vector, is at hand."""
    return max(float(vector @ dual), 0.0) ** 0.5


def as_metric(given: MetricLike | None, size: int, name: str) -> Metric:
    """From None (Euclidean), a vector of weights, a matrix, or an object that is a metric."""
    if given is None:
        return DiagonalMetric(np.ones(size))
    if isinstance(given, Metric):
        return given
    table = (
        given if isinstance(given, sparse.sparray | sparse.spmatrix) else real_array(given, name)
    )
    if np.iscomplexobj(table):
        raise InputError(f"{name} is complex; it must be real")
    if table.shape not in ((size,), (size, size)):
        raise InputError(f"{name} has shape {table.shape}, not ({size},) or ({size}, {size})")
    diagonal = finite_vector(table if table.ndim == 1 else table.diagonal(), name)
    if diagonal.min() <= 0:
        raise InputError(f"{name} must be positive; entry {diagonal.argmin()} is {diagonal.min()}")
    if table.ndim == 1:
        return DiagonalMetric(diagonal)
    matrix = sparse.csc_array(table, dtype=float)
    if matrix.count_nonzero() == size:
        return DiagonalMetric(diagonal)
    if not abs(matrix - matrix.T).max() <= 1e-10 * diagonal.max():
        raise InputError(f"{name} must be a finite, symmetric matrix")
    return MatrixMetric(matrix, name)
