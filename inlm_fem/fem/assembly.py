"""The map from a coefficient to matrix entries, and its derivative.

Both terms of the equation are sums, over cells and quadrature points, of

    coefficient * weight * shapes(v) . metric . shapes(u)

with reference gradients as `shapes` for the diffusion, and values for the reaction. Only `metric`
depends on the cell. It is computed once; assembling is then one matrix product and one scatter.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.pattern import Pattern
from inlm_fem.fem.quadrature import CellPoints, positive_rule
from inlm_fem.meshes.geometry import blocks, determinants

_ENTRIES_PER_BLOCK = 1 << 17


def diffusion_term(elements: Elements, varying: bool = True) -> "Term":
    """coefficient grad u . grad v. A coefficient constant in each cell needs fewer points."""
    kind, order = elements.mesh.kind, elements.order
    if kind.is_affine and (order == 1 or not varying):
        degree = 2 * order - 2
    else:
        # An exponential is no polynomial: one more degree serves logarithmic coefficients.
        degree = 5 if order == 2 else 2
    return Term(elements, degree, elements.gradients, _inverse_metric)


def reaction_term(elements: Elements) -> "Term":
    """coefficient u v."""
    return Term(elements, 2 * elements.order, lambda at: elements.values(at)[..., None], _volume)


class Term:
    """`shapes` is (k, q, d), `weights` (q,), and `metric` (cells, q or 1, d, d).

    A coefficient is a number, or its samples (cells, q or 1) from `quadrature.sample`.
    """

    def __init__(
        self,
        elements: Elements,
        degree: int,
        shapes: Callable[[np.ndarray], np.ndarray],
        metric: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        reference, self.weights = positive_rule(elements.element.refdom, degree)
        self.elements, self.quadrature = elements, CellPoints(elements.mesh, reference)
        self.shapes = shapes(reference)
        parts = [metric(self.quadrature.jacobians(block)) for block in self._blocks()]
        self.metric = np.concatenate(parts, axis=-1).T

    def matrix(self, coefficient: float | np.ndarray) -> sparse.csr_array:
        pattern, samples = self.elements.pattern, self._by_point(coefficient)
        products = np.einsum("iqa,jqb,q->abqij", self.shapes, self.shapes, self.weights)
        if len(samples) == self.metric.shape[1] == 1:
            products = products.sum(axis=2)
        products = products.reshape(-1, len(self.shapes) ** 2)
        data = np.zeros(pattern.size)
        for block in self._blocks():
            factors = self.metric.T[..., block] * samples[:, block]
            pattern.add(data, block, factors.reshape(len(products), -1).T @ products)
        return pattern.matrix(data)

    def load(self, coefficient: float | np.ndarray) -> np.ndarray:
        """For the reaction term, the integrals of the coefficient times each basis function."""
        density = self.metric.T[0, 0] * self._by_point(coefficient) * self.weights[:, None]
        local = self.shapes[..., 0] @ density
        return np.bincount(self.elements.dofs.T.ravel(), local.ravel(), self.elements.size)

    def sensitivity(
        self, slope: float | np.ndarray, state: np.ndarray, changes: np.ndarray, pattern: Pattern
    ) -> sparse.csr_array:
        """The derivative of matrix(coefficient) @ state with respect to some parameters.

        A cell's parameter p changes its samples by slope * changes[p], where `changes` is (l, q).
        `pattern` couples the basis functions with the parameters.
        """
        k, q, d = self.shapes.shape
        samples, shapes = self._by_point(slope), self.shapes.T.reshape(d * q, k)
        tests = np.einsum("iqa,pq,q->aqip", self.shapes, changes, self.weights).reshape(d * q, -1)
        data = np.zeros(pattern.size)
        for block in self._blocks():
            gradient = (shapes @ state[self.elements.dofs.T[:, block]]).reshape(d, q, -1)
            gradient *= samples[:, block]
            flux = sum(self.metric.T[:, axis, :, block] * gradient[axis] for axis in range(d))
            pattern.add(data, block, np.reshape(flux, (d * q, -1)).T @ tests)
        return pattern.matrix(data)

    def _by_point(self, coefficient: float | np.ndarray) -> np.ndarray:
        samples = np.atleast_2d(coefficient).T
        return np.broadcast_to(samples, (len(samples), len(self.elements.dofs)))

    def _blocks(self) -> Iterator[slice]:
        k, q, d = self.shapes.shape
        return blocks(len(self.elements.dofs), _ENTRIES_PER_BLOCK // max(k * k, q * d * d))


def _volume(jacobian: np.ndarray) -> np.ndarray:
    return np.abs(determinants(jacobian))[None, None]


def _inverse_metric(jacobian: np.ndarray) -> np.ndarray:
    """|det J| inverse(J) inverse(J)^T, from the rows of the adjugate."""
    if len(jacobian) == 2:
        (a, b), (c, d) = jacobian
        adjugate = np.array([[d, -b], [-c, a]])
    else:
        u, v, w = jacobian.swapaxes(0, 1)
        adjugate = np.array([np.cross(*pair, axis=0) for pair in ((v, w), (w, u), (u, v))])
    return np.einsum("aiqc,biqc->abqc", adjugate, adjugate) / _volume(jacobian)
