"""XDMF with its data inline, in HDF5 or in binary files.

meshio reads files of one grid only, but FEniCS puts tags and functions into further grids.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from inlm_fem.meshes.formats.numbers import runs, whole
from inlm_fem.meshes.formats.raw import CORNERS, MeshError, RawMesh, join, merged
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields
from inlm_fem.meshes.formats.xdmf_items import Document

_SHAPES = {
    **{"polyv": "vertex", "polyl": "line", "edg": "line", "tri": "triangle", "qua": "quad"},
    **{"tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"},
}
_MIXED_TYPES = {
    **{1: "polyvertex", 2: "polyline", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge"},
    **{9: "hex", 34: "edge3", 35: "quad9", 36: "tri6", 37: "quad8", 38: "tet10", 39: "pyramid13"},
    **{40: "wedge15", 41: "wedge18", 48: "hex20", 50: "hex27"},
}
_CONVERT = "Open it in ParaView, and save it in a format of VTK"


def read_xdmf(source: Source) -> RawMesh:
    document, notes = Document(source), list[str]()
    pieces: list[_Piece] = []
    for grid, is_piece in _grids(document, document.root, notes):
        geometry = document.child(grid, "Geometry")
        piece = next((piece for piece in pieces if piece.has(geometry)), None)
        if piece is None:
            if pieces and not is_piece:
                raise MeshError("it holds several meshes; save one of them alone")
            geometry = next(document.root.iter("Geometry"), None) if geometry is None else geometry
            if geometry is None:
                raise MeshError("it has no <Geometry>")
            pieces.append(piece := _Piece(document, geometry))
        piece.add_grid(grid)
    if not pieces:
        raise MeshError("it has no <Grid>")
    raw = merged([piece.finish() for piece in pieces])
    raw.notes += notes
    add_tags_from_fields(raw)
    return raw


def _grids(
    document: Document, parent: Element, notes: list[str], is_piece: bool = False
) -> Iterator[tuple[Element, bool]]:
    """The grids that hold no others, and whether each is a piece of a collection in space."""
    children = parent.findall("Grid") + parent.findall("Domain")
    if not children and parent.tag == "Grid":
        yield parent, is_piece
    if parent.get("CollectionType") != "Temporal":
        is_piece |= parent.tag == "Grid"
    elif len(children) > 1 and _has_moved(document, children[0], children[-1]):
        notes.append("Its mesh changes in time. The last step was read.")
        children = children[-1:]
    for child in children:
        yield from _grids(document, child, notes, is_piece)


def _has_moved(document: Document, first: Element, last: Element) -> bool:
    old, new = first.find(".//Geometry"), last.find(".//Geometry")
    if old is None or new is None:
        return False
    return not np.array_equal(_points(document, old), _points(document, new))


def _points(document: Document, geometry: Element) -> np.ndarray:
    geometry = document.resolved(geometry)
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if layout in ("X_Y", "X_Y_Z"):
        return np.column_stack([document.item(item).ravel() for item in geometry])
    if layout not in ("X", "XY", "XYZ"):
        raise MeshError(f"the XDMF geometry {layout} is not supported. {_CONVERT}")
    return document.data(geometry).reshape(-1, len(layout))


def _cell_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes that a name such as Triangle_6 or Tet stands for."""
    for prefix, shape in _SHAPES.items():
        if name.lower().startswith(prefix):
            return shape, int(re.sub(r"\D", "", name) or CORNERS[shape])
    raise MeshError(f"the XDMF topology {name} is not supported. {_CONVERT}")


def _tables(name: str, numbers: np.ndarray, width: str | None) -> Iterator[tuple[str, np.ndarray]]:
    """A topology's cells, as the name of a type and rows of nodes."""
    if name.lower() != "mixed":
        yield name, numbers.reshape(-1, int(width or _cell_type(name)[1]))
        return

    def record_width(record: np.ndarray) -> int:
        count = _cell_type(_MIXED_TYPES.get(record[0], f"number {record[0]}"))[1]
        return 2 + record[1] if record[0] <= 2 else 1 + count

    for rows in runs(numbers, slice(0, 1), record_width):
        is_counted = rows[0, 0] <= 2
        if is_counted and np.ptp(rows[:, 1]):
            raise MeshError(f"its polylines differ in length, which is not supported. {_CONVERT}")
        yield _MIXED_TYPES[rows[0, 0]], rows[:, 2 if is_counted else 1 :]


class _Piece:
    """The grids that have the same points."""

    def __init__(self, document: Document, geometry: Element) -> None:
        self._document, self._geometry = document, geometry
        self._raw = RawMesh(_points(document, geometry))
        self._elements: dict[bytes, np.ndarray] = {}
        # By name and cells. In a time series, later steps replace earlier ones.
        self._attributes: dict[tuple[str, bytes], Element] = {}

    def has(self, geometry: Element | None) -> bool:
        if geometry is None or geometry is self._geometry or not len(geometry):
            return True
        return np.array_equal(_points(self._document, geometry), self._raw.points)

    def add_grid(self, grid: Element) -> None:
        key = next(iter(self._elements), b"")
        if (topology := self._document.child(grid, "Topology")) is not None:
            name = topology.get("TopologyType") or topology.get("Type") or ""
            if "mesh" in name.lower():
                raise MeshError(f"the XDMF topology {name} is not supported. {_CONVERT}")
            key = self._add_cells(topology, name) if len(topology) else key
        # A grid of tags has cells of its own, but borrows the points.
        is_tags = grid.find("Geometry") is None and grid.find("Topology") is not None
        for attribute in grid.findall("Attribute"):
            attribute = self._document.resolved(attribute)
            name, centre = attribute.get("Name", "data"), attribute.get("Center", "Node")
            if attribute.get("ItemType") or centre not in ("Node", "Cell"):
                self._raw.leave_out("attribute", [name])
            elif is_tags and centre == "Cell":
                self._raw.add_tags(
                    self._elements[key], whole(self._document.data(attribute).ravel())
                )
            else:
                self._attributes[name, key if centre == "Cell" else b""] = attribute
        self._raw.leave_out("set", [item.get("Name", "") for item in grid.findall("Set")])

    def finish(self) -> RawMesh:
        for (name, key), attribute in self._attributes.items():
            if key:
                self._raw.add_field(name, self._elements[key], self._document.data(attribute))
            else:
                self._raw.point_data[name] = self._document.data(attribute)
        return self._raw

    def _add_cells(self, topology: Element, name: str) -> bytes:
        """Returns their key in `_elements`."""
        numbers = whole(self._document.data(topology)).ravel()
        if (key := numbers.tobytes()) not in self._elements:
            base, added = int(topology.get("BaseOffset", 0)), []
            for cell_type, nodes in _tables(name, numbers, topology.get("NodesPerElement")):
                add = self._raw.add_strips if cell_type.lower() == "polyline" else self._raw.add
                added.append(add(_cell_type(cell_type)[0], nodes - base))
            self._elements[key] = join(added)
        return key
