"""Meshes made from the electrodes: Delaunay cells on the points of a graded lattice."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import Delaunay, KDTree

from inlm_fem.meshes.geometry import determinants
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.errors import InputError

# A lattice cell is at most this wide: a share of the electrodes' spacing, plus one of the distance.
_FINEST, _GROWTH, _GROWTH_IN_A_BODY = 0.5, 0.8, 0.2
# Nodes at this share of the spacing beside an electrode take most of the error out of its pole.
_BESIDE = 0.2
# The ground is meshed to this many times the survey's size around it.
_PADDING = 4
_RIM_STEPS, _MOST_HALVINGS = 3, 10
_MOST_LATTICE_CELLS = 200_000

Heights = Callable[[np.ndarray], np.ndarray]


def spacings(positions: np.ndarray) -> np.ndarray:
    """From each electrode to the nearest one."""
    return KDTree(positions).query(positions, k=2)[0][:, 1]


def ground_mesh(positions: np.ndarray, heights: Heights) -> Mesh:
    """Below a surface, in 2D or 3D, with a node at each electrode and the boundary "far"."""
    dimension = positions.shape[1]
    depths = heights(positions[:, :-1]) - positions[:, -1]
    # The mesh is made under a level surface, and then moved up and down.
    origin = np.r_[positions[0, :-1], 0]
    level = np.column_stack([positions[:, :-1], -depths]) - origin
    step = float(np.median(spacings(level)))
    half = step * 2 ** np.ceil(np.log2((1 + _PADDING) * np.ptp(level, axis=0).max() / step))
    roots = half * np.array(list(product(*[(-0.5, 0.5)] * (dimension - 1), [-0.5])))
    fixed = level if dimension == 3 else _with_neighbours(level)
    points = _apart(*_lattice(roots, half, level, _FINEST * spacings(level), _GROWTH), fixed, 0.45)
    if dimension == 3:  # Points on one sphere would make flat tetrahedra.
        is_on_wall = np.isclose(np.abs(points), half) | (points == 0) & [False, False, True]
        shake = np.random.default_rng(0).uniform(-0.12, 0.12, points.shape)
        points += ~is_on_wall * shake * spacings(points)[:, None]
    points = np.vstack([fixed, points])
    plan, depths = points[:, :-1] + origin[:-1], -points[:, -1]
    # Below the electrodes the surface's bumps fade, and the bottom is level.
    below = (depths + level[:, -1].min()).clip(min=0)
    tops = np.mean([heights(plan + s * below[:, None] / 2) for s in np.linspace(-1, 1, 9)], axis=0)
    moved = np.column_stack([plan, tops + (tops.mean() - tops) * below / below.max() - depths])
    if dimension == 3:
        cells, is_top = _cells(points), depths == 0
    else:
        moved, cells, is_top = _triangles_below(moved, depths)
    mesh, used = part_of(moved, cells)
    facets = mesh.exterior_facets
    return replace(mesh, boundaries={"far": facets[~is_top[used][facets].all(axis=1)]})


def _triangles_below(
    points: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points and cells under the line through the points of depth 0, and which points are on it.

    Delaunay's cells may cut across that line. It is halved there until they do not.
    """
    top = points[depths == 0][np.argsort(points[depths == 0, 0])]
    inner = points[(np.interp(points[:, 0], *top.T) - points[:, 1] > 0.3 * depths) & (depths > 0)]
    for _ in range(_MOST_HALVINGS):
        points = np.vstack([top, inner])
        cells = _cells(points - points.mean(axis=0))
        ends = np.sort(np.column_stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()]))
        missing = np.setdiff1d(range(len(top) - 1), ends[ends[:, 1] == ends[:, 0] + 1, 0])
        if not len(missing):
            x, z = points[cells].mean(axis=1).T
            return points, cells[z < np.interp(x, *top.T)], np.arange(len(points)) < len(top)
        top = np.insert(top, missing + 1, (top[missing] + top[missing + 1]) / 2, axis=0)
    raise InputError("the surface is too rough to be meshed. Give a mesh of your own")


def closed_mesh(positions: np.ndarray) -> Mesh:
    """Within a smooth rim through the electrodes, in their order."""
    from matplotlib.path import Path
    from scipy.interpolate import CubicSpline

    centre = positions.mean(axis=0)
    ring = np.vstack([positions, positions[:1]]) - centre
    steps = np.linalg.norm(np.diff(ring, axis=0), axis=1)
    along, step = np.r_[0, np.cumsum(steps)], float(np.median(steps))
    places = []
    for start, length in zip(along, steps, strict=False):
        near, count = _BESIDE * min(length, step), max(round(_RIM_STEPS * length / step), 2)
        places.append(start + np.r_[0, np.linspace(near, length - near, count)])
    rim = CubicSpline(along, ring, bc_type="periodic")(np.concatenate(places))
    width = step * _FINEST * 2 ** np.ceil(np.log2(2 * np.abs(rim).max() / step / _FINEST))
    points, widths = _lattice(
        np.zeros((1, 2)), width, rim, np.full(len(rim), _FINEST * step), _GROWTH_IN_A_BODY
    )
    outline = Path(rim)
    points = _apart(points, widths, rim, 0.5)
    points = np.vstack([rim, points[outline.contains_points(points)]])
    cells = _cells(points)
    return part_of(points + centre, cells[outline.contains_points(points[cells].mean(axis=1))])[0]


def _lattice(
    centres: np.ndarray, width: float, electrodes: np.ndarray, finest: np.ndarray, growth: float
) -> tuple[np.ndarray, np.ndarray]:
    """The corners and centres of squares or cubes, split until they are small enough.

    Also returns the width at each.
    """
    tree, typical = KDTree(electrodes), np.median(finest)
    finest = finest.clip(typical / 4, 2 * typical)
    corners = np.array(list(product((-0.5, 0.5), repeat=centres.shape[1])))
    found = []
    while len(centres):
        if len(centres) > _MOST_LATTICE_CELLS:
            raise InputError("the electrodes need too large a mesh. Give one of your own")
        distances, nearest = tree.query(centres)
        allowed = finest[nearest] + growth * (distances - width / 2).clip(min=0)
        is_split = width > 1.2 * allowed
        # Of the finest cells, only those at an electrode gain by their centre.
        has_centre = ~is_split & ((distances < width) | (width > 1.2 * finest[nearest]))
        found.append(
            (
                np.vstack([*(centres[~is_split] + width * corners[:, None]), centres[has_centre]]),
                width,
            )
        )
        centres = (centres[is_split, None] + width / 2 * corners).reshape(-1, centres.shape[1])
        width /= 2
    points = np.vstack([each for each, _ in reversed(found)])
    widths = np.concatenate([np.full(len(each), width) for each, width in reversed(found)])
    # All lie on a lattice of the last width, to which they are rounded.
    multiples, first = np.unique(np.round(points / width), axis=0, return_index=True)
    return multiples * width, widths[first]


def _apart(points: np.ndarray, widths: np.ndarray, fixed: np.ndarray, share: float) -> np.ndarray:
    """The lattice's points that keep this share of their width from the fixed ones."""
    return points[KDTree(fixed).query(points)[0] > share * widths]


def _with_neighbours(level: np.ndarray) -> np.ndarray:
    """With a point to the left and right of each, and above and below those that are buried."""
    steps = _BESIDE * spacings(level)[:, None]
    across = [level + sign * steps * [1, 0] for sign in (-1, 1)]
    is_deep = level[:, 1] < -2 * steps[:, 0]
    return np.vstack([level, *across, *((level + s * steps * [0, 1])[is_deep] for s in (-1, 1))])


def _cells(points: np.ndarray) -> np.ndarray:
    """Delaunay's, without flat ones, and with none inside out."""
    cells = Delaunay(points).simplices
    edges = (points[cells[:, 1:]] - points[cells[:, :1]]).transpose(1, 2, 0)
    volumes = determinants(edges) / np.abs(edges).max(axis=(0, 1)) ** points.shape[1]
    cells = np.where(volumes[:, None] < 0, cells[:, [1, 0, *range(2, cells.shape[1])]], cells)
    return cells[np.abs(volumes) > (1e-5 if points.shape[1] == 2 else 1e-9)]


def part_of(points: np.ndarray, cells: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """The mesh of some triangles or tetrahedra, and which of the points it has."""
    used, local = np.unique(cells, return_inverse=True)
    kind = "triangle" if points.shape[1] == 2 else "tetra"
    return Mesh(points[used], local.reshape(cells.shape), kind), used
