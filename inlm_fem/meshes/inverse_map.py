"""From points back to reference coordinates, for many (point, cell) pairs at once."""

import numpy as np

from inlm_fem.meshes.cell_types import CellType
from inlm_fem.meshes.geometry import determinants
from inlm_fem.meshes.mesh import Mesh

_ROUNDING = 1e-9
_NEWTON_STEPS = 30


def coordinates_in_cells(
    mesh: Mesh, cells: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's reference coordinates in its cell, and whether it lies in that cell."""
    kind = mesh.kind
    nodes, targets = _local_coordinates(mesh, cells, points)
    if kind.is_affine:
        reference = _solve(nodes[:, 1:].transpose(0, 2, 1), targets)
    else:
        reference = _newton(kind, nodes, targets)
    nearest = _clamp(reference, kind.is_simplex)
    return nearest, np.abs(reference - nearest).max(axis=1) <= _ROUNDING


def nearest_on_facets(
    mesh: Mesh, cells: np.ndarray, sides: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates of the nearest point on one side of each cell, and its distance."""
    kind = mesh.kind
    nodes, targets = _local_coordinates(mesh, cells, points)
    corners = kind.nodes[np.array(kind.facets)[sides]]
    count = corners.shape[1]
    # The nearest point lies on an edge of the facet or, in 3D, inside it.
    spans = [[0, -1]] if count <= 2 else [[0, 1, -1], *([i - 1, i] for i in range(count))]
    reference = np.array([_project(kind, nodes, targets, corners[:, span]) for span in spans])
    distances = np.array([np.linalg.norm(_gap(kind, nodes, targets, r), axis=1) for r in reference])
    best = distances.argmin(axis=0), np.arange(len(points))
    return reference[best], distances[best]


def _local_coordinates(
    mesh: Mesh, cells: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and points seen from each cell's first node, which keeps map coordinates accurate."""
    nodes = mesh.points.take(mesh.cells[cells], axis=0)
    return nodes - nodes[:, :1], points - nodes[:, 0]


def _gap(kind: CellType, nodes: np.ndarray, targets: np.ndarray, at: np.ndarray) -> np.ndarray:
    return targets - np.einsum("cn,cnd->cd", kind.shape(at), nodes)


def _newton(kind: CellType, nodes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Invert the cells' maps; NaN where the iteration does not settle near the cell."""
    result = np.full(targets.shape, np.nan)
    active = np.arange(len(targets))
    reference = np.tile(kind.centre, (len(targets), 1))
    for _ in range(_NEWTON_STEPS):
        jacobians = (kind.gradient(reference) @ nodes).transpose(0, 2, 1)
        step = _solve(jacobians, _gap(kind, nodes, targets, reference))
        # Far outside its cell the map may fold over.
        moved = np.clip(reference + step, -0.1, 1.1)
        settled = np.abs(step).max(axis=1) < 1e-8
        result[active[settled]] = moved[settled]
        going = ~settled & (np.abs(moved - reference).max(axis=1) > 1e-4 * np.abs(step).max(axis=1))
        if not going.any():
            break
        active, reference, nodes, targets = (a[going] for a in (active, moved, nodes, targets))
    return result


def _project(
    kind: CellType, nodes: np.ndarray, targets: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """The nearest point on the edge or face between the reference points `span`."""
    origin, directions = span[:, 0], span[:, 1:] - span[:, :1]
    along = np.full(directions.shape[:2], 0.4)
    for _ in range(1 if kind.is_affine else 4):
        reference = origin + np.einsum("ck,ckd->cd", along, directions)
        tangents = directions @ (kind.gradient(reference) @ nodes)
        slope = np.einsum("ckd,cd->ck", tangents, _gap(kind, nodes, targets, reference))
        step = np.nan_to_num(_solve(tangents @ tangents.transpose(0, 2, 1), slope))
        along = _clamp(along + step, kind.is_simplex)
    return origin + np.einsum("ck,ckd->cd", along, directions)


def _clamp(reference: np.ndarray, simplex: bool) -> np.ndarray:
    clipped = np.clip(reference, 0, 1)
    return clipped / np.maximum(clipped.sum(axis=1, keepdims=True), 1) if simplex else clipped


def _solve(matrices: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Many systems of one to three unknowns by Cramer's rule; not finite where singular."""
    columns = list(np.ascontiguousarray(matrices.T))
    with np.errstate(divide="ignore", invalid="ignore"):
        replaced = ([*columns[:i], rhs.T, *columns[i + 1 :]] for i in range(len(columns)))
        return (np.array([determinants(matrix) for matrix in replaced]) / determinants(columns)).T
