"""Gmsh's formats 1, 2 and 4, text and binary.

meshio keeps only the first physical tag of an entity, and fails on files with Mesh.SaveAll.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from inlm_fem.meshes.formats.gmsh_elements import (
    Tables,
    binary_elements,
    element_type,
    first_text_elements,
    text_elements,
)
from inlm_fem.meshes.formats.gmsh_sections import Numbers, sections
from inlm_fem.meshes.formats.numbers import CUT_SHORT
from inlm_fem.meshes.formats.raw import DIMENSIONS, Group, Labels, MeshError, RawMesh, join
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.mesh import group_by_value


def read_gmsh(source: Source) -> RawMesh:
    if b"$MeshFormat" not in source.content and b"$NOD" not in source.content:
        raise MeshError("it has no $MeshFormat, so it is not in Gmsh's format 4.1 or 2.2")
    reader = _Reader()
    for name, body in sections(source.content):
        reader.read_section(name, body)
    dimension = max((DIMENSIONS[block.shape] for block in reader.raw.blocks), default=0)
    if reader.has_surfaces and dimension == 1:
        raise MeshError(
            "it holds only lines, although its geometry has surfaces. Mesh those too, and put "
            "them or the volume into a physical group"
        )
    # Without any physical group, the numbers of the geometry's own entities are all there is.
    for (dimension, tag), parts in sorted((reader.members or reader.entities).items()):
        reader.raw.element_sets.append(Group(reader.names.get((dimension, tag)), tag, join(parts)))
    return reader.raw


def _name(quoted: bytes) -> str:
    try:
        return quoted.decode().strip()
    except UnicodeDecodeError:
        return quoted.decode("cp1252", errors="replace").strip()


class _Reader:
    def __init__(self) -> None:
        self.raw = RawMesh()
        # A tag, physical or not, means something only together with its dimension.
        self.names: dict[tuple[int, int], str] = {}
        self.members: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self.entities: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        self.has_surfaces = False
        self._physical_tags: dict[tuple[int, int], np.ndarray] = {}
        self._nodes = Labels(join([]), "node")
        self._element_labels: list[np.ndarray] = []
        self._binary_types: dict[str, str] | None = None
        self._version = 4.1
        self._steps: dict[str, bytes] = {}

    def read_section(self, name: str, body: bytes) -> None:
        readers: dict[str, Callable[[bytes], None]] = {
            "MeshFormat": self._format,
            "PhysicalNames": self._physical_names,
            "Entities": lambda body: self._entities(body, partitioned=False),
            "PartitionedEntities": lambda body: self._entities(body, partitioned=True),
            "Nodes": self._old_nodes if self._version < 3 else self._node_blocks,
            "ParametricNodes": self._parametric_nodes if self._version < 3 else self._node_blocks,
            "NOD": self._old_nodes,
            "ELM": self._oldest_elements,
            "Elements": self._old_elements if self._version < 3 else self._element_blocks,
            "NodeData": self._node_data,
            "ElementData": self._element_data,
        }
        if name in readers:
            readers[name](body)
        elif name not in ("Comments", "InterpolationScheme", "Parametrizations", "GhostElements"):
            self.raw.leave_out("section", [f"${name}"])

    def _numbers(self, body: bytes, all_whole: bool = False) -> Numbers:
        return Numbers(body, self._binary_types, all_whole)

    def _format(self, body: bytes) -> None:
        version, binary, size = body.split()[:3]
        self._version = float(version)
        if not 2 <= self._version < 3 and self._version not in (4, 4.1):
            raise MeshError(f"it has Gmsh's format {_name(version)}; save it as 4.1 or 2.2")
        if binary == b"1":
            order = "<" if b"\n\x01\0\0\0" in body else ">"
            self._binary_types = {"i": f"{order}i4", "s": f"{order}u{int(size)}", "d": f"{order}f8"}

    def _physical_names(self, body: bytes) -> None:
        for dimension, tag, name in re.findall(rb'(\d)\s+(-?\d+)\s+"([^"\r\n]*)"', body):
            self.names[int(dimension), abs(int(tag))] = _name(name)

    def _entities(self, body: bytes, partitioned: bool) -> None:
        numbers = self._numbers(body)
        if partitioned:
            numbers.one("s")
            numbers.take("i", 2 * numbers.one("s"))  # Ghost entities.
        for dimension, count in enumerate(numbers.take("s", 4)):
            self.has_surfaces |= dimension > 1 and count > 0
            for _ in range(count):
                tag, parent_dimension = numbers.one("i"), dimension
                if partitioned:
                    parent_dimension, _ = numbers.take("i", 2)
                    numbers.take("i", numbers.one("s"))
                numbers.take("d", 6 if dimension or self._version == 4 else 3)
                physical = numbers.take("i", numbers.one("s"))
                if parent_dimension == dimension:  # Not so for a seam between partitions.
                    self._physical_tags[dimension, tag] = np.unique(np.abs(physical))
                if dimension:
                    numbers.take("i", numbers.one("s"))

    def _node_blocks(self, body: bytes) -> None:
        numbers = self._numbers(body)
        labels, points = [], [np.zeros((0, 3))]
        for dimension, _, parametric, count in self._block_headers(numbers):
            width = 3 + dimension * parametric
            if self._version == 4:
                block_labels, rows = numbers.labelled_rows(count, width)
            else:
                block_labels, rows = numbers.take("s", count), numbers.take("d", count * width)
            labels.append(block_labels)
            points.append(rows.reshape(count, width)[:, :3])
        numbers.finish()
        self._nodes, self.raw.points = Labels(join(labels), "node"), np.vstack(points)

    def _element_blocks(self, body: bytes) -> None:
        numbers = self._numbers(body, all_whole=True)
        for dimension, entity, code, count in self._block_headers(numbers):
            shape, width = element_type(code)
            rows = numbers.take("i" if self._version == 4 else "s", count * (1 + width))
            rows = rows.reshape(count, 1 + width)
            elements = self._add(shape, rows[:, 0], rows[:, 1:])
            self.entities[dimension, entity].append(elements)
            for tag in self._physical_tags.get((dimension, entity), ()):
                self.members[dimension, int(tag)].append(elements)
        numbers.finish()

    def _block_headers(self, numbers: Numbers) -> Iterator[tuple[int, int, int, int]]:
        """Dimension, entity, a third number and the size of each block."""
        for _ in range(numbers.take("s", 2 if self._version == 4 else 4)[0]):
            first, second, third = numbers.take("i", 3).tolist()
            dimension, entity = (second, first) if self._version == 4 else (first, second)
            yield dimension, entity, third, numbers.one("s")

    def _old_nodes(self, body: bytes) -> None:
        count, numbers = self._counted(body, all_whole=False)
        labels, self.raw.points = numbers.labelled_rows(count, 3)
        numbers.finish()
        self._nodes = Labels(labels, "node")

    def _parametric_nodes(self, body: bytes) -> None:
        count, numbers = self._counted(body, all_whole=False)
        labels, self.raw.points = numbers.parametric_nodes(count)
        self._nodes = Labels(labels, "node")

    def _oldest_elements(self, body: bytes) -> None:
        self._tagged_elements(body, first_text_elements)

    def _old_elements(self, body: bytes) -> None:
        self._tagged_elements(body, binary_elements if self._binary_types else text_elements)

    def _tagged_elements(self, body: bytes, split: Callable[[np.ndarray], Tables]) -> None:
        count, numbers = self._counted(body, all_whole=True)
        for (code, tag_count), parts in split(numbers.remaining_ints()).items():
            shape, rows = element_type(code)[0], np.vstack(parts)
            elements = self._add(shape, rows[:, 0], rows[:, 1 + tag_count :])
            tag_columns = np.abs(rows[:, 1 : 1 + tag_count]).T
            for groups, tags in zip((self.members, self.entities), tag_columns, strict=False):
                for tag, chosen in group_by_value(tags).items():
                    if tag != "0":
                        groups[DIMENSIONS[shape], int(tag)].append(elements[chosen])
        if self.raw.element_count != count:
            raise MeshError(CUT_SHORT)

    def _counted(self, body: bytes, all_whole: bool) -> tuple[int, Numbers]:
        """Format 2 starts a section with a count in text, also in a binary file."""
        if self._binary_types:
            count, _, rest = body.partition(b"\n")
            return int(count), self._numbers(rest)
        numbers = self._numbers(body, all_whole)
        return numbers.one("i"), numbers

    def _add(self, shape: str, labels: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        self._element_labels.append(labels)
        return self.raw.add(shape, self._nodes.positions(nodes))

    def _node_data(self, body: bytes) -> None:
        name, step, labels, values = self._field(body)
        nodes = self._nodes.find(labels)
        if self._steps.get(name) != step:  # Else it is another partition of the same step.
            self.raw.point_data[name] = np.full((len(self.raw.points), values.shape[1]), np.nan)
        self._steps[name] = step
        self.raw.point_data[name][nodes[nodes >= 0]] = values[nodes >= 0]

    def _element_data(self, body: bytes) -> None:
        name, _, labels, values = self._field(body)
        elements = Labels(join(self._element_labels), "element").find(labels)
        self.raw.add_field(name, elements[elements >= 0], values[elements >= 0])

    def _field(self, body: bytes) -> tuple[str, bytes, np.ndarray, np.ndarray]:
        """After a header in text: counted lines of strings, of reals and of integers."""
        lines = re.finditer(rb"(\S[^\r\n]*)\r?\n?", body)
        strings, _, integers = ([next(lines) for _ in range(int(next(lines)[1]))] for _ in range(3))
        width, count = int(integers[1][1]), int(integers[2][1])
        labels, values = self._numbers(body[integers[-1].end() :]).labelled_rows(count, width)
        name = _name(strings[0][1]).strip('"') if strings else "data"
        return name, integers[0][1], labels, values
