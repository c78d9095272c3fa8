"""What every reader delivers: a file's nodes, elements and groups, not yet checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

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
_FACET_SHAPES = {2: "line", 3: "triangle", 4: "quad"}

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
                added.append(self.add(_FACET_SHAPES[corners.shape[1]], corners))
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

    def add_field(self, name: str, elements: np.ndarray, values: np.ndarray) -> None:
        self.cell_data.setdefault(name, []).append((elements, values))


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


def polygon_shape(corners: int) -> str:
    if corners not in (3, 4):
        raise MeshError(f"polygons with {corners} corners are not supported; triangulate them")
    return "triangle" if corners == 3 else "quad"
