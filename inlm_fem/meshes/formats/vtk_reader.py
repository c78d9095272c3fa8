"""VTK's formats, through meshio where it reads them whole, and else through VTK."""

import contextlib
import re
from math import prod

from inlm_fem.meshes.formats.isolated import read_isolated
from inlm_fem.meshes.formats.raw import MeshError, RawMesh, check_expansion
from inlm_fem.meshes.formats.source import Source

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
    return read_isolated("vtk_grid.read_with_vtk", source, suffix)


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
