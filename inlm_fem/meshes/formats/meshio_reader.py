"""The formats that meshio reads whole."""

import contextlib
import io
import re
from pathlib import Path

import meshio
import numpy as np

from inlm_fem.meshes.formats.medit import add_vertex_references
from inlm_fem.meshes.formats.raw import (
    DIMENSIONS,
    Group,
    MeshError,
    RawMesh,
    join,
    polygon_shape,
)
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields


def read_with_meshio(path: Path) -> RawMesh:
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
        return polygon_shape(block.data.shape[1])
    if shape not in DIMENSIONS:
        raise MeshError(f"cells of type {block.type} are not supported")
    return shape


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
