"""MED, as Salome, Code_Aster and Gmsh write it.

meshio fails on families without a group, on cells without families, and on 9 or 27 nodes.
"""

from collections.abc import Iterator

import h5py
import numpy as np

from inlm_fem.meshes.formats.raw import Group, MeshError, RawMesh, check_expansion, join
from inlm_fem.meshes.formats.source import Source
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields
from inlm_fem.meshes.mesh import group_by_value

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_SHAPES = {name: shape for shape, names in _TYPES.items() for name in names.split()}
_NAME_LENGTH = 80


def read_med(source: Source) -> RawMesh:
    with h5py.File(source.path) as file:
        return _read(file)


def _read(file: h5py.File) -> RawMesh:
    names = list(file["ENS_MAA"])
    if len(names) != 1:
        raise MeshError(f"it holds {len(names)} meshes ({', '.join(names)}); export one alone")
    mesh = file["ENS_MAA"][names[0]]
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
    raw = RawMesh()
    if "NOE" not in mesh:
        first, *later = mesh.values()
        raw.leave_out("later time step", [str(step.attrs["PDT"]) for step in later])
        mesh = first
    if "COO" not in mesh["NOE"]:
        raise MeshError("it is a structured grid; convert it to an unstructured mesh")
    raw.points = _rows(mesh["NOE/COO"])
    if "FAM" in mesh["NOE"]:
        raw.point_data["point_tags"] = tags = _numbers(mesh["NOE/FAM"])
        raw.node_sets += _groups(families.get("NOEUD", {}), np.arange(len(tags)), tags)
    elements = {}
    for name, cells in mesh.get("MAI", {}).items():
        if name not in _SHAPES:
            raise MeshError(f"MED's cells of type {name} are not supported; tetrahedralize them")
        elements[name] = raw.add(_SHAPES[name], _rows(cells["NOD"]) - 1)
        if "FAM" in cells:
            raw.add_field("cell_tags", elements[name], _numbers(cells["FAM"]))
    parts = raw.cell_data.get("cell_tags", [])
    tagged, tags = (join([part[column] for part in parts]) for column in (0, 1))
    raw.element_sets += _groups(families.get("ELEME", {}), tagged, tags)
    _read_fields(file, raw, elements)
    add_tags_from_fields(raw)
    return raw


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    check_expansion(dataset.nbytes, dataset.file.id.get_filesize())
    return dataset[()]


def _rows(dataset: h5py.Dataset) -> np.ndarray:
    return _numbers(dataset).reshape(dataset.attrs["NBR"], -1, order="F")


def _groups(families: h5py.Group, members: np.ndarray, tags: np.ndarray) -> Iterator[Group]:
    """Each node or element is in one family, and a family in any number of groups."""
    rows = group_by_value(tags)
    for family in families.values():
        if "GRO" not in family:
            continue
        chosen = members[rows.get(str(family.attrs["NUM"]), [])]
        for name in _numbers(family["GRO/NOM"]).astype(np.uint8).reshape(-1, _NAME_LENGTH):
            text = name.tobytes().partition(b"\0")[0].decode(errors="replace")
            yield Group(text.strip(), None, chosen)


def _read_fields(file: h5py.File, raw: RawMesh, elements: dict[str, np.ndarray]) -> None:
    for field_name, steps in file.get("CHA", {}).items():
        for index, key in enumerate(sorted(steps)):
            time = f"[{index}] - {steps[key].attrs['PDT']:g}" if len(steps) > 1 else ""
            name = field_name + time
            for support, data in steps[key].items():
                if "PFL" not in data.attrs:  # The layout before MED 3.
                    raw.leave_out("field", [name])
                elif support == "NOE":
                    raw.point_data[name] = _values(file, data, len(raw.points))
                elif (cells := elements.get(support.partition(".")[2])) is not None:
                    raw.add_field(name, cells, _values(file, data, len(cells)))


def _values(file: h5py.File, data: h5py.Group, count: int) -> np.ndarray:
    """A field on nodes or on cells of one type. A profile lists those that have a value."""
    profile = data.attrs["PFL"].decode()
    numbers, points = _numbers(data[profile]["CO"]), data[profile].attrs.get("NGA", 1)
    if profile == "MED_NO_PROFILE_INTERNAL":
        values = numbers.reshape(count, points, -1, order="F")
    else:
        rows = _numbers(file["PROFILS"][profile]["PFL"]) - 1
        given = numbers.reshape(len(rows), points, -1, order="F")
        values = np.full((count, *given.shape[1:]), np.nan)
        values[rows] = given
    return values[:, 0] if points == 1 else values
