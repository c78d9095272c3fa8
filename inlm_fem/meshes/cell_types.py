"""Reference cells and their shape functions.

Nodes are in meshio's (VTK's) order. The reference cells, the unit simplex and the unit cube, are
also scikit-fem's, so reference coordinates mean the same in both.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import factorial

import numpy as np

Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class CellType:
    name: str
    linear_name: str
    corners: Groups
    """Reference coordinates of the corners."""
    facets: Groups
    """Corners of each facet, in order around it, with the normal pointing outwards."""
    midpoints: Groups
    """For each further node of the second-order cell, the corners whose mean it is."""
    order: int

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def corner_count(self) -> int:
        return len(self.corners)

    @property
    def is_simplex(self) -> bool:
        return self.corner_count == self.dimension + 1

    @property
    def is_affine(self) -> bool:
        return self.is_simplex and self.order == 1

    @property
    def linear(self) -> "CellType":
        return CELL_TYPES[self.linear_name]

    @property
    def quadratic(self) -> "CellType":
        return CELL_TYPES[_QUADRATIC_NAMES[self.linear_name]]

    @cached_property
    def nodes(self) -> np.ndarray:
        """Reference coordinates of all nodes."""
        corners = np.array(self.corners, dtype=float)
        if self.order == 1:
            return corners
        return np.vstack([corners, *(corners[list(m)].mean(axis=0) for m in self.midpoints)])

    @cached_property
    def centre(self) -> np.ndarray:
        return np.mean(self.corners, axis=0)

    @cached_property
    def mirror(self) -> np.ndarray:
        """The order of the nodes that turns the cell inside out."""
        if self.dimension == 1:
            return self.node_numbers(1 - self.nodes)
        return self.node_numbers(self.nodes[:, [1, 0, 2][: self.dimension]])

    @cached_property
    def facet_nodes(self) -> np.ndarray:
        """All nodes on each facet."""
        weights = self.linear.shape(self.nodes)
        return np.array([np.flatnonzero(weights[:, f].sum(axis=1) == 1) for f in self.facets])

    def node_numbers(self, reference: np.ndarray) -> np.ndarray:
        """Which node lies at each of the reference points (..., dimension)."""
        return np.abs(reference[..., None, :] - self.nodes).sum(axis=-1).argmin(axis=-1)

    def shape(self, reference: np.ndarray) -> np.ndarray:
        """Shape functions at reference points, as (points, nodes)."""
        return self._monomials(reference).T @ self._coefficients

    def gradient(self, reference: np.ndarray) -> np.ndarray:
        """Reference gradients of the shape functions, as (points, dimension, nodes)."""
        slopes = self._monomials(reference).T @ self._slope_coefficients
        return slopes.reshape(len(reference), self.dimension, len(self.nodes))

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights that integrate the Jacobian determinant exactly."""
        if self.is_affine:
            return self.centre[None], np.array([1 / factorial(self.dimension)])
        line_points, line_weights = np.polynomial.legendre.leggauss(self.order + 1)
        points = np.array(list(product((line_points + 1) / 2, repeat=self.dimension)))
        weights = np.prod(list(product(line_weights / 2, repeat=self.dimension)), axis=1)
        if self.is_simplex:  # Collapse the cube onto the simplex.
            for axis in range(1, self.dimension):
                room = 1 - points[:, :axis].sum(axis=1)
                points[:, axis] *= room
                weights *= room
        return points, weights

    @cached_property
    def _exponents(self) -> np.ndarray:
        powers = np.array(list(product(range(self.order + 1), repeat=self.dimension)))
        return powers[powers.sum(axis=1) <= self.order] if self.is_simplex else powers

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(self._monomials(self.nodes).T).round(9)

    @cached_property
    def _slope_coefficients(self) -> np.ndarray:
        powers, slopes = self._exponents, []
        for axis, unit in enumerate(np.eye(self.dimension, dtype=int)):
            lowers_to = (powers[:, None] == powers - unit).all(axis=2)
            slopes.append((lowers_to * powers[:, axis]) @ self._coefficients)
        return np.hstack(slopes)

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        values = np.ones((len(self._exponents), len(points)))
        for x, powers in zip(points.T, self._exponents.T, strict=True):
            values *= np.array([np.ones_like(x), x, x * x])[powers]
        return values


_TRIANGLE_EDGES = ((0, 1), (1, 2), (2, 0))
_QUAD_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
_HEXAHEDRON_EDGES = (*_QUAD_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7))
_HEXAHEDRON_FACES = (
    (0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7),
)  # fmt: skip
_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))

_SHAPES: dict[str, tuple[Groups, Groups, Groups]] = {
    "line": (((0,), (1,)), ((0,), (1,)), ((0, 1),)),
    "triangle": (((0, 0), (1, 0), (0, 1)), _TRIANGLE_EDGES, _TRIANGLE_EDGES),
    "quad": (_SQUARE, _QUAD_EDGES, (*_QUAD_EDGES, (0, 1, 2, 3))),
    "tetra": (
        ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
        ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)),
        (*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3)),
    ),
    "hexahedron": (
        tuple((*corner, z) for z in (0, 1) for corner in _SQUARE),
        _HEXAHEDRON_FACES,
        (*_HEXAHEDRON_EDGES, *_HEXAHEDRON_FACES, tuple(range(8))),
    ),
}
_QUADRATIC_NAMES = {
    "line": "line3",
    "triangle": "triangle6",
    "quad": "quad9",
    "tetra": "tetra10",
    "hexahedron": "hexahedron27",
}

CELL_TYPES = {
    name: CellType(name, linear, *_SHAPES[linear], order)
    for linear, quadratic in _QUADRATIC_NAMES.items()
    for order, name in ((1, linear), (2, quadratic))
}
