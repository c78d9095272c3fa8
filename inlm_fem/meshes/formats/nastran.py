"""Nastran bulk data in small, large or free fields. Property numbers become tags.

meshio needs a BEGIN BULK line, which Gmsh does not write, and takes an angle for a node.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from inlm_fem.meshes.formats.includes import read_with_includes
from inlm_fem.meshes.formats.numbers import parse_numbers
from inlm_fem.meshes.formats.raw import CORNERS, Labels, MeshError, RawMesh

_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", 2)),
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
_INCLUDE = re.compile(r"\nINCLUDE\s+['\"]([^'\"]+)['\"][^\n]*", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5-3 is 1.5e-3.


def read_nastran(path: Path) -> RawMesh:
    labels, coordinates = [], []
    elements: dict[tuple[str, int], list[str]] = defaultdict(list)
    for name, fields in _cards(read_with_includes(path, _INCLUDE).upper()):
        if name == "GRID":
            label, system, *position = _filled(fields, 5)
            if system != "0":
                raise MeshError(
                    f"GRID {label} is in coordinate system {system}; export in system 0"
                )
            labels.append(label)
            coordinates += position
        elif name in _ELEMENTS:
            shape, width = _ELEMENTS[name]
            if not any(fields[2 + CORNERS[shape] : 2 + width]):
                width = CORNERS[shape]
            elements[shape, width] += _filled(fields[1:], 1 + width)
    points = parse_numbers(_BARE_EXPONENT.sub("E", " ".join(coordinates)))
    raw = RawMesh(points.reshape(len(labels), 3))
    nodes = Labels(parse_numbers(" ".join(labels), np.int64), "GRID")
    for (shape, width), words in elements.items():
        rows = parse_numbers(" ".join(words), np.int64).reshape(-1, 1 + width)
        raw.add_tags(raw.add(shape, nodes.positions(rows[:, 1:])), rows[:, 0])
    return raw


def _filled(fields: list[str], count: int) -> list[str]:
    return [field or "0" for field in fields[:count]] + ["0"] * (count - len(fields))


def _cards(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each card's name, and its fields over all its continuation lines."""
    _, bulk_start, bulk = text.partition("\nBEGIN BULK")
    bulk, end, _ = (bulk if bulk_start else text).partition("\nENDDATA")
    if bulk_start and not end:
        raise MeshError("it is cut short: BEGIN BULK has no ENDDATA")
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
