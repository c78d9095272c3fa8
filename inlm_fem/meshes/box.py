"""Meshes of an interval, a rectangle or a cuboid."""

from collections.abc import Sequence
from itertools import permutations
from math import prod

import numpy as np

from inlm_fem.meshes.cell_types import CELL_TYPES, CellType
from inlm_fem.meshes.mesh import Mesh, check_cell_count
from inlm_fem.meshes.topology import entities
from inlm_fem.support.errors import InputError

_SIDES = {
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("front", "back"), ("bottom", "top")),
}


def line_mesh(nodes: np.ndarray) -> Mesh:
    """A cell between each two of the ascending `nodes`, with the boundaries left and right."""
    nodes = np.asarray(nodes, dtype=float)
    if nodes.ndim != 1 or len(nodes) < 2 or not 0 < np.diff(nodes).min() <= np.ptp(nodes) < np.inf:
        raise InputError("The nodes of an interval must be two or more ascending, finite numbers.")
    numbers = np.arange(len(nodes), dtype=np.int32)[:, None]
    ends = {"left": numbers[:1], "right": numbers[-1:]}
    cells = np.hstack([numbers[:-1], numbers[1:]])
    return Mesh(nodes[:, None], cells, "line", ends, name="the interval")


def box_mesh(
    box: Sequence[float] | Sequence[Sequence[float]],
    cells: int | Sequence[int],
    cell_type: str | None = None,
) -> Mesh:
    """A box with `cells` divisions along each axis, cut into triangles or tetrahedra by default.

    `box` is two opposite corners, [[x0, y0], [x1, y1]], or the side lengths [width, height]; with
    a third coordinate in 3D. The sides are the boundaries left, right, (front, back,) bottom, top.
    """
    lower, upper = _corners(box)
    dimension = len(lower)
    counts = _divisions(cells, dimension)
    kind = CELL_TYPES[cell_type or ("triangle" if dimension == 2 else "tetra")]
    pattern = _pattern(kind)
    check_cell_count(prod(counts) * len(pattern), f"cells = {cells}")

    lines = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, counts, strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    numbers = np.arange(len(points), dtype=np.int32).reshape([n + 1 for n in counts])
    offsets = numbers[tuple(np.moveaxis(pattern, -1, 0))]
    origins = numbers[(slice(-1),) * dimension]

    def cells_at(first_nodes: np.ndarray) -> np.ndarray:
        return (first_nodes.reshape(-1, 1, 1) + offsets).reshape(-1, kind.corner_count)

    boundaries = {}
    for axis, names in enumerate(_SIDES[dimension]):
        for name, end in zip(names, (0, -1), strict=True):
            facets = entities(cells_at(origins.take([end], axis=axis)), kind.facets)
            boundaries[name] = facets[(points[facets, axis] == lines[axis][end]).all(axis=1)]
    return Mesh(points, cells_at(origins), kind.name, boundaries, name="the box")


def _corners(box: Sequence[float] | Sequence[Sequence[float]]) -> tuple[np.ndarray, np.ndarray]:
    try:
        corners = np.array(box, dtype=float)
    except (TypeError, ValueError, OverflowError):
        corners = np.zeros(0)
    if corners.ndim == 1:
        corners = np.stack([np.zeros_like(corners), corners])
    if corners.shape in ((2, 2), (2, 3)) and np.isfinite(corners).all():
        lower, upper = corners
        if (lower < upper).all():
            return lower, upper
    raise InputError(
        f"box = {box} is not a box. Give its lower and upper corner, [[x0, y0], [x1, y1]], "
        "or its positive side lengths, [width, height]; add a third number in 3D."
    )


def _divisions(cells: int | Sequence[int], dimension: int) -> list[int]:
    counts = list(cells) if isinstance(cells, list | tuple | np.ndarray) else [cells] * dimension
    whole = [n for n in counts if isinstance(n, int | np.integer) and not isinstance(n, bool)]
    if not len(whole) == len(counts) == dimension or min(whole) < 1:
        raise InputError(
            f"cells = {cells} must be a positive whole number, or {dimension} of them."
        )
    return [int(n) for n in whole]


def _pattern(kind: CellType) -> np.ndarray:
    """The cells of one unit cube, as (cells, corners, axes)."""
    if not kind.is_simplex:
        return np.array([kind.corners])
    # One simplex for each path along the edges from (0, 0, 0) to (1, 1, 1).
    simplices = []
    for steps in permutations(np.eye(kind.dimension, dtype=int)):
        path = np.cumsum([0 * steps[0], *steps], axis=0)
        simplices.append(path if np.linalg.det(steps) > 0 else path[kind.mirror])
    return np.array(simplices)
