"""Kratos's .mdpa. meshio ignores the numbers of nodes, and the sub-model parts that name groups."""

import re

import numpy as np

from inlm_fem.meshes.formats.numbers import CUT_SHORT, Lines, parse_numbers, whole
from inlm_fem.meshes.formats.raw import Group, Labels, MeshError, RawMesh, join
from inlm_fem.meshes.formats.source import Source

_MARK = re.compile(r"\n[ \t]*(Begin|End)[ \t]+(\w+)([^\n]*)")
_SHAPES = {
    **{1: "vertex", 2: "line", 3: "triangle", 4: "tetra", 5: "pyramid", 6: "wedge"},
    **{8: "hexahedron", 9: "quad", 10: "tetra", 13: "pyramid", 15: "wedge", 20: "hexahedron"},
    27: "hexahedron",
}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle", 8: "quad"}
_LISTS = ("Nodes", "Elements", "Conditions", "Geometries")


def read_kratos(source: Source) -> RawMesh:
    parts = _MARK.split(re.sub(r"//[^\n]*", "", "\n" + source.text()))
    if parts[1::4].count("Begin") != parts[1::4].count("End"):
        raise MeshError(CUT_SHORT)
    marks = zip(parts[1::4], parts[2::4], map(str.strip, parts[3::4]), parts[4::4], strict=True)
    blocks = [(kind, name, body) for mark, kind, name, body in marks if mark == "Begin"]
    nodes = Lines("".join(body for kind, _, body in blocks if kind == "Nodes"))
    raw = RawMesh(nodes.columns(1, 3))
    node_labels = Labels(nodes.whole_column(0), "node")
    # For each list, the labels and our numbers.
    listed: dict[str, tuple[list[np.ndarray], list[np.ndarray]]] = {k: ([], []) for k in _LISTS}
    listed["Nodes"] = [node_labels.labels], [np.arange(len(nodes))]
    part = ""
    for kind, name, body in blocks:
        if kind in _LISTS[1:] and len(lines := Lines(body)):
            first = 1 if kind == "Geometries" else 2  # The others name a property.
            rows = node_labels.positions(whole(lines.columns(first, lines.widths.max() - first)))
            listed[kind][0].append(lines.whole_column(0))
            listed[kind][1].append(raw.add(_shape(kind, name, rows.shape[1]), rows))
        elif kind == "SubModelPart":
            part = name
        elif (members_of := kind.removeprefix("SubModelPart")) != kind and members_of in listed:
            labels, numbers = map(join, listed[members_of])
            found = Labels(labels, "number").positions(parse_numbers(body, np.int64))
            groups = raw.node_sets if members_of == "Nodes" else raw.element_sets
            groups.append(Group(part, None, numbers[found[found >= 0]]))
        elif kind not in _LISTS and body.strip():
            raw.leave_out("block", [f"{kind} {name}".strip()])
    return raw


def _shape(kind: str, name: str, count: int) -> str:
    """Types have names such as Element2D4N, SurfaceCondition3D4N or Quadrilateral3D4."""
    if count == 3 and re.search("Line|Truss|Beam" + "|2D" * (kind == "Conditions"), name):
        return "line"
    is_surface = kind == "Conditions" or re.search("2D|Shell|Membrane|Surface|Triangle|Quad", name)
    shape = (_SHAPES | _SURFACES if is_surface else _SHAPES).get(count)
    if shape is None:
        raise MeshError(f"elements of type {name} are not supported")
    return shape
