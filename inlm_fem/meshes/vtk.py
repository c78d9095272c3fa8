"""Meshes with fields as binary VTU, in which NaN is an ordinary number.

meshio could write these, but it encodes the whole mesh again for each step of a series. Here the
mesh is encoded once, and a step costs little more than copying its fields.
"""

import base64
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from weakref import WeakKeyDictionary
from xml.sax.saxutils import quoteattr

import numpy as np

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.atomic import atomic_write

Fields = Mapping[str, np.ndarray]

# meshio orders the nodes of all these as VTK does.
_VTK_TYPES = {
    "line": 3,
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "line3": 21,
    "triangle6": 22,
    "tetra10": 24,
    "quad9": 28,
    "hexahedron27": 29,
}
_BLOCK_BYTES = 1 << 20
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
    'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    '<UnstructuredGrid>\n<Piece NumberOfPoints="{}" NumberOfCells="{}">\n'
)
_TAIL = b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
_encoded: WeakKeyDictionary[Mesh, bytes] = WeakKeyDictionary()


def write_vtu(
    path: Path,
    mesh: Mesh,
    point_data: Fields | None = None,
    cell_data: Fields | None = None,
    *,
    sync: bool = True,
) -> None:
    """Write the mesh, in the coordinates of the file it came from, with its fields.

    A field with two columns becomes a vector in space, by which ParaView can warp the mesh.
    """
    if mesh not in _encoded:
        _encoded[mesh] = _geometry(mesh)
    with atomic_write(path, sync=sync) as file:
        file.write(_encoded[mesh])
        file.writelines(_section("PointData", point_data or {}, len(mesh.points), mesh))
        file.writelines(_section("CellData", cell_data or {}, len(mesh.cells), mesh))
        file.write(_TAIL)


def _geometry(mesh: Mesh) -> bytes:
    count, width = mesh.cells.shape
    index = np.int32 if mesh.cells.size < 2**31 else np.int64
    return b"".join(
        [
            _HEAD.format(len(mesh.points), count).encode(),
            b"<Points>\n",
            _array("Points", mesh.to_file_coordinates(mesh.points).astype(float), level=1),
            b"</Points>\n<Cells>\n",
            _array("connectivity", mesh.cells.astype(index).ravel(), level=1),
            _array("offsets", width * np.arange(1, count + 1, dtype=index), level=1),
            _array("types", np.full(count, _VTK_TYPES[mesh.cell_type], np.uint8), level=1),
            b"</Cells>\n",
        ]
    )


def _section(tag: str, fields: Fields, size: int, mesh: Mesh) -> list[bytes]:
    arrays = {name: _in_space(np.asarray(values), mesh) for name, values in fields.items()}
    # ParaView colours by the active scalars as soon as the file opens, and warps by the vectors.
    active = ' Scalars="coefficient"' if "coefficient" in fields else ""
    if vectors := [name for name, values in arrays.items() if values.shape[1:] == (3,)]:
        active += f" Vectors={_attribute(vectors[0])}"
    parts = [f"<{tag}{active}>\n".encode()]
    for name, values in arrays.items():
        if len(values) != size:
            raise ValueError(f"field {name!r} has {len(values)} values for {size} places")
        if values.dtype.kind == "f":
            # Deflating computed numbers saves a twentieth, at thirty times the cost.
            parts.append(_array(name, values.astype(float, copy=False), level=0))
        else:
            parts.append(_array(name, values.astype(np.int32), level=1))
    return [*parts, f"</{tag}>\n".encode()]


def _in_space(values: np.ndarray, mesh: Mesh) -> np.ndarray:
    if values.shape[1:] != (2,):
        return values
    vectors = np.zeros((len(values), 3), values.dtype)
    vectors[:, mesh.axes if mesh.dimension == 2 else (0, 1)] = values
    return vectors


def _array(name: str, values: np.ndarray, level: int) -> bytes:
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    starts = range(0, len(raw), _BLOCK_BYTES)
    blocks = [zlib.compress(raw[start : start + _BLOCK_BYTES].data, level) for start in starts]
    sizes = [len(blocks), _BLOCK_BYTES, len(raw) - starts[-1], *map(len, blocks)]
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    opening = f'<DataArray type="{kind}" Name={_attribute(name)}{components} format="binary">'
    return b"".join(
        [
            opening.encode(),
            base64.b64encode(np.array(sizes, "<u8").tobytes()),
            base64.b64encode(b"".join(blocks)),
            b"</DataArray>\n",
        ]
    )


def _attribute(text: str) -> str:
    """XML cannot hold control characters, not even escaped."""
    return quoteattr(re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text))
