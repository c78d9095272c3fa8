"""DOLFIN's XML, with markers inside it or in the files NAME_*.xml beside it.

meshio drops the former, and fails on most of the latter.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from inlm_fem.meshes.formats.numbers import parse_numbers, whole
from inlm_fem.meshes.formats.raw import DIMENSIONS, FACET_SHAPES, Labels, MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source, unpacked_name
from inlm_fem.meshes.topology import entities, number_sets

_FUNCTIONS = ("mesh_function", "meshfunction", "mesh_value_collection")
_UNSET = 2**31 - 1
"""From here on, a value is the largest of its type, which stands for none."""


@dataclass(frozen=True)
class _CellType:
    shape: str
    corners: tuple[int, ...]
    """In our order, like the corners of each facet."""
    facets: tuple[tuple[int, ...], ...]


_TYPES = {
    "interval": _CellType("line", (0, 1), ((0,), (1,))),
    "triangle": _CellType("triangle", (0, 1, 2), ((1, 2), (0, 2), (0, 1))),
    "tetrahedron": _CellType("tetra", (0, 1, 2, 3), ((1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2))),
    "quadrilateral": _CellType("quad", (0, 1, 3, 2), ((0, 1), (2, 3), (0, 2), (1, 3))),
    "hexahedron": _CellType(
        "hexahedron",
        (0, 1, 3, 2, 4, 5, 7, 6),
        ((0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)),
    ),
}


def read_dolfin(source: Source) -> RawMesh:
    mesh = ElementTree.fromstring(source.text().lstrip()).find(".//mesh")
    if mesh is None:
        raise MeshError("it has no <mesh>. If it holds DOLFIN's markers, give the mesh beside it")
    if (kind := _TYPES.get(mesh.get("celltype", ""))) is None:
        raise MeshError(f"DOLFIN's cells of type '{mesh.get('celltype')}' are not supported")
    raw = RawMesh(_indexed(mesh, "vertices", list("xyz"[: int(mesh.attrib["dim"])])))
    cells = whole(_indexed(mesh, "cells", [f"v{i}" for i in range(len(kind.corners))]))
    raw.add(kind.shape, cells[:, kind.corners])
    # DOLFIN sorts the corners of a simplex before it numbers the facets.
    is_simplex = len(kind.facets[0]) == len(kind.corners) - 1
    sides = entities(np.sort(cells, axis=1) if is_simplex else cells, kind.facets)
    sides = sides.reshape(len(cells), len(kind.facets), -1)
    raw.leave_out("array", [entry.get("name", "") for entry in mesh.iterfind("data//*[array]")])

    inside = [(item.get("name", item.tag), item) for item in _functions(mesh)]
    beside = list(_functions_beside(source))
    regions: list[tuple[np.ndarray, np.ndarray]] = []
    for name, function in (*inside, *beside):
        codimension = DIMENSIONS[kind.shape] - int(function.attrib["dim"])
        is_whole = "int" in function.get("type", "")
        is_first_on_facets = codimension == 1 and is_whole and len(raw.blocks) == 1
        if codimension == 0 and (found := _on_cells(function, len(cells))):
            values = whole(found[1]) if is_whole else found[1]
            regions += [(found[0], values)] * is_whole
            if (name, function) in beside:
                raw.add_field(name, found[0], values)
        elif is_first_on_facets and (found := _on_facets(function, sides)):
            facets, values = (part[(found[1] != 0) & (found[1] < _UNSET)] for part in found)
            raw.add_tags(raw.add(FACET_SHAPES[facets.shape[1]], facets), values)
        else:
            raw.leave_out("mesh function", [name])
    if regions:
        raw.add_tags(*regions[0])
    return raw


def _columns(items: Element, names: list[str]) -> np.ndarray:
    text = " ".join(item.attrib[name] for item in items for name in names)
    return parse_numbers(text).reshape(len(items), len(names))


def _indexed(mesh: Element, tag: str, names: list[str]) -> np.ndarray:
    items = mesh.find(tag)
    if items is None:
        raise MeshError(f"it has no <{tag}>")
    rows = _columns(items, ["index", *names])
    order = Labels(whole(rows[:, 0]), "index").find(np.arange(len(rows)))
    if (order < 0).any() or len(rows) != int(items.get("size", len(rows))):
        raise MeshError(f"some of its {tag} are missing")
    return rows[order, 1:]


def _functions(parent: Element) -> list[Element]:
    return [item for item in parent.iter() if item.tag in _FUNCTIONS and "dim" in item.attrib]


def _functions_beside(source: Source) -> Iterator[tuple[str, Element]]:
    stem = unpacked_name(source.path).stem + "_"
    files = {
        plain.stem.removeprefix(stem): path
        for path in source.path.parent.iterdir()
        if (plain := unpacked_name(path)).suffix == ".xml" and plain.stem.startswith(stem)
    }
    for name, path in files.items():
        # NAME_fine_facets.xml belongs to NAME_fine.xml.
        if path.is_file() and not any(name.startswith(f"{other}_") for other in files):
            file = Source(path)
            if re.search(rb"<dolfin[^>]*>\s*<mesh_?(function|value)", file.content[:1000]):
                for function in _functions(ElementTree.fromstring(file.text().lstrip())):
                    yield name, function


def _on_cells(function: Element, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Cells and their values, unless the function is of another mesh."""
    is_listed = function.tag == "mesh_value_collection"
    if function.get("type") == "bool" or not (is_listed or len(function) == count):
        return None
    cells, values = _columns(function, ["cell_index" if is_listed else "index", "value"]).T
    is_set = (values < _UNSET) | ("int" not in function.get("type", ""))
    return (whole(cells[is_set]), values[is_set]) if cells.max(initial=0) < count else None


def _on_facets(function: Element, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The same for facets, from the corners of all sides as (cells, sides, corners)."""
    if function.tag == "mesh_value_collection":
        cells, local, values = _columns(function, ["cell_index", "local_entity", "value"]).T
        fits = cells.max(initial=0) < len(sides)
        return (sides[whole(cells), whole(local)], values) if fits else None
    sides = sides.reshape(-1, sides.shape[2])
    first, numbers = number_sets(sides)
    if len(function) != len(first):
        return None
    indices, values = _columns(function, ["index", "value"]).T
    is_exterior, is_marked = np.bincount(numbers) == 1, values != np.median(values)

    def scatter(facets: np.ndarray) -> int:
        marked = facets[is_marked]
        return len(np.unique(sides[first[marked]])) - int(is_exterior[marked].sum())

    # The file does not say whether facets are numbered by their corners, as in recent releases,
    # or as they occur. Only in the right way do the marked ones hang together, and lie outside.
    facets = min(whole(indices), first.argsort()[whole(indices)], key=scatter)
    return sides[first[facets]], values
