"""XDMF with its data inline or in HDF5.

meshio reads files of one grid only, but FEniCS puts tags and functions into further grids.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from inlm_fem.meshes.formats.numbers import parse_numbers, runs, table, whole
from inlm_fem.meshes.formats.raw import CORNERS, MeshError, RawMesh, join
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields

_SHAPES = {
    **{"polyv": "vertex", "polyl": "line", "edg": "line", "tri": "triangle", "qua": "quad"},
    **{"tet": "tetra", "pyr": "pyramid", "wed": "wedge", "hex": "hexahedron"},
}
_MIXED_TYPES = {
    **{1: "polyvertex", 2: "polyline", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge"},
    **{9: "hex", 34: "edge3", 35: "quad9", 36: "tri6", 37: "quad8", 38: "tet10", 39: "pyramid13"},
    **{40: "wedge15", 41: "wedge18", 48: "hex20", 50: "hex27"},
}


def read_xdmf(path: Path) -> RawMesh:
    return _Reader(path).read()


def _cell_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes that a name such as Triangle_6 or Tet stands for."""
    for prefix, shape in _SHAPES.items():
        if name.lower().startswith(prefix):
            return shape, int(re.sub(r"\D", "", name) or CORNERS[shape])
    raise MeshError(f"the XDMF topology {name} is not supported")


def _mixed_record(record: np.ndarray) -> tuple[str, int, int]:
    """The shape, the first column of the nodes and the width of a record in a mixed topology."""
    shape, count = _cell_type(_MIXED_TYPES.get(record[0], f"number {record[0]}"))
    return (shape, 2, 2 + record[1]) if record[0] <= 2 else (shape, 1, 1 + count)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._root = ElementTree.parse(path).getroot()
        self._raw = RawMesh()

    def read(self) -> RawMesh:
        grids = [grid for grid in self._root.iter("Grid") if grid.find("Grid") is None]
        geometry = next(self._root.iter("Geometry"), None)
        if geometry is None:
            raise MeshError("it has no <Geometry>")
        self._raw.points = self._points(geometry)
        known: dict[bytes, np.ndarray] = {}
        cells = join([])
        for grid in grids:
            own = grid.find("Geometry")
            is_new = own is not None and own is not geometry and len(own)
            if is_new and not np.array_equal(self._points(own), self._raw.points):  # type: ignore[arg-type]
                raise MeshError("it holds several meshes; save one of them alone")
            elements = cells
            if (topology := grid.find("Topology")) is not None and len(topology):
                numbers = whole(self._data(topology))
                if (key := numbers.tobytes()) not in known:
                    known[key] = self._add_cells(topology, numbers.ravel())
                elements = known[key]
                cells = cells if len(cells) else elements
            # A grid of tags has cells of its own, but borrows the points.
            self._add_attributes(grid, elements, is_tags=own is None and topology is not None)
        add_tags_from_fields(self._raw)
        return self._raw

    def _points(self, geometry: Element) -> np.ndarray:
        layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if layout in ("X_Y", "X_Y_Z"):
            return np.column_stack([self._item(item).ravel() for item in geometry])
        if layout not in ("XY", "XYZ"):
            raise MeshError(f"the XDMF geometry {layout} is not supported")
        return self._data(geometry).reshape(-1, len(layout))

    def _add_cells(self, topology: Element, numbers: np.ndarray) -> np.ndarray:
        name = topology.get("TopologyType") or topology.get("Type") or ""
        if name.lower() != "mixed":
            shape, count = _cell_type(name)
            count = int(topology.get("NodesPerElement", count))
            return self._raw.add(shape, numbers.reshape(-1, count))
        added = []
        for rows in runs(numbers, slice(0, 1), lambda record: _mixed_record(record)[2]):
            shape, start, _ = _mixed_record(rows[0])
            added.append(self._raw.add(shape, rows[:, start:]))
        return join(added)

    def _add_attributes(self, grid: Element, elements: np.ndarray, is_tags: bool) -> None:
        """In a time series, later steps replace earlier ones."""
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", "data"), attribute.get("Center", "Node")
            if attribute.get("ItemType") or centre not in ("Node", "Cell"):
                continue
            values = self._data(attribute)
            if centre == "Node":
                self._raw.point_data[name] = values
            elif is_tags:
                self._raw.add_tags(elements, whole(values.ravel()))
            else:
                self._raw.add_field(name, elements, values)

    def _data(self, parent: Element) -> np.ndarray:
        item = parent.find("DataItem")
        if item is None:
            raise MeshError(f"a <{parent.tag}> has no <DataItem>")
        return self._item(item)

    def _item(self, item: Element) -> np.ndarray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            target = self._root.find((text if reference == "XML" else reference)[len("/Xdmf/") :])
            if target is None or target.get("Reference"):
                raise MeshError(f"the reference {text or reference} leads nowhere")
            return self._item(target)
        if item.get("Format", "XML") == "XML":
            rows, *others = map(int, item.attrib["Dimensions"].split())
            is_whole = "int" in (item.get("DataType") or item.get("NumberType") or "").lower()
            numbers = parse_numbers(text, np.int64 if is_whole else float)
            return table(numbers, rows, int(np.prod(others)))
        if item.get("Format") != "HDF":
            raise MeshError(f"data in the format {item.get('Format')} are not supported")
        import h5py

        name, _, dataset = text.rpartition(":")
        if not (self._folder / name).is_file():
            raise MeshError(f"its numbers are in {self._folder / name}, which is not there")
        with h5py.File(self._folder / name) as file:
            return file[dataset][()]
