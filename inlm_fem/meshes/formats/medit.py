"""Medit's formats, read by meshio. References become tags."""

import re

import numpy as np

from inlm_fem.meshes.formats.meshio_reader import read_with_meshio
from inlm_fem.meshes.formats.numbers import CUT_SHORT, parse_numbers, table, word_count
from inlm_fem.meshes.formats.raw import CORNERS, MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_SHAPES = {
    **{"Edges": "line", "Triangles": "triangle", "Quadrilaterals": "quad", "Tetrahedra": "tetra"},
    **{"Pyramids": "pyramid", "Prisms": "wedge", "Hexahedra": "hexahedron"},
}
_SPELLINGS = {"Pentahedra": "Prisms", "Hexaedra": "Hexahedra"}


def read_binary_medit(source: Source) -> RawMesh:
    return _with_vertex_references(read_with_meshio(source, ".meshb"))


def read_medit(source: Source) -> RawMesh:
    """meshio gets a tidied copy: it rounds version 1, and stops at what it does not know."""
    parts = re.split(r"\n[ \t]*([A-Za-z]{3}\w*)", re.sub(r"#[^\n]*", "", "\n" + source.text()))
    tidied, curved, unknown = ["MeshVersionFormatted 2"], [], []
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        name = re.sub("[pq]2$", "", _SPELLINGS.get(keyword, keyword).capitalize())
        count, *rows = body.split(maxsplit=1) or ["0"]
        # Gmsh lists second-order nodes under the plain keywords too.
        width, rest = divmod(word_count(body) - 1, int(count) or 1) if name in _SHAPES else (0, 0)
        if width and (rest or width <= CORNERS[_SHAPES[name]]):
            raise MeshError(CUT_SHORT)
        if width and width > CORNERS[_SHAPES[name]] + 1:
            curved.append((name, table(parse_numbers(rows[0], np.int64), int(count), width)))
        elif name in ("Dimension", "Vertices", *_SHAPES):
            tidied += [name, count, *rows]
        elif name not in ("Meshversionformatted", "End"):
            unknown.append(keyword)
    raw = read_with_meshio(source, ".mesh", "\n".join(tidied).encode())
    for name, cells in curved:
        raw.add_tags(raw.add(_SHAPES[name], cells[:, :-1] - 1), cells[:, -1])
    raw.leave_out("section", unknown)
    _with_vertex_references(raw)
    raw.point_data, raw.cell_data = {}, {}
    return raw


def _with_vertex_references(raw: RawMesh) -> RawMesh:
    """Where the file lists no facets, the references of its vertices mark the boundaries."""
    if len({block.shape for block in raw.blocks}) == 1:
        raw.add_node_tags(raw.point_data["medit:ref"])
    return raw
