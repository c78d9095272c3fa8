"""All other formats, through meshio or, where that would lose cells, through VTK."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from inlm_fem.io.mesh_formats.medit import add_vertex_references
from inlm_fem.io.mesh_formats.raw import DIMENSIONS, Group, MeshError, RawMesh, join
from inlm_fem.io.mesh_formats.tag_fields import add_tags_from_fields

VTK_ONLY = (".pvtu", ".vtp", ".vti", ".vtr", ".vts", ".vtkhdf")

_VTK_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_VTK_SHAPES = {code: shape for shape, codes in _VTK_TYPES.items() for code in codes}
_POLYGON, _PIXEL, _VOXEL = 7, 8, 11


def read_with_library(path: Path) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix in VTK_ONLY or (suffix in (".vtu", ".vtk") and _needs_vtk(path.read_bytes())):
        return _read_with_vtk(path)
    try:
        return _read_with_meshio(path)
    except Exception as error:
        if suffix not in (".vtu", ".vtk"):
            raise
        with contextlib.suppress(Exception):
            return _read_with_vtk(path)
        raise error


def _needs_vtk(content: bytes) -> bool:
    """meshio keeps only the last of several pieces, and reads no polygonal data."""
    return content.count(b"<Piece ") > 1 or b"DATASET POLYDATA" in content[:1000]


def _read_with_meshio(path: Path) -> RawMesh:
    # meshio prints its complaints, and exits when it has no reader left to try.
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            mesh = meshio.read(path)
        except SystemExit:
            raise MeshError(f"it is damaged, or not a {path.suffix} file") from None
    if re.search(r"cannot\s+handle|End-of-file|corrupt", printed.getvalue()):
        raise MeshError("it is damaged, or has cells of a type that is not supported")
    raw = RawMesh(mesh.points, point_data=dict(mesh.point_data))
    elements = [raw.add(_meshio_shape(block), np.asarray(block.data)) for block in mesh.cells]
    for name, parts in mesh.cell_data.items():
        raw.cell_data[name] = list(zip(elements, parts, strict=True))
    _add_named_sets(raw, mesh, elements)
    add_tags_from_fields(raw)
    if "medit:ref" in mesh.point_data:
        add_vertex_references(raw, mesh.point_data["medit:ref"])
    return raw


def _meshio_shape(block: meshio.CellBlock) -> str:
    shape = block.type.rstrip("0123456789")
    if shape == "polygon":
        return _polygon_shape(block.data.shape[1])
    if shape not in DIMENSIONS:
        raise MeshError(f"cells of type {block.type} are not supported")
    return shape


def _polygon_shape(corners: int) -> str:
    if corners not in (3, 4):
        raise MeshError(f"polygons with {corners} corners are not supported; triangulate them")
    return "triangle" if corners == 3 else "quad"


def _add_named_sets(raw: RawMesh, mesh: meshio.Mesh, elements: list[np.ndarray]) -> None:
    raw.node_sets += [Group(name, None, nodes) for name, nodes in mesh.point_sets.items()]
    for name, parts in mesh.cell_sets.items():
        pairs = zip(elements, parts, strict=False)
        members = [block[np.asarray(rows, dtype=int)] for block, rows in pairs if rows is not None]
        raw.element_sets.append(Group(name, None, join(members)))
    # In MED, each element is in one family, and a family in several groups.
    for family, names in getattr(mesh, "cell_tags", {}).items():
        members = [block[tags == family] for block, tags in raw.cell_data.get("cell_tags", ())]
        raw.element_sets += [Group(name, None, join(members)) for name in names]


def _read_with_vtk(path: Path) -> RawMesh:
    import pyvista

    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        grid = pyvista.read(path).cast_to_unstructured_grid()
    if caught.events:
        raise MeshError(f"it is damaged, or not a {path.suffix} file")
    raw = RawMesh(np.array(grid.points))
    raw.point_data = {name: np.array(values) for name, values in grid.point_data.items()}
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    starts, sizes = offsets[:-1], np.diff(offsets)
    for code, size in np.unique(np.column_stack([grid.celltypes, sizes]), axis=0):
        if code != _POLYGON and code not in _VTK_SHAPES:
            raise MeshError(f"cells of VTK's type {code} are not supported; tetrahedralize them")
        chosen = np.flatnonzero((grid.celltypes == code) & (sizes == size))
        local = [0, 1, 3, 2, 4, 5, 7, 6][:size] if code in (_PIXEL, _VOXEL) else np.arange(size)
        shape = _polygon_shape(size) if code == _POLYGON else _VTK_SHAPES[code]
        elements = raw.add(shape, grid.cell_connectivity[starts[chosen, None] + local])
        for name, values in grid.cell_data.items():
            if np.asarray(values).dtype.kind in "iuf":
                raw.add_field(name, elements, np.array(values)[chosen])
    add_tags_from_fields(raw)
    return raw
