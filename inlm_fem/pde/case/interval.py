"""The mesh of ``mesh.interval``."""

import numpy as np

from inlm_fem.meshes.box import line_mesh
from inlm_fem.meshes.mesh import Mesh, check_cell_count
from inlm_fem.pde.case.file import Case

FIRST_CELLS = 32
# Of a cell at an end against one in the middle. Boundary values make their steepest changes there.
_END_SIZE = 0.1


def interval_mesh(case: Case, graded_cells: int) -> Mesh:
    """Even if the case gives its cells. Otherwise graded, with a node at each point source."""
    section = case.section("mesh")
    start, end = section.get("interval")
    if not start < end:
        raise section.error(
            "interval", f"must run from left to right, not from {start:g} to {end:g}"
        )
    if "cells" in section:
        cells = np.ravel(section.get("cells"))
        if len(cells) > 1:
            raise section.error("cells", "an interval takes one number")
        check_cell_count(cells[0], section.label("cells"))
        return line_mesh(np.linspace(start, end, cells[0] + 1))
    even = np.linspace(0, 1, graded_cells + 1)
    if section.get("axisymmetric") and start > 0:  # Around a well, u goes with log r.
        shares = (np.geomspace(start, end, len(even)) - start) / (end - start)
    else:
        shares = even - (1 - _END_SIZE) / (1 + _END_SIZE) * np.sin(2 * np.pi * even) / (2 * np.pi)
    nodes = np.r_[start, start + (end - start) * shares[1:-1], end]
    for table in (case.section("equation"), *case.sections("experiment")):
        for at in (source.get("at")[0] for source in table.sections("point_sources")):
            if start < at < end:
                nodes[1 + np.abs(nodes[1:-1] - at).argmin()] = at
    return line_mesh(np.sort(nodes))
