"""Uniform refinement that carries boundaries, regions and fields along."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType
from inlm_fem.meshes.geometry import blocks
from inlm_fem.meshes.mesh import Mesh, check_cell_count, map_groups
from inlm_fem.meshes.topology import entities, find_facets, number_sets

# The children of a simplex, in nodes of its second-order cell.
_SIMPLEX_CHILDREN = {
    "line": ((0, 2), (2, 1)),
    "triangle": ((0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)),
    "tetra": (
        *((0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)),
        *((4, 9, 5, 6), (4, 9, 6, 7), (4, 9, 7, 8), (4, 9, 8, 5)),
    ),
}


def refine(mesh: Mesh, times: int = 1) -> Mesh:
    """Halve every edge `times` times. The children of a cell follow each other, in its place.

    The old nodes keep their numbers, and the new ones lie on the old cells, curved or not.
    """
    check_cell_count(len(mesh.cells) << mesh.dimension * min(times, 64), f"refine = {times}")
    for _ in range(times):
        mesh = _refine_once(_with_short_diagonals(mesh))
    return mesh


def _refine_once(mesh: Mesh) -> Mesh:
    kind = mesh.kind
    children = _children(kind.linear_name)
    full = mesh.cells if kind.order == 2 else add_midpoints(mesh.cells, kind)
    corners = entities(full, children)
    if kind.order == 1:
        cells, family, reference = corners, full, kind.quadratic.nodes
    else:
        cells = add_midpoints(corners, kind)
        family = cells.reshape(len(mesh.cells), -1)
        reference = np.vstack([kind.linear.shape(kind.nodes) @ kind.nodes[c] for c in children])
    weights, node_count = kind.shape(reference), int(cells.max()) + 1

    def at_new_nodes(values: np.ndarray) -> np.ndarray:
        result = np.empty((node_count, *values.shape[1:]))
        for block, (local, row) in product(blocks(len(family)), enumerate(weights)):
            used = np.flatnonzero(row)  # So that a NaN does not spread to other edges.
            nearby = values[mesh.cells[block][:, used].T]
            result[family[block, local]] = np.tensordot(row[used], nearby, axes=1)
        return result

    def child_facets(facets: np.ndarray) -> np.ndarray:
        parents, sides = np.divmod(find_facets(facets, mesh.corners, kind), len(kind.facets))
        local = _facet_children(kind.linear_name)[sides]
        return full[parents[:, None, None], local].reshape(-1, facets.shape[1])

    count = len(children)
    return replace(
        mesh,
        points=at_new_nodes(mesh.points),
        cells=cells,
        boundaries=map_groups(mesh.boundaries, child_facets),
        regions=map_groups(mesh.regions, lambda r: (count * r[:, None] + np.arange(count)).ravel()),
        point_data={name: at_new_nodes(values) for name, values in mesh.point_data.items()},
        cell_data={name: values.repeat(count, axis=0) for name, values in mesh.cell_data.items()},
    )


def add_midpoints(corners: np.ndarray, kind: CellType, first_number: int = 0) -> np.ndarray:
    """Second-order cells, with new node numbers that neighbours agree on."""
    columns, next_number = [corners], max(int(corners.max()) + 1, first_number)
    for size in sorted({len(group) for group in kind.midpoints}):
        local = [group for group in kind.midpoints if len(group) == size]
        first, numbers = number_sets(entities(corners, local))
        columns.append(next_number + numbers.reshape(len(corners), -1))
        next_number += len(first)
    return np.hstack(columns)


def _with_short_diagonals(mesh: Mesh) -> Mesh:
    """Turn each tetrahedron so that it is cut along its shortest diagonal; others make slivers."""
    if mesh.kind.linear_name != "tetra":
        return mesh
    turns = np.array([[0, 1, 2, 3], [1, 2, 0, 3], [2, 0, 1, 3]])
    lengths = np.empty((len(mesh.cells), 3))
    for block, (index, turn) in product(blocks(len(mesh.cells)), enumerate(turns)):
        a, b, c, d = mesh.points[mesh.cells[block][:, turn].T]
        lengths[block, index] = np.linalg.norm((a - c) + (b - d), axis=1)
    kind = mesh.kind
    orders = kind.node_numbers(kind.linear.shape(kind.nodes) @ kind.nodes[turns])
    return replace(mesh, cells=np.take_along_axis(mesh.cells, orders[lengths.argmin(1)], axis=1))


@cache
def _children(linear_name: str) -> np.ndarray:
    kind = CELL_TYPES[linear_name]
    if kind.is_simplex:
        return np.array(_SIMPLEX_CHILDREN[linear_name])
    return kind.quadratic.node_numbers((kind.nodes[:, None] + kind.nodes) / 2)


@cache
def _facet_children(linear_name: str) -> np.ndarray:
    """For each facet of the parent, the children's facets on it, in second-order nodes."""
    kind = CELL_TYPES[linear_name]
    candidates = entities(_children(linear_name), kind.facets)
    on_facets = kind.quadratic.facet_nodes
    return np.array([candidates[np.isin(candidates, nodes).all(axis=1)] for nodes in on_facets])
