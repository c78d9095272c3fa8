"""Bring the cells of a file to one type, by splitting mixed ones."""

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType
from inlm_fem.meshes.formats.raw import CORNERS, Block, RawMesh
from inlm_fem.meshes.geometry import jacobian_determinants, signed_volumes
from inlm_fem.meshes.reading.corner_cuts import cut_at_corners
from inlm_fem.meshes.reading.second_order import (
    FACES,
    completed,
    in_standard_order,
    midpoint_groups,
)
from inlm_fem.meshes.topology import entities, find_sets, repeats_a_node


def single_type(raw: RawMesh, blocks: list[Block], with_care: bool) -> tuple[CellType, Block]:
    """One block of cells. New nodes are added to `raw`, with interpolated point data.

    Mixed cells become simplices. Where those fold over, `with_care` finds another way.
    """
    blocks = in_standard_order(raw, blocks)
    is_curved = any(block.nodes.shape[1] > CORNERS[block.shape] for block in blocks)
    shapes = sorted({block.shape for block in blocks})
    must_split = len(shapes) > 1 or _must_split(raw.points, blocks)
    if must_split and with_care:
        corners = [Block(b.shape, b.nodes[:, : CORNERS[b.shape]], b.elements) for b in blocks]
        if "pyramid" not in shapes and not any(repeats_a_node(b.nodes).any() for b in corners):
            kind = CELL_TYPES["quad" if raw.points.shape[1] == 2 else "hexahedron"]
            raw.notes.append(f"Its {' and '.join(shapes)} cells were split into {kind.name} cells.")
            kind = kind.quadratic if is_curved else kind
            return kind, _stacked(cut_at_corners(raw, completed(raw, blocks), kind))
        raw.notes.append("Its cells were made straight: curved, they fold over when split.")
        blocks, is_curved = corners, False
    if is_curved:
        blocks = completed(raw, blocks)
    if must_split:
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
    if shape != "quad" or any(block.nodes.shape[1] > 4 for block in blocks):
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
        faces = [split_facets(corners[:, face]) for face in FACES[block.shape]]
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
            for node, group in enumerate(
                midpoint_groups(parent.shape), start=CORNERS[parent.shape]
            ):
                pairs = _diagonals(group) if len(group) == size else []
                ends += [parent.nodes[:, pair] for pair in pairs]
                middles += [parent.nodes[:, node]] * len(pairs)
    edges = entities(simplices.nodes, CELL_TYPES[simplices.shape].midpoints)
    found = np.concatenate(middles)[find_sets(edges, np.vstack(ends))]
    return np.hstack([simplices.nodes, found.reshape(len(simplices.nodes), -1)])


def _diagonals(group: tuple[int, ...]) -> list[tuple[int, int]]:
    opposite = {2: [(0, 1)], 4: [(0, 2), (1, 3)], 8: [(0, 6), (1, 7), (2, 4), (3, 5)]}[len(group)]
    return [(group[i], group[j]) for i, j in opposite]
