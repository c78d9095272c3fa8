"""Give the cells of a file all their second-order nodes, in our order."""

from functools import cache

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, Groups
from inlm_fem.meshes.formats.raw import CORNERS, Block, RawMesh
from inlm_fem.meshes.topology import number_sets

FACES: dict[str, Groups] = {
    "tetra": CELL_TYPES["tetra"].facets,
    "hexahedron": CELL_TYPES["hexahedron"].facets,
    "wedge": ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "pyramid": ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
}
# How many nodes a second-order cell can have.
_SECOND_ORDER = {
    "line": (),  # Along an axis it is straight, whatever its nodes.
    "triangle": (6, 7),
    "quad": (8, 9),
    "tetra": (10, 11, 14, 15),
    "pyramid": (13, 14),
    "wedge": (15, 18),
    "hexahedron": (20, 27),
}


@cache
def midpoint_groups(shape: str) -> Groups:
    """For each further node of the complete second-order cell, the corners that it lies between."""
    if shape in CELL_TYPES:
        return CELL_TYPES[shape].midpoints
    faces = FACES[shape]
    edges = {tuple(sorted((face[i - 1], face[i]))) for face in faces for i in range(len(face))}
    return (*sorted(edges), *(face for face in faces if len(face) == 4))


def in_standard_order(raw: RawMesh, blocks: list[Block]) -> list[Block]:
    """Formats, and writers of one format, order the midpoints differently.

    So go by the cells that share a midpoint and, where that leaves a choice, by where it lies.
    """
    result = []
    for block in blocks:
        count, width = CORNERS[block.shape], block.nodes.shape[1]
        columns = list(range(count))
        if width in _SECOND_ORDER[block.shape]:
            columns += list(count + _order_of_midpoints(raw.points, block, blocks))
        elif width > count:
            raw.notes.append(f"Its {block.shape} cells with {width} nodes were made linear.")
        nodes = block.nodes.take(columns, axis=1) if width > count else block.nodes
        result.append(Block(block.shape, nodes, block.elements))
    return result


def _order_of_midpoints(points: np.ndarray, block: Block, blocks: list[Block]) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    sample = block.nodes[:: len(block.nodes) // 500 + 1]
    corners, others = np.hsplit(sample, [CORNERS[block.shape]])
    groups = midpoint_groups(block.shape)[: others.shape[1]]
    expected = np.stack([points[corners[:, group]].mean(axis=1) for group in groups], axis=1)
    gaps = np.square(expected[:, :, None] - points[others][:, None]).sum(axis=3)
    distances = np.where(others[:, None] >= 0, gaps, 0).sum(axis=0)
    # A midpoint lies between corners that each of its cells has.
    is_common = np.ones((*others.shape, corners.shape[1]), dtype=bool)
    for neighbours in blocks:
        count, rows = CORNERS[neighbours.shape], np.arange(len(neighbours.nodes))[:, None]
        for step in (1, -1):  # The last and the first cell at each node.
            owners = np.full(len(points) + 1, -1)
            owners[neighbours.nodes[::step, count:]] = rows[::step]
            owners[-1] = -1
            theirs = neighbours.nodes[owners[others], :count]
            shared = (corners[:, None, :, None] == theirs[:, :, None]).any(axis=3)
            is_common &= shared | (owners[others] < 0)[:, :, None]
    conflicts = np.array([(~is_common[:, :, group].all(axis=2)).sum(axis=0) for group in groups])
    return linear_sum_assignment(conflicts + distances / (distances.sum() or 1))[1]


def completed(raw: RawMesh, blocks: list[Block]) -> list[Block]:
    """Give each cell all its midpoints, and neighbours the same ones."""
    full = []
    for block in blocks:
        missing = CORNERS[block.shape] + len(midpoint_groups(block.shape)) - block.nodes.shape[1]
        nodes = np.pad(block.nodes, ((0, 0), (0, missing)), constant_values=-1)
        full.append(Block(block.shape, nodes, block.elements))
    for size in (2, 4, 8):
        places = [
            (block.nodes, CORNERS[block.shape] + index, _sources(block.shape, group))
            for block in full
            for index, group in enumerate(midpoint_groups(block.shape))
            if len(group) == size
        ]
        if places:
            _fill(raw, places, size)
    return full


def _sources(shape: str, group: tuple[int, ...]) -> list[int]:
    """The corners of an edge, face or cell and, unless it is an edge, the nodes on its edges."""
    numbered = enumerate(midpoint_groups(shape), start=CORNERS[shape])
    return [*group, *(node for node, ends in numbered if len(ends) == 2 and {*ends} < {*group})]


def _fill(raw: RawMesh, places: list[tuple[np.ndarray, int, list[int]]], size: int) -> None:
    sources = np.vstack([nodes[:, local] for nodes, _, local in places])
    first, numbers = number_sets(sources[:, :size])
    shared = np.full(len(first), -1)
    np.maximum.at(shared, numbers, np.concatenate([nodes[:, col] for nodes, col, _ in places]))
    new = np.flatnonzero(shared < 0)
    shared[new] = len(raw.points) + np.arange(len(new))
    # The serendipity shape functions at the centre, so that the cell keeps its shape.
    weights = {2: [0.5] * 2, 4: [-0.25] * 4 + [0.5] * 4, 8: [-0.25] * 8 + [0.25] * 12}[size]

    def extended(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.tensordot(weights, values[sources[first[new]].T], 1)])

    raw.points = extended(raw.points)
    raw.point_data = {name: extended(values) for name, values in raw.point_data.items()}
    ends = np.cumsum([len(nodes) for nodes, _, _ in places])
    for (nodes, column, _), part in zip(places, np.split(numbers, ends[:-1]), strict=True):
        nodes[:, column] = shared[part]
