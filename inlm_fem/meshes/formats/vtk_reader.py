"""VTK's formats. Its own readers run in a process of their own: a damaged file can crash them."""

import contextlib
import re
import subprocess
import sys
import tempfile
from math import prod
from pathlib import Path

import numpy as np

from inlm_fem.meshes.formats.raw import MeshError, RawMesh, check_expansion, polygon_shape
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
_SUFFIXES = {
    **{"UnstructuredGrid": ".vtu", "PolyData": ".vtp", "ImageData": ".vti"},
    **{"RectilinearGrid": ".vtr", "StructuredGrid": ".vts"},
}
_HEAD = 2**16


def read_vtk(source: Source) -> RawMesh:
    """meshio starts faster than VTK, but knows fewer kinds and keeps one of several pieces."""
    content = source.content
    kind = re.search(rb"<VTKFile[^>]*\stype\s*=\s*.(\w+)", content[:_HEAD])
    if kind:
        suffix, is_whole = _SUFFIXES.get(kind[1].decode(), source.suffix), b"</VTKFile>" in content
    else:
        suffix, is_whole = ".vtk", content.lstrip().lower().startswith(b"# vtk")
    if not is_whole:
        raise MeshError(f"it is cut short, or not a {source.suffix} file")
    _check_size(content)
    if suffix in (".vtu", ".vtk") and content.count(b"<Piece ") <= 1:
        from inlm_fem.meshes.formats.meshio_reader import read_with_meshio

        with contextlib.suppress(Exception):
            return read_with_meshio(source, suffix)
    return read_with_vtk(source, suffix)


def _check_size(content: bytes) -> None:
    """A few bytes can describe a huge grid, or expand to one."""
    head = content[:_HEAD].decode("latin-1")
    if extent := re.search(r"WholeExtent\s*=\s*.((?:\s*-?\d+){6})", head):
        ends = [int(end) for end in extent[1].split()]
        count = prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2], strict=False))
    elif sides := re.search(r"(?i)\nDIMENSIONS((?:\s+\d+){3})", head):
        count = prod(map(int, sides[1].split()))
    else:
        count = max(map(int, re.findall(r"NumberOf[PC]\w+\s*=\s*.\s*(\d+)", head)), default=0)
    check_expansion(count * 3 * 8, len(content))


def read_with_vtk(source: Source, suffix: str) -> RawMesh:
    with source.as_file(suffix) as path, tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "grid.npz")
        command = [sys.executable, "-P", "-m", __name__, str(path), str(target)]
        # The pieces of a parallel file are elsewhere, and of any size.
        patience = None if suffix.startswith(".p") else 60 + len(source.content) / 1e6
        try:
            subprocess.run(command, capture_output=True, timeout=patience, check=True)
        except subprocess.SubprocessError:
            raise MeshError(f"it is damaged, or not a {suffix} file") from None
        with np.load(target) as archive:
            return _raw_mesh(dict(archive))


def _raw_mesh(arrays: dict[str, np.ndarray]) -> RawMesh:
    def fields(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    raw = RawMesh(arrays["points"], point_data=fields("point:"))
    raw.leave_out("field", arrays["texts"].tolist())
    codes, starts, sizes = arrays["types"], arrays["offsets"][:-1], np.diff(arrays["offsets"])
    for code in np.unique(codes):
        if code not in (_POLYLINE, _STRIP, _POLYGON, *_SHAPES):
            raise MeshError(f"cells of VTK's type {code} are not supported; tetrahedralize them")
        for size in np.unique(sizes[codes == code]):
            chosen = np.flatnonzero((codes == code) & (sizes == size))
            local = [0, 1, 3, 2, 4, 5, 7, 6][:size] if code in (_PIXEL, _VOXEL) else range(size)
            nodes = arrays["nodes"][starts[chosen, None] + local]
            if code in (_POLYLINE, _STRIP):
                elements = raw.add_strips("line" if code == _POLYLINE else "triangle", nodes)
            else:
                elements = raw.add(
                    polygon_shape(size) if code == _POLYGON else _SHAPES[code], nodes
                )
            for name, values in fields("cell:").items():
                raw.add_field(name, elements, values[chosen])
    add_tags_from_fields(raw)
    return raw


def _convert(source: str, target: str) -> None:
    import pyvista

    with pyvista.VtkErrorCatcher() as caught:
        grid = pyvista.read(source).cast_to_unstructured_grid()
    if caught.events:
        sys.exit(1)
    arrays = {
        "points": grid.points,
        "types": grid.celltypes,
        "offsets": pyvista.convert_array(grid.GetCells().GetOffsetsArray()),
        "nodes": grid.cell_connectivity,
    }
    texts = []
    for prefix, fields in (("point:", grid.point_data), ("cell:", grid.cell_data)):
        arrays |= {prefix + k: v for k, v in fields.items() if np.asarray(v).dtype.kind in "iuf"}
        texts += [name for name in fields if prefix + name not in arrays]
    np.savez(target, texts=np.array(texts, dtype=str), **arrays)


if __name__ == "__main__":
    _convert(*sys.argv[1:])
