"""Read and describe mesh files."""

import contextlib
import io
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from inlm_fem.pde.cell_types import CELL_TYPES
from inlm_fem.pde.mesh import Mesh, aliases, group_by_value, group_label


def read_mesh(path: str | Path) -> Mesh:
    with contextlib.redirect_stdout(io.StringIO()):
        raw = meshio.read(path)
    dim = max(block.dim for block in raw.cells)
    top = [i for i, block in enumerate(raw.cells) if block.dim == dim]
    low = [i for i, block in enumerate(raw.cells) if block.dim == dim - 1]
    kind = CELL_TYPES[raw.cells[top[0]].type]
    cells = np.vstack([raw.cells[i].data for i in top])
    data = {k: np.concatenate([v[i] for i in top]) for k, v in raw.cell_data.items()}
    regions, boundaries = {}, {}
    if "gmsh:physical" in data:
        regions = group_by_value(data["gmsh:physical"])
        if low:
            facets = np.vstack([raw.cells[i].data[:, : len(kind.facets[0])] for i in low])
            tags = np.concatenate([raw.cell_data["gmsh:physical"][i] for i in low])
            boundaries = {k: facets[v] for k, v in group_by_value(tags).items()}
        for name, (tag, group_dim) in raw.field_data.items():
            groups = regions if group_dim == dim else boundaries
            if str(tag) in groups:
                groups[name] = groups[str(tag)]
    points = np.ascontiguousarray(raw.points[:, :dim], dtype=float)
    return Mesh(points, cells, kind.name, boundaries, regions, raw.point_data, data, name=str(path))


def describe_mesh(path: str | Path) -> dict[str, Any]:
    mesh = read_mesh(path)
    return {
        "dimension": mesh.dimension,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "measure": mesh.measure,
        "boundaries": [group_label(keys) for keys in aliases(mesh.boundaries)],
        "regions": [group_label(keys) for keys in aliases(mesh.regions)],
    }
