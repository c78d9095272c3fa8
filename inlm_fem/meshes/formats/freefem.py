"""FreeFem's .msh, on which meshio exits. Labels become tags."""

import numpy as np

from inlm_fem.meshes.formats.numbers import CUT_SHORT, parse_numbers, whole
from inlm_fem.meshes.formats.raw import MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source


def read_freefem(source: Source) -> RawMesh:
    """Three counts, then vertices, cells and boundary facets, each with a label."""
    numbers = parse_numbers(source.text())
    vertex_count, cell_count, facet_count = whole(numbers[:3])
    for dimension, shapes in ((2, ("triangle", "line")), (3, ("tetra", "triangle"))):
        widths = np.array([1, 2, 1]) + dimension
        ends = np.cumsum(widths * [vertex_count, cell_count, facet_count])
        if ends[-1] == len(numbers) - 3:
            parts = zip(np.split(numbers[3:], ends[:2]), widths, strict=True)
            vertices, *elements = (part.reshape(-1, width) for part, width in parts)
            raw = RawMesh(vertices[:, :-1])
            for shape, rows in zip(shapes, map(whole, elements), strict=True):
                raw.add_tags(raw.add(shape, rows[:, :-1] - 1), rows[:, -1])
            return raw
    raise MeshError(f"it starts like a FreeFem mesh, but {CUT_SHORT}")
