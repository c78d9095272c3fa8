"""SU2's native format. meshio keeps one zone of several, and numbers the markers' names away."""

import re

import numpy as np

from inlm_fem.meshes.formats.numbers import CUT_SHORT, Lines, whole
from inlm_fem.meshes.formats.raw import CORNERS, Group, MeshError, RawMesh, join, merged
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.mesh import group_by_value

_SHAPES = {
    **{1: "vertex", 3: "line", 5: "triangle", 9: "quad"},
    **{10: "tetra", 12: "hexahedron", 13: "wedge", 14: "pyramid"},
}
_KEYWORD = re.compile(r"\n[ \t]*([A-Z]\w*)[ \t]*=([^\n]*)")
# Partitioned files put the receiver between a marker's count and its rows.
_COMMENT = re.compile(r"%[^\n]*|\nSEND_TO[^\n]*")

_Section = tuple[str, str, str]
"""A keyword, its value, and the lines that follow."""


def read_su2(source: Source) -> RawMesh:
    parts = _KEYWORD.split(_COMMENT.sub("", "\n" + source.text()))
    zones: list[list[_Section]] = [[]]
    for section in zip(parts[1::3], map(str.strip, parts[2::3]), parts[3::3], strict=True):
        if section[0] == "NDIME" and any(keyword == "NDIME" for keyword, _, _ in zones[-1]):
            zones.append([])
        zones[-1].append(section)
    counts = [int(value) for keyword, value, _ in zones[0] if keyword == "NZONE"]
    if len(zones) < max(counts, default=1):
        raise MeshError(CUT_SHORT)
    if len(zones) == 1:
        return _zone(zones[0], Group(None, 0, join([])), has_tags=True)
    regions = (Group(f"zone_{number}", number, join([])) for number in range(1, len(zones) + 1))
    return merged([_zone(z, r, has_tags=False) for z, r in zip(zones, regions, strict=True)])


def _zone(sections: list[_Section], region: Group, has_tags: bool) -> RawMesh:
    """With `has_tags`, a named marker also answers to the number after that of the one before."""
    raw, values = RawMesh(), {keyword: value for keyword, value, _ in sections}
    if not {"NDIME", "NELEM", "NPOIN"} <= values.keys():
        raise MeshError("it lacks NDIME, NELEM or NPOIN, so it is no whole SU2 mesh")
    name, tag, markers = "", 0, 0
    for keyword, value, body in sections:
        if keyword == "NPOIN":
            raw.points = Lines(body, int(value.split()[0])).columns(0, int(values["NDIME"]))
        elif keyword == "NELEM":
            region.members = _add_elements(raw, Lines(body, int(value)))
            raw.element_sets.append(region)
            raw.add_field("su2:tag", region.members, np.full(len(region.members), region.tag))
        elif keyword == "MARKER_TAG":
            name, tag = value, int(value) if value.isdecimal() else tag + 1
        elif keyword == "MARKER_ELEMS":
            members, markers = _add_elements(raw, Lines(body, int(value))), markers + 1
            raw.element_sets.append(Group(name, tag if has_tags else None, members))
        elif keyword not in ("NZONE", "IZONE", "NDIME", "NMARK"):
            raw.leave_out("keyword", [keyword.partition("_")[0]])
    if markers < int(values.get("NMARK", 0)):
        raise MeshError(CUT_SHORT)
    return raw


def _add_elements(raw: RawMesh, lines: Lines) -> np.ndarray:
    added = []
    for code, rows in group_by_value(lines.whole_column(0)).items():
        if (shape := _SHAPES.get(int(code))) is None:
            raise MeshError(f"SU2's element type {code} is not supported; mesh with order 1")
        added.append(raw.add(shape, whole(lines.columns(1, CORNERS[shape], rows))))
    return join(added)
