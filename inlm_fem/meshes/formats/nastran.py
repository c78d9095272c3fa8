"""Nastran bulk data in small, large or free fields. Property numbers become tags.

meshio needs a BEGIN BULK line, which Gmsh does not write, and takes an angle for a node.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from inlm_fem.meshes.formats.includes import read_with_includes
from inlm_fem.meshes.formats.nastran_systems import Systems
from inlm_fem.meshes.formats.numbers import parse_numbers, whole
from inlm_fem.meshes.formats.raw import AXISYMMETRIC, CORNERS, Labels, MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("line", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTS3", "CPLSTN3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTS6", "CPLSTN6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTS4", "CPLSTN4"), ("quad", 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTS8", "CPLSTN8"), ("quad", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CTETRA": ("tetra", 10),
    "CPENTA": ("wedge", 15),
    "CHEXA": ("hexahedron", 20),
}
_AXISYMMETRIC = {
    **{"CTRAX3": ("triangle", 3), "CTRAX6": ("triangle", 6), "CTRIAX": ("triangle", 6)},
    **{"CQUADX4": ("quad", 4), "CQUADX8": ("quad", 8), "CQUADX": ("quad", 9)},
}
_HAS_EXTENT = re.compile(
    r"C(TR[IAPS]|QUAD|QD|TET|HEX|PEN|PYR|PLST|IHEX|WEDGE|IF[QHP]|RAC|HAC|AXIF[34]|FLUID[34]|SLOT)"
)
_SYSTEM = re.compile(r"CORD[12][RCS]")
_INCLUDE = re.compile(r"\n[ \t]*INCLUDE\s+['\"]?((?<=['\"])[^'\"]+|[^'\"\s]+)[^\n]*", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 is 1.5e-3.


def read_nastran(source: Source) -> RawMesh:
    raw = RawMesh()
    grids: list[str] = []
    system_cards, default_system = [], "0"
    elements: dict[tuple[str, int], list[str]] = defaultdict(list)
    for name, fields in _cards(_bulk(read_with_includes(source, _INCLUDE).upper(), raw.notes)):
        if name == "GRID":
            grids += [fields[0], fields[1] or "-1", *_filled(fields[2:], 3)]
        elif kind := _ELEMENTS.get(name) or _AXISYMMETRIC.get(name):
            shape, width = kind
            if not any(fields[2 + CORNERS[shape] : 2 + width]):
                width = CORNERS[shape]
            elements[shape, width] += _filled(fields[1:], 1 + width)
            if name in _AXISYMMETRIC and AXISYMMETRIC not in raw.notes:
                raw.notes.append(AXISYMMETRIC)
        elif name == "GRDSET":
            default_system = fields[1] or "0"
        elif _SYSTEM.fullmatch(name):
            system_cards.append((name, _reals(_filled(fields, 11))))
        elif _HAS_EXTENT.match(name):
            raise MeshError(f"elements of type {name} are not supported; export it without them")
        elif name.startswith("="):
            raise MeshError("it repeats cards with '=', which is not supported; write them out")
        elif name:
            raw.leave_out("card", [name])
    if not grids:
        raise MeshError("it has no GRID, so it is no mesh of Nastran")
    rows = _reals(grids).reshape(len(grids) // 5, 5)
    nodes = Labels(whole(rows[:, 0]), "GRID")
    systems = Systems(
        nodes, np.where(rows[:, 1] < 0, int(default_system), whole(rows[:, 1])), rows[:, 2:]
    )
    for card in system_cards:
        systems.define(*card)
    raw.points = systems.basic_points(np.arange(len(rows)))
    for (shape, width), words in elements.items():
        rows = parse_numbers(" ".join(words), np.int64).reshape(-1, 1 + width)
        raw.add_tags(raw.add(shape, nodes.positions(rows[:, 1:])), rows[:, 0])
    return raw


def _reals(words: list[str]) -> np.ndarray:
    return parse_numbers(_BARE_EXPONENT.sub("E", " ".join(words)))


def _filled(fields: list[str], count: int) -> list[str]:
    return [field or "0" for field in fields[:count]] + ["0"] * (count - len(fields))


def _bulk(text: str, notes: list[str]) -> str:
    start = re.search(r"\n[ \t]*BEGIN +BULK.*", text)
    bulk, end, _ = text[start.end() if start else 0 :].partition("\nENDDATA")
    if start and not end:
        notes.append("It has no ENDDATA, so it may be cut short: check its size.")
    return bulk


def _cards(bulk: str) -> Iterator[tuple[str, list[str]]]:
    """Each card's name, and its fields over all its continuation lines."""
    name = ""
    fields: list[str] = []
    for line in bulk.split("\n"):
        line = line.partition("$")[0]
        if not line.strip():
            continue
        head, more = _fields(line)
        if head and head[0] not in "+*":
            yield name, fields
            name, fields = head.rstrip("* "), more
        else:
            fields += more
    yield name, fields


def _fields(line: str) -> tuple[str, list[str]]:
    if "," in line:
        head, *words = (word.strip() for word in line.split(","))
        count = 4 if "*" in head else 8
        if len(words) == count + 1 and not words[-1].isdigit():  # A continuation mark.
            words.pop()
        return head, words + [""] * (count - len(words))
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip(), [line[i : i + width].strip() for i in range(8, 72, width)]
