"""|F(x) - y|^2 + penalty |x - x0|^2, as the misfit of the longer equation (F(x), x) = (y, x0)."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.jacobian import Cost, Jacobian
from inlm_fem.engine.metrics import DiagonalMetric, Metric, norm
from inlm_fem.engine.problem import Point, Problem

# Beyond this, Krylov steps on the few directions that the data inform beat a factorisation.
_MOST_DENSE_UNKNOWNS = 200


def penalised(problem: Problem, penalty: float, centre: Array) -> Problem:
    readings, prior = problem.y_metric, problem.x_metric
    whole = copy(problem)
    whole.data = np.r_[problem.data, centre]
    if isinstance(readings, DiagonalMetric) and isinstance(prior, DiagonalMetric):
        whole.y_metric = DiagonalMetric(np.r_[readings.weights, penalty * prior.weights])
    else:
        whole.y_metric = _Stacked(readings, prior, penalty, problem.data.size)
    whole.data_norm = norm(whole.y_metric, whole.data)
    whole.is_penalised = True

    def extend(point: Point) -> Point:
        residual = np.r_[point.residual, centre - point.x]
        jacobian = _extended(point.jacobian, problem.cost)
        return Point(point.x, residual, norm(whole.y_metric, residual), jacobian, point.plain)

    whole.stages = (*problem.stages, extend)
    return whole


def _extended(jacobian: Jacobian, cost: Cost) -> Jacobian:
    rows, size = jacobian.shape
    shape, inner = (rows + size, size), jacobian.uncounted()
    if (jacobian.is_dense or jacobian.is_sparse) and size <= _MOST_DENSE_UNKNOWNS:
        return Jacobian(lambda: np.r_[inner.to_dense(), np.eye(size)], shape, cost, is_dense=True)
    operator = LinearOperator(
        shape,
        lambda direction: np.r_[inner.apply(direction), direction],
        lambda weights: inner.transpose(weights[:rows]) + weights[rows:],
        dtype=float,
    )
    return Jacobian(lambda: operator, shape, cost, is_dense=False)


@dataclass(frozen=True)
class _Stacked:
    readings: Metric
    prior: Metric
    penalty: float
    rows: int

    def apply(self, vectors: Array) -> Array:
        top, rest = np.split(vectors, [self.rows])
        return np.concatenate([self.readings.apply(top), self.penalty * self.prior.apply(rest)])

    def solve(self, vectors: Array) -> Array:
        top, rest = np.split(vectors, [self.rows])
        return np.concatenate([self.readings.solve(top), self.prior.solve(rest) / self.penalty])
