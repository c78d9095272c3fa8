"""Nodes and elements as Abaqus lists them."""

import re

import numpy as np

from inlm_fem.meshes.formats.abaqus_keywords import Keyword
from inlm_fem.meshes.formats.numbers import parse_numbers, whole
from inlm_fem.meshes.formats.raw import AXISYMMETRIC, MeshError, RawMesh, Sides

SIDES: Sides = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quad": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetra": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    "pyramid": ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    "wedge": ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    "hexahedron": (
        (0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0),
    ),
}  # fmt: skip

# The name of a type is a family, the number of nodes, and letters for the formulation.
_LINE = re.compile(
    r"(?:T[23]D|R2D|RB[23]D|[DA]?CC?1D|(?:SF)?[SM]G?AX|DSAX|RAX)([23])|(?:B|PIPE)[23]([123])"
)
_SURFACE = re.compile(
    r"(?:CP[SE]G?|CG?AX|[DA]CC?(?:2D|AX)|EMC2D|COH(?:2D|AX)|D?S|(?:SF)?M3D|R3D|STRI)([34689])"
)
_SOLID = re.compile(r"(?:[A-Z]*C3D|COH3D|F3D|SC|CSS)(4|5|6|8|10|13|15|20|27)")
_NO_EXTENT = re.compile(r"D$|CONN|DCOUP|ELBOW|FRAME|JOINT|IRS|ISL|ITT|DRAG|MPC|U1$|PSI|FP[C23]")
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}


def nodes(keyword: Keyword) -> tuple[np.ndarray, np.ndarray]:
    """Labels, and points with three coordinates."""
    if keyword.options.get("system", "R").upper() != "R":
        raise MeshError("it has nodes in cylindrical or spherical coordinates; use Cartesian ones")
    lines = keyword.lines()
    try:
        rows = np.loadtxt(lines or ["0"], delimiter=",", ndmin=2, comments=None)[: len(lines), :4]
    except ValueError:  # Abaqus takes a coordinate that is left out as 0.
        padded = ((line + ",,,").split(",")[:4] for line in lines)
        numbers = parse_numbers(" ".join(word.strip() or "0" for row in padded for word in row))
        if len(numbers) != 4 * len(lines):
            raise MeshError("the numbers under *NODE are not separated by commas") from None
        rows = numbers.reshape(-1, 4)
    return whole(rows[:, 0]), np.pad(rows[:, 1:], ((0, 0), (0, 4 - rows.shape[1])))


def placed(points: np.ndarray, placement: np.ndarray) -> np.ndarray:
    """An instance is moved by three numbers, then turned by degrees about a line of six."""
    if len(placement) not in (0, 3, 10):
        raise MeshError("an *INSTANCE has neither 3 nor 10 numbers for its position")
    points = points + (placement[:3] if len(placement) else 0)
    if len(placement) < 10:
        return points
    start, axis, angle = placement[3:6], placement[6:9] - placement[3:6], np.radians(placement[9])
    axis, arms = axis / np.linalg.norm(axis), points - start
    sideways = np.cross(axis, arms)
    return points + np.sin(angle) * sideways + (1 - np.cos(angle)) * np.cross(axis, sideways)


def elements(keyword: Keyword, raw: RawMesh) -> tuple[str, np.ndarray]:
    """The shape, and rows of a label and nodes; of springs and the like, none."""
    type_name = keyword.options.get("type", "").upper()
    if line := _LINE.match(type_name):
        ends = [1, 3] if line[1] == "3" or line[2] == "2" else [1, 2]  # The midpoint is second.
        rows = [[int(row[i]) for i in (0, *ends)] for row in keyword.rows()]
        return "line", np.array(rows, dtype=np.int64).reshape(-1, 3)
    if solid := _SOLID.match(type_name):
        count = int(solid[1])
        shape = _SOLIDS.get(count, "hexahedron")
    elif surface := _SURFACE.match(type_name):
        count = int(surface[1])
        shape = _SURFACES[count]
    elif not _NO_EXTENT.match(type_name) and any(len(row) > 3 for row in keyword.rows()):
        raise MeshError(f"elements of type {type_name} are not supported")
    else:
        raw.leave_out("element type", [type_name])
        return "vertex", np.zeros((0, 2), dtype=np.int64)
    if "AX" in type_name:
        raw.notes.append(AXISYMMETRIC)
    numbers = keyword.numbers(np.int64)
    first_line = keyword.data.lstrip().partition("\n")[0]
    if len(numbers) % (1 + count) or len(first_line.replace(",", " ").split()) > 1 + count:
        raise MeshError(f"it is cut short, or a {type_name} element does not have {count} nodes")
    return shape, numbers.reshape(-1, 1 + count)
