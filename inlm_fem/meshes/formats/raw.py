"""What every reader delivers: a file's nodes, elements and groups, not yet checked."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from inlm_fem.files.packed import GB
from inlm_fem.meshes.formats.source import MAX_UNPACKED
from inlm_fem.meshes.mesh import group_by_value

DIMENSIONS = {
    "vertex": 0,
    "line": 1,
    "triangle": 2,
    "quad": 2,
    "tetra": 3,
    "pyramid": 3,
    "wedge": 3,
    "hexahedron": 3,
}
CORNERS = dict(zip(DIMENSIONS, (1, 2, 3, 4, 4, 5, 6, 8), strict=True))
FACET_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
_USUAL_EXPANSION = 20
AXISYMMETRIC = "Axisymmetric elements are taken as plane, unless the case sets mesh.axisymmetric."

Sides = Mapping[str, Sequence[Sequence[int]]]
"""For each shape, the corners of its sides in a format's own order."""


class MeshError(Exception):
    """Why a file is no usable mesh, as a clause; `read_mesh` puts the file's name before it."""


@dataclass
class Block:
    """Elements of one shape: corners first, then further nodes in any order, -1 if left out."""

    shape: str
    nodes: np.ndarray
    elements: np.ndarray
    """For each row, the number of the element in the RawMesh that it stems from."""


@dataclass
class Group:
    name: str | None
    tag: int | None
    members: np.ndarray
    is_exterior: bool = False
    """Of nodes: they mark no facet inside the mesh."""


@dataclass
class RawMesh:
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    element_count: int = 0
    element_sets: list[Group] = field(default_factory=list)
    """Their elements of the top dimension become a region, those of one less a boundary."""
    node_sets: list[Group] = field(default_factory=list)
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, list[tuple[np.ndarray, np.ndarray]]] = field(default_factory=dict)
    """Each field in parts: elements, and their values."""
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """The names of what the file holds beyond all this, by their noun."""

    def leave_out(self, noun: str, names: Iterable[str]) -> None:
        self.left_out.setdefault(noun, []).extend(names)

    def add(self, shape: str, nodes: np.ndarray) -> np.ndarray:
        """Add elements and return their numbers."""
        elements = np.arange(self.element_count, self.element_count + len(nodes))
        if len(nodes):
            if nodes.shape[1] < CORNERS[shape]:
                raise MeshError(f"it has a {shape} element with only {nodes.shape[1]} nodes")
            self.blocks.append(Block(shape, nodes.astype(np.int64, copy=False), elements))
            self.element_count += len(nodes)
        return elements

    def add_sides(self, elements: np.ndarray, numbers: np.ndarray, sides: Sides) -> np.ndarray:
        """Add side `numbers[i]`, from 1, of each of the `elements` as an element of its own."""
        added = []
        for block, chosen, rows in list(self.by_block(elements)):
            table = sides.get(block.shape, ())
            for number in np.unique(numbers[chosen]) if table else ():
                if not 1 <= number <= len(table):
                    raise MeshError(f"a set names side {number} of a {block.shape} element")
                corners = block.nodes[rows[numbers[chosen] == number]][:, table[number - 1]]
                added.append(self.add(FACET_SHAPES[corners.shape[1]], corners))
        return join(added)

    def by_block(self, elements: np.ndarray) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        """The blocks that hold `elements`, which of these each holds, and in which rows."""
        starts = [block.elements[0] for block in self.blocks]
        owners = np.searchsorted(starts, elements, side="right") - 1
        for owner, chosen in group_by_value(owners).items():
            yield self.blocks[int(owner)], chosen, elements[chosen] - starts[int(owner)]

    def add_tags(self, elements: np.ndarray, tags: np.ndarray) -> None:
        """One nameless element set for each tag."""
        for tag, rows in group_by_value(tags).items():
            self.element_sets.append(Group(None, int(tag), elements[rows]))

    def add_node_tags(self, tags: np.ndarray) -> None:
        """One nameless node set for each tag but 0."""
        groups = group_by_value(tags).items()
        self.node_sets += [Group(None, int(tag), nodes) for tag, nodes in groups if tag != "0"]

    def add_strips(self, shape: str, nodes: np.ndarray) -> np.ndarray:
        """Add each row as one element that consists of a chain of lines or triangles."""
        elements = self.add(shape, nodes)
        if len(nodes):
            links = np.lib.stride_tricks.sliding_window_view(
                self.blocks[-1].nodes, CORNERS[shape], 1
            )
            rows = links.reshape(-1, CORNERS[shape])
            self.blocks[-1] = Block(shape, rows, elements.repeat(links.shape[1]))
        return elements

    def add_field(self, name: str, elements: np.ndarray, values: np.ndarray) -> None:
        self.cell_data.setdefault(name, []).append((elements, values))


def merged(parts: Sequence[RawMesh]) -> RawMesh:
    """The pieces of one mesh, each with nodes of its own, as a whole."""
    if len(parts) == 1:
        return parts[0]
    raw, first_node = RawMesh(np.vstack([part.points for part in parts])), 0
    for part in parts:
        first = raw.element_count
        for block in part.blocks:
            nodes = np.where(block.nodes < len(part.points), block.nodes, len(raw.points))
            nodes = np.where(nodes < 0, nodes, nodes + first_node)
            raw.blocks.append(Block(block.shape, nodes, block.elements + first))
        raw.element_sets += [replace(g, members=g.members + first) for g in part.element_sets]
        for name, pieces in part.cell_data.items():
            raw.cell_data.setdefault(name, []).extend((e + first, values) for e, values in pieces)
        for noun, names in part.left_out.items():
            raw.leave_out(noun, names)
        raw.element_count += part.element_count
        first_node += len(part.points)
    for name in dict.fromkeys(name for part in parts for name in part.point_data):
        if all(name in part.point_data for part in parts):
            raw.point_data[name] = np.concatenate([part.point_data[name] for part in parts])
        else:
            raw.leave_out("field", [name])
    return raw


class Labels:
    """Turns the numbers by which a file knows its nodes or elements into positions."""

    def __init__(self, labels: np.ndarray, noun: str) -> None:
        self.labels = labels
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        self._noun = noun
        steps = np.diff(self._sorted)
        if (steps == 0).any():
            raise MeshError(f"it defines {noun} {self._sorted[steps.argmin()]} twice")
        self._has_gaps = bool((steps > 1).any())

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Positions, with -1 for an unknown label."""
        if not len(self._sorted):
            return np.full(labels.shape, -1)
        first = self._sorted[0]
        ranks = np.searchsorted(self._sorted, labels) if self._has_gaps else labels - first
        known = self._sorted.take(ranks, mode="clip") == labels
        return np.where(known, self._order.take(ranks, mode="clip"), -1)

    def positions(self, labels: np.ndarray) -> np.ndarray:
        """Positions of labels that must exist. Only 0 may not: it marks a node as left out."""
        found = self.find(labels)
        unknown = labels[(found < 0) & (labels != 0)]
        if len(unknown):
            raise MeshError(f"it uses {self._noun} {unknown[0]}, which it does not define")
        return found


def join(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate arrays of whole numbers, of which there may be none."""
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


def check_expansion(size: int, stored: int) -> None:
    """Compressed or implicit data may claim any size. `size` and `stored` are in bytes."""
    if size > max(MAX_UNPACKED, _USUAL_EXPANSION * stored):
        raise MeshError(
            f"its data expand to more than {MAX_UNPACKED // GB} GB; save it uncompressed"
        )


def polygon_shape(corners: int) -> str:
    if corners not in (3, 4):
        raise MeshError(f"polygons with {corners} corners are not supported; triangulate them")
    return "triangle" if corners == 3 else "quad"
