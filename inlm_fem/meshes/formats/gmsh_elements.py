"""Gmsh's types of elements, and their records in the formats 1 and 2."""

from collections import defaultdict

import numpy as np

from inlm_fem.meshes.formats.numbers import runs
from inlm_fem.meshes.formats.raw import MeshError

Tables = dict[tuple[int, int], list[np.ndarray]]
"""Rows of (label, tags, nodes), by type and number of tags."""

_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36},
    "tetra": {4: 4, 11: 10, 137: 16, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125},
    "wedge": {6: 6, 18: 15, 13: 18, 90: 40},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30},
}
_TYPES = {code: (shape, n) for shape, counts in _NODE_COUNTS.items() for code, n in counts.items()}


def element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise MeshError(f"Gmsh's element type {code} is not supported; mesh with order 1 or 2")
    return _TYPES[code]


def first_text_elements(numbers: np.ndarray) -> Tables:
    """From records of (label, type, two tags, number of nodes, nodes)."""
    tables = defaultdict(list)
    for rows in runs(numbers, slice(1, 2), lambda row: 5 + element_type(row[1])[1]):
        tables[rows[0, 1], 2].append(np.delete(rows, [1, 4], axis=1))
    return tables


def text_elements(numbers: np.ndarray) -> Tables:
    """From records of (label, type, number of tags, tags, nodes)."""
    tables = defaultdict(list)
    for rows in runs(numbers, slice(1, 3), lambda row: 3 + row[2] + element_type(row[1])[1]):
        tables[rows[0, 1], rows[0, 2]].append(np.delete(rows, [1, 2], axis=1))
    return tables


def binary_elements(numbers: np.ndarray) -> Tables:
    """From batches of elements that start with (type, size, number of tags)."""

    def batch_width(batch: np.ndarray) -> int:
        return 3 + batch[1] * (1 + batch[2] + element_type(batch[0])[1])

    tables = defaultdict(list)
    for batches in runs(numbers, slice(0, 3), batch_width):
        code, size, tag_count = batches[0, :3]
        if size:
            tables[code, tag_count].append(batches[:, 3:].reshape(len(batches) * size, -1))
    return tables
