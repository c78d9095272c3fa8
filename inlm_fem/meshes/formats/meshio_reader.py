"""The formats that meshio reads whole."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from inlm_fem.meshes.formats.raw import (
    DIMENSIONS,
    Group,
    MeshError,
    RawMesh,
    join,
    polygon_shape,
)
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields

_AVS_TYPE = re.compile(r"\d[ \t]+(pt|line|tri|quad|tet|pyr|prism|hex)[ \t]")
_SKIPPED = re.compile(r"know\s+(?:keyword\s+|Gmf)(\w+)")


class _FileWithAnEnd(io.FileIO):
    """Some of meshio's readers wait for ever for a line that a damaged file does not have."""

    _reads_at_end = 0

    def readinto(self, buffer: memoryview) -> int | None:  # type: ignore[override]
        count = super().readinto(buffer)
        self._reads_at_end += not count
        if self._reads_at_end > 100:
            raise MeshError("it is cut short")
        return count


def read_by_suffix(source: Source) -> RawMesh:
    return read_with_meshio(source, source.suffix)


def read_avs(source: Source) -> RawMesh:
    text = re.sub(r"(?m)^[ \t]*(#.*)?\n", "", source.text())
    counts, _, rest = text.partition("\n")
    nodes, cells, on_nodes, on_cells, *_ = counts.split()
    # meshio fails on the fields of cells of several types.
    is_lost = on_cells != "0" and len(set(_AVS_TYPE.findall(rest))) > 1
    counts = f"{nodes} {cells} {on_nodes} {0 if is_lost else on_cells} 0"
    raw = read_with_meshio(source, ".avs", f"{counts}\n{rest}".encode())
    raw.notes += ["Its fields on cells were left out."] * is_lost
    return raw


def read_with_meshio(source: Source, suffix: str, content: bytes | None = None) -> RawMesh:
    """`suffix` names the format, and `content` replaces the file's."""
    # meshio prints its complaints, and exits when it has no reader left to try.
    printed = io.StringIO()
    with (
        source.as_file(suffix, content) as path,
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            mesh = _read(path)
        except (SystemExit, meshio.ReadError):
            raise MeshError(f"it is damaged, or not a {suffix} file") from None
    if re.search(r"cannot\s+handle|End-of-file|corrupt|hedra[PQ]\d", printed.getvalue()):
        raise MeshError("it is damaged, or has cells of a type that is not supported")
    raw = RawMesh(mesh.points, point_data=dict(mesh.point_data))
    raw.leave_out("section", _SKIPPED.findall(printed.getvalue()))
    elements = [raw.add(_meshio_shape(block), np.asarray(block.data)) for block in mesh.cells]
    for name, parts in mesh.cell_data.items():
        raw.cell_data[name] = list(zip(elements, parts, strict=True))
    # Only FLAC3D has sets. meshio counts their cells through all blocks, and says "zone:NAME:SLOT".
    for key, parts in mesh.cell_sets.items():
        members, name = join(parts), key.partition(":")[2].rpartition(":")[0]
        raw.element_sets += [Group(name, None, members), Group(key, None, members)]
    add_tags_from_fields(raw)
    return raw


def _read(path: Path) -> meshio.Mesh:
    if path.suffix not in (".off", ".ply"):
        return meshio.read(path)
    with io.BufferedReader(_FileWithAnEnd(path)) as file:
        return meshio.read(
            io.TextIOWrapper(file) if path.suffix == ".off" else file, path.suffix[1:]
        )


def _meshio_shape(block: meshio.CellBlock) -> str:
    shape = block.type.rstrip("0123456789")
    if shape == "polygon":
        return polygon_shape(block.data.shape[1])
    if shape not in DIMENSIONS:
        raise MeshError(f"cells of type {block.type} are not supported")
    return shape
