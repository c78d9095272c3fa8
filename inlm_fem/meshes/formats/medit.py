"""Medit's and FreeFem's text formats. References become tags.

meshio rounds Medit's version 1 to single precision, and stops at keywords it does not know.
"""

import re

import numpy as np

from inlm_fem.meshes.formats.numbers import CUT_SHORT, parse_numbers, table, whole
from inlm_fem.meshes.formats.raw import CORNERS, Group, MeshError, RawMesh
from inlm_fem.meshes.mesh import group_by_value

_SHAPES = {
    "edges": "line",
    "triangles": "triangle",
    "quadrilaterals": "quad",
    "tetrahedra": "tetra",
    "pyramids": "pyramid",
    "prisms": "wedge",
    "pentahedra": "wedge",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
}


def read_medit(text: str) -> RawMesh:
    if text.lstrip().startswith("MFEM"):
        raise MeshError("it is in MFEM's own format; save it as VTK")
    parts = re.split(r"\n[ \t]*([A-Za-z]{3}\w*)", re.sub(r"#[^\n]*", "", "\n" + text))
    sections = [(name.lower(), body) for name, body in zip(parts[1::2], parts[2::2], strict=True)]
    header = dict(sections)
    if not {"dimension", "vertices"} <= header.keys():
        raise MeshError("it lacks Dimension or Vertices, so it is no Medit mesh")
    vertices = _counted(parse_numbers(header["vertices"]), int(header["dimension"]) + 1)
    raw = RawMesh(vertices[:, :-1])
    for name, body in sections:
        if shape := _SHAPES.get(name.removesuffix("p2").removesuffix("q2")):
            numbers = parse_numbers(body, np.int64)
            # Gmsh lists second-order nodes under the plain keywords too.
            width = (len(numbers) - 1) // max(numbers[:1].sum(), 1)
            rows = _counted(numbers, max(width, CORNERS[shape] + 1))
            raw.add_tags(raw.add(shape, rows[:, :-1] - 1), rows[:, -1])
    add_vertex_references(raw, whole(vertices[:, -1]))
    return raw


def add_vertex_references(raw: RawMesh, references: np.ndarray) -> None:
    """Where the file lists no facets, the references of its vertices mark the boundaries."""
    if len({block.shape for block in raw.blocks}) == 1:
        groups = group_by_value(references).items()
        raw.node_sets += [Group(None, int(tag), nodes) for tag, nodes in groups if tag != "0"]


def _counted(numbers: np.ndarray, width: int) -> np.ndarray:
    if not len(numbers):
        raise MeshError(CUT_SHORT)
    return table(numbers[1:], int(numbers[0]), width)


def read_freefem(text: str) -> RawMesh:
    """Three counts, then vertices, cells and boundary facets, each with a label."""
    numbers = parse_numbers(text)
    vertex_count, cell_count, facet_count = whole(numbers[:3])
    for dimension, shapes in ((2, ("triangle", "line")), (3, ("tetra", "triangle"))):
        widths = np.array([1, 2, 1]) + dimension
        ends = np.cumsum(widths * [vertex_count, cell_count, facet_count])
        if ends[-1] == len(numbers) - 3:
            parts = zip(np.split(numbers[3:], ends[:2]), widths, strict=True)
            vertices, *elements = (part.reshape(-1, width) for part, width in parts)
            raw = RawMesh(vertices[:, :-1])
            for shape, rows in zip(shapes, map(whole, elements), strict=True):
                raw.add_tags(raw.add(shape, rows[:, :-1] - 1), rows[:, -1])
            return raw
    raise MeshError(f"it starts like a FreeFem mesh, but {CUT_SHORT}")
