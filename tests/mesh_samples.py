"""Small meshes for tests, and writers of the few lines that each format needs."""

from dataclasses import replace

import meshio
import numpy as np

from inlm_fem.meshes.box import box_mesh, line_mesh
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.geometry import facet_normals
from inlm_fem.meshes.reading.reader import read_mesh

PLANE_AND_SOLID = [name for name, kind in CELL_TYPES.items() if kind.dimension > 1]
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
CUBE = [*SQUARE, *((x, y, 1) for x, y, _ in SQUARE)]


def unit_box(cell_type, divisions=2):
    """A mesh of the unit square or cube, of first or second order."""
    kind = CELL_TYPES[cell_type]
    if kind.dimension == 1:
        mesh = line_mesh(np.linspace(0, 1, divisions + 1))
    else:
        mesh = box_mesh([1] * kind.dimension, divisions, kind.linear_name)
    if kind.order == 1:
        return mesh
    further = kind.linear.shape(kind.nodes[kind.corner_count :]) @ mesh.points[mesh.cells]
    points, numbers = np.unique(
        further.reshape(-1, kind.dimension).round(12), axis=0, return_inverse=True
    )
    cells = np.hstack([mesh.cells, len(mesh.points) + numbers.reshape(len(mesh.cells), -1)])
    return replace(mesh, points=np.vstack([mesh.points, points]), cells=cells, cell_type=cell_type)


def bend(points):
    """A quadratic shear: it keeps volumes, and second-order cells follow it exactly."""
    bent = np.array(points, dtype=float)
    bent[:, 1] += 0.6 * bent[:, 0] * (1 - bent[:, 0])
    return bent


def bent_box(cell_type, divisions=2):
    mesh = unit_box(cell_type, divisions)
    return replace(mesh, points=bend(mesh.points))


def read_written(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh(path)


def read_cells(folder, points, cells, name="mesh.vtu", **fields):
    """Write with meshio, and read with our reader."""
    points = np.array(points, dtype=float)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.write(folder / name, meshio.Mesh(points, cells, **fields))
    return read_mesh(folder / name)


def gmsh2(points, elements, names=(), extra=""):
    """Format 2.2. Elements are (type, tag, nodes from 1), and names (dimension, tag, name)."""

    def section(title, lines):
        return f"${title}\n{len(lines)}\n" + "".join(f"{x}\n" for x in lines) + f"$End{title}\n"

    def words(numbers):
        return " ".join(map(str, numbers))

    rows = [(i, code, 2, tag, 1, *nodes) for i, (code, tag, nodes) in enumerate(elements, 1)]
    return (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        + section("PhysicalNames", [f'{d} {tag} "{name}"' for d, tag, name in names])
        + section("Nodes", [words((i, *point)) for i, point in enumerate(points, 1)])
        + section("Elements", [words(row) for row in rows])
        + extra
    )


def size(mesh, selector):
    """The length or area of a boundary."""
    return np.linalg.norm(facet_normals(mesh.points, mesh.boundary(selector)), axis=1).sum()


def extent(mesh, selector):
    """The lower and upper corner of a boundary."""
    points = mesh.points[mesh.boundary(selector)].reshape(-1, mesh.dimension).round(9)
    return points.min(axis=0).tolist(), points.max(axis=0).tolist()
