"""Fields: known functions on a mesh, and laws that combine them with unknowns, u and t."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inlm_fem.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class NodeValues:
    """A continuous field, by its values at the mesh's points or at its corners alone."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class CellValues:
    """A field that is constant in each cell."""

    values: np.ndarray


@dataclass(frozen=True)
class Coordinate:
    axis: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points[:, self.axis]


@dataclass(frozen=True)
class Variable:
    """An unknown, by its name; or the state "u", or the time "t"."""

    name: str


@dataclass(frozen=True)
class Law:
    """function(*inputs), point by point. It gets complex arrays where its derivative is needed."""

    function: Callable[..., np.ndarray]
    inputs: tuple["Field", ...]


# A callable takes points of shape (n, dimension) and returns n values.
Known = float | Callable[[np.ndarray], np.ndarray] | NodeValues | CellValues
Field = Known | Variable | Law
STATE, TIME = Variable("u"), Variable("t")


def leaves(field: Field) -> list[Known | Variable]:
    if isinstance(field, Law):
        return [leaf for part in field.inputs for leaf in leaves(part)]
    return [field]


def names_in(field: Field) -> frozenset[str]:
    return frozenset(leaf.name for leaf in leaves(field) if isinstance(leaf, Variable))


def product(*factors: Field) -> Field:
    result: Field = 1.0
    for factor in factors:
        if isinstance(result, int | float) and isinstance(factor, int | float):
            result = result * factor
        else:
            result = factor if result == 1 else Law(np.multiply, (result, factor))
    return result


def total(first: Field, second: Field) -> Field:
    if is_zero(first) or is_zero(second):
        return second if is_zero(first) else first
    return Law(np.add, (first, second))


def is_zero(field: Field) -> bool:
    return isinstance(field, int | float) and field == 0


def at_points(field: float | Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    values = field(points) if callable(field) else field
    return np.array(np.broadcast_to(values, len(points)), dtype=float)


def at_nodes(field: Known, mesh: Mesh) -> np.ndarray:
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


def in_cells(field: Known, mesh: Mesh) -> np.ndarray:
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
