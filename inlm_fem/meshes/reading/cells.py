"""Bring the cells of a file to one type: complete second-order cells, and split mixed ones."""

from functools import cache

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType, Groups
from inlm_fem.meshes.formats.raw import CORNERS, Block, RawMesh
from inlm_fem.meshes.geometry import jacobian_determinants, signed_volumes
from inlm_fem.meshes.topology import entities, find_sets, number_sets, repeats_a_node

_FACES: dict[str, Groups] = {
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


def single_type(raw: RawMesh, blocks: list[Block]) -> tuple[CellType, Block]:
    """One block of cells. New nodes are added to `raw`, with interpolated point data."""
    blocks = [_in_standard_order(raw, block) for block in blocks]
    is_curved = any(block.nodes.shape[1] > CORNERS[block.shape] for block in blocks)
    if is_curved:
        blocks = _completed(raw, blocks)
    shapes = sorted({block.shape for block in blocks})
    if len(shapes) > 1 or _must_split(raw.points, blocks):
        simplices = _stacked([_split(raw.points, block) for block in blocks])
        if is_curved:
            simplices.nodes = _with_midpoints(simplices, blocks)
        raw.notes.append(
            f"Its {' and '.join(shapes)} cells were split into {simplices.shape} cells."
        )
        blocks = [simplices]
    kind = CELL_TYPES[blocks[0].shape]
    return kind.quadratic if is_curved else kind, _stacked(blocks)


def _stacked(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    elements = np.concatenate([block.elements for block in blocks])
    order = np.argsort(elements, kind="stable")
    return Block(blocks[0].shape, np.vstack([b.nodes for b in blocks])[order], elements[order])


@cache
def _midpoints(shape: str) -> Groups:
    """For each further node of the complete second-order cell, the corners that it lies between."""
    if shape in CELL_TYPES:
        return CELL_TYPES[shape].midpoints
    faces = _FACES[shape]
    edges = {tuple(sorted((face[i - 1], face[i]))) for face in faces for i in range(len(face))}
    return (*sorted(edges), *(face for face in faces if len(face) == 4))


def _in_standard_order(raw: RawMesh, block: Block) -> Block:
    """Formats, and writers of one format, order the midpoints differently: go by where they lie."""
    count, width = CORNERS[block.shape], block.nodes.shape[1]
    corners, others = block.nodes[:, :count], block.nodes[:, count:]
    if width not in _SECOND_ORDER[block.shape]:
        if width > count:
            raw.notes.append(f"Its {block.shape} cells with {width} nodes were made linear.")
        return Block(block.shape, corners, block.elements)
    from scipy.optimize import linear_sum_assignment

    groups = _midpoints(block.shape)
    wanted = min(len(groups), width - count)
    sample = slice(None, None, len(corners) // 500 + 1)
    at_corners = raw.points[corners[sample]]
    expected = np.stack([at_corners[:, group].mean(axis=1) for group in groups[:wanted]], axis=1)
    gaps = np.square(expected[:, :, None] - raw.points[others[sample]][:, None]).sum(axis=3)
    costs = np.where(others[sample, None] >= 0, gaps, 0).sum(axis=0)
    ordered = others[:, linear_sum_assignment(costs)[1]]
    return Block(block.shape, np.hstack([corners, ordered]), block.elements)


def _completed(raw: RawMesh, blocks: list[Block]) -> list[Block]:
    """Give each cell all its midpoints, and neighbours the same ones."""
    full = []
    for block in blocks:
        missing = CORNERS[block.shape] + len(_midpoints(block.shape)) - block.nodes.shape[1]
        nodes = np.pad(block.nodes, ((0, 0), (0, missing)), constant_values=-1)
        full.append(Block(block.shape, nodes, block.elements))
    for size in (2, 4, 8):
        places = [
            (block.nodes, CORNERS[block.shape] + index, _sources(block.shape, group))
            for block in full
            for index, group in enumerate(_midpoints(block.shape))
            if len(group) == size
        ]
        if places:
            _fill(raw, places, size)
    return full


def _sources(shape: str, group: tuple[int, ...]) -> list[int]:
    """The corners of an edge, face or cell and, unless it is an edge, the nodes on its edges."""
    numbered = enumerate(_midpoints(shape), start=CORNERS[shape])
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


def _must_split(points: np.ndarray, blocks: list[Block]) -> bool:
    """Wedges and pyramids, also as hexahedra that repeat nodes, and quads that are not convex."""
    shape = blocks[0].shape
    if shape not in CELL_TYPES:
        return True
    kind = CELL_TYPES[shape]
    if kind.is_simplex:
        return False
    corners = np.vstack([block.nodes[:, : kind.corner_count] for block in blocks])
    if repeats_a_node(corners).any():
        return True
    if shape != "quad" or blocks[0].nodes.shape[1] > 4:
        return False
    turns = jacobian_determinants(points, corners, kind, kind.nodes)
    return bool(
        (turns * turns.mean(axis=1, keepdims=True) < -1e-6 * turns.var(axis=1)[:, None]).any()
    )


def _split(points: np.ndarray, block: Block) -> Block:
    corners = block.nodes[:, : CORNERS[block.shape]]
    if block.shape in ("triangle", "tetra"):
        return Block(block.shape, corners, block.elements)
    if block.shape == "quad":
        shape, pieces = "triangle", _best_halves(points, corners)
    else:
        # Join the lowest node to all faces. Neighbours cut their common face in the same way.
        faces = [split_facets(corners[:, face]) for face in _FACES[block.shape]]
        triangles = np.concatenate(faces, axis=1)
        apex = np.broadcast_to(corners.min(axis=1)[:, None, None], (*triangles.shape[:2], 1))
        shape, pieces = "tetra", np.concatenate([apex, triangles], axis=2)
    nodes, elements = pieces.reshape(-1, pieces.shape[2]), block.elements.repeat(pieces.shape[1])
    proper = ~repeats_a_node(nodes)
    return Block(shape, nodes[proper], elements[proper])


def split_facets(facets: np.ndarray) -> np.ndarray:
    """Triangles (facets, 1 or 2, 3): a quad is cut along the diagonal from its lowest node."""
    if facets.shape[1] == 3:
        return facets[:, None]
    turned = np.take_along_axis(facets, (facets.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def _best_halves(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Cut along the diagonal with the more even halves; in a dart, that is the inner one."""
    cuts = quads[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    areas = signed_volumes(points, cuts.reshape(-1, 3), CELL_TYPES["triangle"]).reshape(-1, 2, 2)
    return cuts[np.arange(len(quads)), areas.prod(axis=2).argmax(axis=1)]


def _with_midpoints(simplices: Block, parents: list[Block]) -> np.ndarray:
    """An edge of a simplex is an edge of its parent, or a diagonal through a centre node."""
    ends, middles = [], []
    for size in (2, 4, 8):  # Edges first: in a collapsed cell, a diagonal is an edge too.
        for parent in parents:
            for node, group in enumerate(_midpoints(parent.shape), start=CORNERS[parent.shape]):
                pairs = _diagonals(group) if len(group) == size else []
                ends += [parent.nodes[:, pair] for pair in pairs]
                middles += [parent.nodes[:, node]] * len(pairs)
    edges = entities(simplices.nodes, CELL_TYPES[simplices.shape].midpoints)
    found = np.concatenate(middles)[find_sets(edges, np.vstack(ends))]
    return np.hstack([simplices.nodes, found.reshape(len(simplices.nodes), -1)])


def _diagonals(group: tuple[int, ...]) -> list[tuple[int, int]]:
    opposite = {2: [(0, 1)], 4: [(0, 2), (1, 3)], 8: [(0, 6), (1, 7), (2, 4), (3, 5)]}[len(group)]
    return [(group[i], group[j]) for i, j in opposite]
