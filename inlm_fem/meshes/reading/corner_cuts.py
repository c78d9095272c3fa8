"""Cut mixed cells into a quad or hexahedron at each corner.

The pieces are parts of the reference cell, so they are as valid as the cell is. A cut into
simplices makes fewer cells, but its diagonals may leave a cell that is thin and curved.
"""

from functools import cache

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType, Groups
from inlm_fem.meshes.formats.raw import CORNERS, DIMENSIONS, Block, RawMesh
from inlm_fem.meshes.reading.second_order import FACES, midpoint_groups
from inlm_fem.meshes.refine import add_midpoints
from inlm_fem.meshes.topology import number_sets

_CUBES = {1: "line", 2: "quad", 3: "hexahedron"}
_WEDGE = [(*corner, z) for z in (0, 1) for corner in CELL_TYPES["triangle"].corners]


def cut_at_corners(raw: RawMesh, cells: list[Block], kind: CellType) -> list[Block]:
    """Pieces of `kind` from complete second-order cells, and not from pyramids.

    New nodes are added to `raw`, and its facets are replaced by their pieces.
    """
    facets = [block for block in raw.blocks if DIMENSIONS[block.shape] == kind.dimension - 1]
    corners = _corner_nodes([*cells, *facets], len(cells), len(raw.points))
    raw.blocks = [
        Block(_CUBES[kind.dimension - 1], nodes, block.elements.repeat(CORNERS[block.shape]))
        for block, nodes in zip(facets, corners[len(cells) :], strict=True)
    ]
    nodes = np.vstack(corners[: len(cells)])
    count = max(len(raw.points), *(int(part.max()) + 1 for part in corners))
    if kind.order == 2:
        nodes = add_midpoints(nodes, kind, first_number=count)
    sizes = [len(block.nodes) * CORNERS[block.shape] for block in cells]
    pieces = np.split(nodes, np.cumsum(sizes)[:-1])

    def extended(old: np.ndarray) -> np.ndarray:
        new = np.zeros((max(count, nodes.max() + 1), *old.shape[1:]))
        for block, part in zip(cells, pieces, strict=True):
            values = np.einsum("pn,cn...->cp...", _weights(block.shape, kind), old[block.nodes])
            new[part.reshape(len(block.nodes), -1)] = values
        new[: len(old)] = old
        return new

    raw.points = extended(raw.points)
    raw.point_data = {name: extended(values) for name, values in raw.point_data.items()}
    return [
        Block(kind.linear_name, part, block.elements.repeat(CORNERS[block.shape]))
        for block, part in zip(cells, pieces, strict=True)
    ]


def _corner_nodes(blocks: list[Block], cell_blocks: int, node_count: int) -> list[np.ndarray]:
    """The corners of the pieces: nodes of the first `cell_blocks` blocks, or else new numbers."""
    keys, known = [], []
    for index, block in enumerate(blocks):
        own = [{corner} for corner in range(CORNERS[block.shape])]
        own += map(set, midpoint_groups(block.shape) if index < cell_blocks else ())
        rows = np.zeros((len(block.nodes), len(_middles(block.shape)), 8), dtype=np.int64)
        nodes = np.full(rows.shape[:2], -1)
        for column, group in enumerate(_middles(block.shape)):
            rows[:, column, : len(group)] = block.nodes[:, group] + 1
            if set(group) in own:
                nodes[:, column] = block.nodes[:, own.index(set(group))]
        keys.append(rows.reshape(-1, 8))
        known.append(nodes.ravel())
    first, numbers = number_sets(np.vstack(keys))
    shared = np.full(len(first), -1)
    np.maximum.at(shared, numbers, np.concatenate(known))
    shared[shared < 0] = node_count + np.arange((shared < 0).sum())
    parts = np.split(shared[numbers], np.cumsum([len(rows) for rows in keys])[:-1])
    return [p.reshape(-1, 2 ** DIMENSIONS[b.shape]) for b, p in zip(blocks, parts, strict=True)]


@cache
def _middles(shape: str) -> Groups:
    """For each corner of each piece, the corners of the cell that it is the middle of."""
    corners = range(CORNERS[shape])
    edges = [group for group in midpoint_groups(shape) if len(group) == 2]
    parts = [*((corner,) for corner in corners), *edges, *FACES.get(shape, ()), tuple(corners)]
    cube = CELL_TYPES[_CUBES[DIMENSIONS[shape]]]
    groups = []
    for corner in corners:
        neighbours = np.array([sum(edge) - corner for edge in edges if corner in edge])
        for steps in cube.nodes.astype(bool):
            groups.append(next(part for part in parts if {corner, *neighbours[steps]} <= {*part}))
    return tuple(groups)


def _weights(shape: str, kind: CellType) -> np.ndarray:
    """The cell's second-order shape functions at all nodes of all its pieces."""
    corners = np.array(_WEDGE if shape == "wedge" else CELL_TYPES[shape].corners, dtype=float)

    def middles(groups: Groups) -> np.ndarray:
        return np.array([corners[list(group)].mean(axis=0) for group in groups])

    pieces = middles(_middles(shape)).reshape(len(corners), kind.corner_count, -1)
    at = np.vstack(kind.linear.shape(kind.nodes) @ pieces)
    if shape != "wedge":
        return CELL_TYPES[shape].quadratic.shape(at)
    nodes = np.vstack([corners, middles(midpoint_groups(shape))])
    base, height = CELL_TYPES["triangle6"], CELL_TYPES["line3"]
    return (
        base.shape(at[:, :2])[:, base.node_numbers(nodes[:, :2])]
        * height.shape(at[:, 2:])[:, height.node_numbers(nodes[:, 2:])]
    )
