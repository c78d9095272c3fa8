"""What VTK's own readers make of a file."""

import numpy as np
import pyvista

from inlm_fem.meshes.formats.raw import MeshError, RawMesh, polygon_shape
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields

_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_POLYLINE, _STRIP, _POLYGON, _PIXEL, _VOXEL = 4, 6, 7, 8, 11


def read_with_vtk(source: Source) -> RawMesh:
    with pyvista.VtkErrorCatcher() as caught:
        grid = pyvista.read(source.path).cast_to_unstructured_grid()
    if caught.events:
        raise MeshError(f"it is damaged, or not a {source.suffix} file")
    raw = RawMesh(np.array(grid.points))
    raw.point_data, cell_data = _numeric(raw, grid.point_data), _numeric(raw, grid.cell_data)
    codes, connected = np.array(grid.celltypes), np.array(grid.cell_connectivity)
    offsets = np.array(pyvista.convert_array(grid.GetCells().GetOffsetsArray()))
    sizes = np.diff(offsets)
    for code in np.unique(codes[sizes > 0]):
        for size in np.unique(sizes[codes == code]):
            chosen = np.flatnonzero((codes == code) & (sizes == size))
            elements = _add_cells(raw, code, connected[offsets[chosen, None] + np.arange(size)])
            for name, values in cell_data.items():
                raw.add_field(name, elements, values[chosen])
    add_tags_from_fields(raw)
    return raw


def _numeric(raw: RawMesh, fields: pyvista.DataSetAttributes) -> dict[str, np.ndarray]:
    arrays = {name: np.array(values) for name, values in fields.items()}
    raw.leave_out("field", [name for name, a in arrays.items() if a.dtype.kind not in "iuf"])
    return {name: values for name, values in arrays.items() if values.dtype.kind in "iuf"}


def _add_cells(raw: RawMesh, code: int, nodes: np.ndarray) -> np.ndarray:
    if code in (_POLYLINE, _STRIP):
        return raw.add_strips("line" if code == _POLYLINE else "triangle", nodes)
    if code == _POLYGON:
        return raw.add(polygon_shape(nodes.shape[1]), nodes)
    if code not in _SHAPES:
        raise MeshError(f"cells of VTK's type {code} are not supported; tetrahedralize them")
    if code in (_PIXEL, _VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
    return raw.add(_SHAPES[code], nodes)
