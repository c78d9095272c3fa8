"""The map from the reference cell to the cells of a mesh."""

from collections.abc import Iterator, Sequence

import numpy as np

from inlm_fem.meshes.cell_types import CellType

_BLOCK = 16_384


def blocks(count: int, size: int = _BLOCK) -> Iterator[slice]:
    """Slices that keep temporary arrays small, whatever the size of the mesh."""
    return (slice(start, start + size) for start in range(0, count, size))


def determinants(matrices: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
    """Determinants of matrices up to 3 x 3 whose two indices come first."""
    if len(matrices) == 1:
        return matrices[0][0]
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return a * d - b * c
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def jacobian_determinants(
    points: np.ndarray, cells: np.ndarray, kind: CellType, reference: np.ndarray
) -> np.ndarray:
    """The determinant of each cell's map at the same reference points, as (cells, points)."""
    gradient = kind.gradient(reference).transpose(1, 0, 2)
    coordinates = np.ascontiguousarray(points.T)
    result = np.empty((len(cells), len(reference)))
    for block in blocks(len(cells), _BLOCK // len(reference) + 1):
        nodes = coordinates.take(cells[block].T, axis=1)
        nodes -= nodes[:, :1].copy()  # Keeps the digits of small cells in map coordinates.
        result[block] = determinants(gradient @ nodes[:, None]).T
    return result


def signed_volumes(points: np.ndarray, cells: np.ndarray, kind: CellType) -> np.ndarray:
    """Each cell's length, area or volume, negative where its nodes are in mirrored order."""
    reference, weights = kind.quadrature
    return jacobian_determinants(points, cells, kind, reference) @ weights


def facet_normals(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Normals of the straight facets between the corners, as long as each facet is large.

    In 1D a facet is a node. It has the size 1, and does not tell which way is out.
    """
    if facets.shape[1] == 1:
        return np.ones(facets.shape)
    corners = points[facets]
    if facets.shape[1] == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]) / 2
