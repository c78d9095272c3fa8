"""The matrix-free step: conjugate gradients in the form of Golub-Kahan bidiagonalisation.

k steps give the k-th CG iterate from zero, but for every damping at once. So the damping can be
chosen as the subspace grows, and a rejected step is redone without a product with the Jacobian.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dstev

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.jacobian import finite_length
from inlm_fem.engine.linearised import STEP_ERROR, Linearised
from inlm_fem.engine.metrics import Metric, length_of, norm
from inlm_fem.engine.problem import Point, Problem

_BASIS_BYTES = 1.2e9
_FEWEST_VECTORS, _MOST_VECTORS = 30, 300


class Krylov(Linearised):
    complete = False

    def __init__(
        self,
        problem: Problem,
        point: Point,
        metric: Metric,
        *,
        steps: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        """With neither `steps` nor `tolerance`, the step is accurate to STEP_ERROR."""
        self.metric = metric
        self._jacobian, self._y_metric = point.jacobian, problem.y_metric
        self._steps, self._tolerance = steps, tolerance
        size = point.x.size
        affordable = int(np.clip(_BASIS_BYTES / (16 * size), _FEWEST_VECTORS, _MOST_VECTORS))
        self._capacity = min(steps or affordable, size, problem.data.size)
        self._vectors = np.empty((self._capacity, size))
        self._duals = np.empty((self._capacity, size))  # M times each vector
        self._diagonal: list[float] = []
        self._subdiagonal: list[float] = []
        self.eigenvalues = self.gradient = np.empty(0)
        self._eigenvectors = np.empty((0, 0))

        self.residual_norm = point.residual_norm
        self._left = point.residual / (self.residual_norm or 1.0)
        descent = self._jacobian.transpose(self._y_metric.apply(self._left))
        self.mobility = problem.mobility(point.x, descent, metric)
        self._propose(descent)
        self._gradient_norm = self.residual_norm * self._next_length
        if self._next_length > 0:
            self._extend()

    @property
    def _is_exhausted(self) -> bool:
        return self.cg_steps in (0, self._capacity) or self._next_length == 0

    def resolve(self, choose_damping: Callable[[], float]) -> float:
        while True:
            damping = choose_damping()
            if self._is_exhausted or self._accurate(damping):
                return damping
            self._extend()

    def step(self, damping: float) -> Array:
        return (self._eigenvectors @ self.coefficients(damping)) @ self._vectors[: self.cg_steps]

    def _accurate(self, damping: float) -> bool:
        if self._next is None:
            self._propose(self._jacobian.transpose(self._y_metric.apply(self._left)))
        last = self._eigenvectors[-1] @ self.coefficients(damping)
        cg_residual = self._next_length * self._subdiagonal[-1] * abs(last)
        if self._tolerance is not None or self._steps is not None:
            return cg_residual <= (self._tolerance or 0.0) * self._gradient_norm
        allowed = STEP_ERROR * damping * self.step_norm(damping)
        return cg_residual <= max(allowed, 1e-7 * self._gradient_norm)

    def _propose(self, dual: Array) -> None:
        """The next basis vector, orthogonal to all before it, which keeps Ritz values single."""
        k = self.cg_steps
        if k:
            dual -= self._subdiagonal[-1] * self._duals[k - 1]
            dual -= (self._vectors[:k] @ dual) @ self._duals[:k]
        if self.mobility is None:
            vector = self.metric.solve(dual)
        else:
            vector = self.mobility * self.metric.solve(self.mobility * dual)
        length = finite_length(length_of(vector, dual))
        self._next_length = length if length**2 > EPSILON**2 * self.operator_norm_squared else 0.0
        self._next: tuple[Array, Array] | None = (vector, dual)

    def _extend(self) -> None:
        assert self._next is not None
        k, length = self.cg_steps, self._next_length
        np.divide(self._next[0], length, out=self._vectors[k])
        np.divide(self._next[1], length, out=self._duals[k])
        self._next = None
        left = self._jacobian.apply(self._vectors[k].copy()) - length * self._left
        left_length = finite_length(norm(self._y_metric, left))
        self._left = left / (left_length or 1.0)
        self._diagonal.append(length)
        self._subdiagonal.append(left_length)
        self.cg_steps += 1
        self._diagonalise()

    def _diagonalise(self) -> None:
        diagonal, below = np.array(self._diagonal), np.array(self._subdiagonal)
        beside = diagonal[1:] * below[:-1] if self.cg_steps > 1 else np.zeros(1)
        values, self._eigenvectors, _ = dstev(diagonal**2 + below**2, beside)
        self.eigenvalues = np.maximum(values, EPSILON * values[-1])
        self.gradient = self._gradient_norm * self._eigenvectors[0]
