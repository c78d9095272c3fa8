"""The same reference points in many cells: fields and the cells' maps at these points.

Arrays are indexed by cell first, but stored with the cell running fastest, since NumPy is slow
over short inner axes. Their transposes are contiguous.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from skfem.quadrature import get_quadrature

from inlm_fem.fem.equation import CellValues, Field, NodeValues
from inlm_fem.fem.fields import at_points
from inlm_fem.meshes.cell_types import CellType
from inlm_fem.meshes.geometry import blocks
from inlm_fem.meshes.mesh import Mesh


@cache
def positive_rule(domain: type, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """scikit-fem's first rule of at least this degree that keeps a positive integrand positive."""
    rules = (get_quadrature(domain, higher) for higher in count(degree))
    points, weights = next(rule for rule in rules if rule[1].min() > 0)
    if degree == 0:
        return points.T.mean(axis=0, keepdims=True), weights.sum(keepdims=True)
    return points.T, weights


@dataclass(frozen=True, eq=False)
class CellPoints:
    """The points `reference` (q, dimension) in the listed cells, or in all."""

    mesh: Mesh
    reference: np.ndarray
    selection: np.ndarray | None = None

    @property
    def cells(self) -> np.ndarray:
        return self.mesh.cells if self.selection is None else self.mesh.cells[self.selection]

    def sample(self, field: Field) -> np.ndarray:
        """The field as (cells, q), or as (cells, 1) if it is constant in each cell."""
        cells, kind = self.cells, self.mesh.kind
        if isinstance(field, CellValues):
            values = field.values if self.selection is None else field.values[self.selection]
            return np.asarray(values, dtype=float)[:, None]
        if isinstance(field, NodeValues):
            on_all_nodes = len(field.values) == len(self.mesh.points)
            return self._interpolate(field.values, cells, kind if on_all_nodes else kind.linear).T
        if not callable(field):
            return np.broadcast_to(float(field), (len(cells), 1))
        values = np.empty((len(self.reference), len(cells)))
        for block in blocks(len(cells)):
            axes = [self._interpolate(axis, cells[block], kind) for axis in self.mesh.points.T]
            points = np.reshape(axes, (len(axes), -1)).T
            values[:, block] = at_points(field, points).reshape(len(values), -1)
        return values.T

    def jacobians(self, block: slice = slice(None)) -> np.ndarray:
        """d(physical i)/d(reference j) as (i, j, q, cells), with q = 1 where the map is affine."""
        kind = self.mesh.kind
        gradient = kind.gradient(self.reference[:1] if kind.is_affine else self.reference)
        cells = self.cells[block].T
        nodes = np.stack([axis[cells] for axis in self.mesh.points.T])
        nodes -= nodes[:, :1].copy()  # Keeps the digits of small cells in map coordinates.
        return gradient.transpose(1, 0, 2) @ nodes[:, None]

    def _interpolate(self, values: np.ndarray, cells: np.ndarray, kind: CellType) -> np.ndarray:
        return kind.shape(self.reference) @ values[cells[:, : len(kind.nodes)].T]
