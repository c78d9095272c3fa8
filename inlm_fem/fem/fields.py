"""Values of a field at points, at the nodes of a mesh, and in its cells."""

from collections.abc import Callable

import numpy as np

from inlm_fem.fem.equation import CellValues, Field, NodeValues
from inlm_fem.meshes.mesh import Mesh


def is_zero(field: Field) -> bool:
    return isinstance(field, int | float) and field == 0


def at_points(field: float | Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    values = field(points) if callable(field) else field
    return np.array(np.broadcast_to(values, len(points)), dtype=float)


def at_nodes(field: Field, mesh: Mesh) -> np.ndarray:
    """Values at all of the mesh's points. A node takes the mean of the cells around it."""
    if isinstance(field, CellValues):
        weighted = spread_over_nodes(mesh.cells, mesh.cell_volumes * field.values)
        return weighted / spread_over_nodes(mesh.cells, mesh.cell_volumes)
    if not isinstance(field, NodeValues):
        return at_points(field, mesh.points)
    if len(field.values) == len(mesh.points):
        return np.array(field.values, dtype=float)
    values = np.empty(len(mesh.points))
    values[mesh.cells] = field.values[mesh.corners] @ mesh.kind.linear.shape(mesh.kind.nodes).T
    return values


def in_cells(field: Field, mesh: Mesh) -> np.ndarray:
    """Values at the centres of the cells."""
    if isinstance(field, CellValues):
        return np.array(field.values, dtype=float)
    if isinstance(field, NodeValues):
        weights = mesh.kind.shape(mesh.kind.centre[None])[0]
        return mesh.average_over_cells(at_nodes(field, mesh), weights)
    return at_points(field, mesh.cell_centres)


def spread_over_nodes(cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """What each node gets when each cell shares its amount equally among its nodes."""
    count = int(cells.max()) + 1
    return np.sum([np.bincount(nodes, amounts, count) for nodes in cells.T], axis=0) / len(cells.T)
