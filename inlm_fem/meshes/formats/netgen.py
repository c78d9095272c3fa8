"""Netgen's .vol. meshio stops at the sections of recent releases."""

import re
from itertools import pairwise

import numpy as np

from inlm_fem.meshes.formats.numbers import Lines, parse_numbers, table, whole
from inlm_fem.meshes.formats.raw import DIMENSIONS, Group, MeshError, RawMesh, join
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.mesh import group_by_value

# A keyword, its number, and the lines up to the next one that starts with a letter.
_SECTION = re.compile(r"^([a-z]\w*)[ \t]*\n\s*(\d+)[ \t]*$(.*?)(?=^[ \t]*[A-Za-z]|\Z)", re.M | re.S)
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_SOLIDS = {
    **{4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid"},
    **{6: "wedge", 15: "wedge", 8: "hexahedron", 20: "hexahedron"},
}
# Netgen's solids are the mirror images of ours.
_CORNER_ORDER = {
    "tetra": [0, 2, 1, 3],
    "pyramid": [0, 3, 2, 1, 4],
    "wedge": [0, 2, 1, 3, 5, 4],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")
"""The sections that name the elements of the mesh's dimension, of one less, and so on."""
_NO_PART_OF_THE_MESH = re.compile(r"dimension|geomtype|face_|.*descriptors|identification[nt]")


def read_netgen(source: Source) -> RawMesh:
    text = re.sub(r"(?m)^#.*", "", source.text().partition("\nendmesh")[0])
    sections = {name: (int(count), body) for name, count, body in _SECTION.findall(text)}
    if "points" not in sections:
        raise MeshError("it is cut short, or no Netgen mesh: it has no points")
    dimension = sections.get("dimension", (3, ""))[0]
    raw = RawMesh()
    for name, (count, body) in sections.items():
        if name == "points":
            raw.points = Lines(body, count).columns(0, dimension)
        elif name == "volumeelements":
            _add_cells(raw, Lines(body, count), _SOLIDS, index_column=0, count_column=1)
        elif name.startswith("surfaceelements"):
            _add_cells(raw, Lines(body, count), _SURFACES, index_column=1, count_column=4)
        elif name.startswith("edgesegments") and count:
            _add_segments(raw, name, parse_numbers(body), count, dimension)
        elif name == "pointelements":
            rows = table(parse_numbers(body, np.int64), count, 2)
            raw.add_field("netgen:index", raw.add("vertex", rows[:, :1] - 1), rows[:, 1])
        elif name == "curvedelements":
            raw.notes.append("Its cells were made straight. To curve them, call Mesh.SecondOrder.")
        elif count and name not in _NAMES and not _NO_PART_OF_THE_MESH.match(name):
            raw.leave_out("section", [name])
    _add_groups(raw, [sections.get(name, (0, ""))[1] for name in _NAMES[: dimension + 1]])
    return raw


def _add_cells(
    raw: RawMesh, lines: Lines, shapes: dict[int, str], index_column: int, count_column: int
) -> None:
    counts = lines.whole_column(count_column)
    for start, end in pairwise(np.flatnonzero(np.diff(counts, prepend=-1, append=-1))):
        rows, count = slice(start, end), counts[start]
        if count not in shapes:
            raise MeshError(f"Netgen's elements with {count} nodes are not supported")
        nodes = whole(lines.columns(count_column + 1, count, rows)) - 1
        order = _CORNER_ORDER.get(shapes[count], [])
        nodes[:, : len(order)] = nodes[:, order]
        elements = raw.add(shapes[count], nodes)
        raw.add_field("netgen:index", elements, lines.whole_column(index_column, rows))


def _add_segments(raw: RawMesh, name: str, numbers: np.ndarray, count: int, dimension: int) -> None:
    rows = table(numbers, count, len(numbers) // count)
    if name == "edgesegmentsgi3":
        nodes, indices = rows[:, :2], rows[:, 6] + 1
    else:  # In space, the first number is that of a surface beside the edge.
        nodes, indices = rows[:, 2:4], rows[:, 8 if dimension == 3 and name[-1] == "2" else 0]
    raw.add_field("netgen:index", raw.add("line", whole(nodes) - 1), whole(indices))


def _add_groups(raw: RawMesh, name_lists: list[str]) -> None:
    parts = [part for part in raw.cell_data.get("netgen:index", []) if len(part[0])]
    dimensions = [DIMENSIONS[block.shape] for block in raw.blocks]
    for dimension, name_list in enumerate(reversed(name_lists)):
        names = dict(
            re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(?!default[ \t]*$)(\S(?:.*\S)?)", name_list)
        )
        chosen = [part for part, own in zip(parts, dimensions, strict=True) if own == dimension]
        elements, indices = (join([part[column] for part in chosen]) for column in (0, 1))
        for index, rows in group_by_value(indices).items():
            raw.element_sets.append(Group(names.get(index), int(index), elements[rows]))
