"""The exact step, for few unknowns or few data."""

import numpy as np
from scipy import linalg

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.linearised import Linearised, Spectrum
from inlm_fem.engine.metrics import DiagonalMetric, Metric
from inlm_fem.engine.problem import Point, Problem

DIRECT_LIMIT = 600
# Forming an operator's matrix costs a product for each unknown or for each reading.
_OPERATOR_LIMIT = 24
_MOST_ENTRIES = 30_000_000


def suits_direct(problem: Problem, point: Point) -> bool:
    rows, columns = point.jacobian.shape
    if rows > DIRECT_LIMIT and not isinstance(problem.y_metric, DiagonalMetric):
        return False
    if point.jacobian.is_dense:
        return min(rows, columns) <= DIRECT_LIMIT
    if point.jacobian.is_sparse and max(rows, columns) <= DIRECT_LIMIT:
        return True
    return min(rows, columns) <= _OPERATOR_LIMIT and rows * columns <= _MOST_ENTRIES


def whitened(problem: Problem, point: Point) -> tuple[Array, Array]:
    """The Jacobian and the residual, in coordinates in which the norm of Y is Euclidean."""
    matrix = point.jacobian.to_dense()
    if isinstance(problem.y_metric, DiagonalMetric):
        root = np.sqrt(problem.y_metric.weights)
        return root[:, None] * matrix, root * point.residual
    root = linalg.cholesky(problem.y_metric.apply(np.eye(len(matrix))))
    return root @ matrix, root @ point.residual


class Direct(Linearised):
    def __init__(
        self, problem: Problem, point: Point, metric: Metric, matrix: Array, residual: Array
    ) -> None:
        self.metric, self._point = metric, point
        self.residual_norm = point.residual_norm
        self.mobility = problem.mobility(point.x, residual @ matrix, metric)
        if self.mobility is not None:
            matrix = matrix * self.mobility
        rows, columns = matrix.shape
        in_data_space = columns > DIRECT_LIMIT or (
            rows < columns and not isinstance(metric, DiagonalMetric)
        )
        decompose = self._in_data_space if in_data_space else self._in_unknown_space
        left, singular_values = decompose(matrix)
        self.eigenvalues = singular_values**2
        self.gradient = singular_values * (residual @ left)

    def _in_unknown_space(self, matrix: Array) -> tuple[Array, Array]:
        # The SVD keeps the digits that the normal equations would lose.
        if isinstance(self.metric, DiagonalMetric):
            root = np.diag(self.metric.weights**-0.5)
        else:
            variances, axes = np.linalg.eigh(self.metric.solve(np.eye(matrix.shape[1])))
            root = axes * np.sqrt(np.maximum(variances, 0))
        try:
            left, values, right = np.linalg.svd(matrix @ root, full_matrices=False)
        except np.linalg.LinAlgError:  # the faster algorithm fails to converge on rare matrices
            left, values, right = linalg.svd(matrix @ root, False, lapack_driver="gesvd")
        kept = values > 4 * EPSILON * values[0]
        self._basis, self._mixing = root, right[kept].T
        return left[:, kept], values[kept]

    def _in_data_space(self, matrix: Array) -> tuple[Array, Array]:
        self._basis = self.metric.solve(matrix.T)
        squares, left = np.linalg.eigh(matrix @ self._basis)
        kept = squares > 16 * EPSILON * squares[-1]
        values = np.sqrt(squares[kept])
        self._mixing = left[:, kept] / values
        return left[:, kept], values

    def axes(self) -> Array:
        """The eigenvectors, as columns."""
        axes = self._basis @ self._mixing
        return axes if self.mobility is None else self.mobility[:, None] * axes

    def spectrum(self, start: Array, damping: float) -> Spectrum:
        values, size = np.sqrt(self.eigenvalues), self._point.residual.size
        travelled = self.metric.apply(self._point.x - start) @ self._basis @ self._mixing
        seen = self.gradient / values
        rest = max(self.residual_norm**2 - float(seen @ seen), 0.0) if values.size < size else 0.0
        return Spectrum(size, self.eigenvalues, seen, values * travelled, rest, np.ones(seen.size))

    def step(self, damping: float) -> Array:
        step = self._basis @ (self._mixing @ self.coefficients(damping))
        return step if self.mobility is None else self.mobility * step
