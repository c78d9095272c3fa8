"""Exodus II, as Cubit writes it. meshio reads neither side sets nor the numbers of blocks."""

import netCDF4
import numpy as np

from inlm_fem.meshes.formats.raw import (
    CORNERS,
    DIMENSIONS,
    Group,
    MeshError,
    RawMesh,
    Sides,
    check_expansion,
)
from inlm_fem.meshes.formats.source import Source

_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    **{"TRI": "triangle", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"},
}
_SIDES: Sides = {
    "line": ((0,), (1,)),
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quad": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetra": ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    "pyramid": ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)),
    "wedge": ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    "hexahedron": (
        (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7),
    ),
}  # fmt: skip
_UNREAD_GROUPS = {
    "ed": "ebconn",
    "fa": "fbconn",
    "es": "edge_es",
    "fs": "face_fs",
    "els": "elem_els",
}
# A shell counts its two faces before its edges.
_SHELL_SIDES: Sides = {s: (*[range(CORNERS[s])] * 2, *_SIDES[s]) for s in ("triangle", "quad")}


def read_exodus(source: Source) -> RawMesh:
    with netCDF4.Dataset(source.path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        # The classic format reads zeros beyond the end of a file.
        size = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
        if file.data_model.startswith("NETCDF3") and len(source.content) < size:
            raise MeshError("it is cut short")
        check_expansion(size, len(source.content))
        raw = RawMesh(_points(file))
        _read_blocks(file, raw)
        _read_side_sets(file, raw)
        for index, name, tag in _listed(file, "ns", "node_ns"):
            members = file[f"node_ns{index}"][:] - 1
            raw.node_sets.append(Group(name or f"nodeset_{tag}", tag, members))
        for index, name in enumerate(_field_names(file, "name_nod_var"), start=1):
            if f"vals_nod_var{index}" in file.variables:
                raw.point_data[name] = file[f"vals_nod_var{index}"][-1]
            else:
                raw.point_data[name] = file["vals_nod_var"][-1, index - 1]
        for kind in ("nset", "sset", "edge", "face"):
            raw.leave_out("field", _names(file, f"name_{kind}_var"))
        for kind, content in _UNREAD_GROUPS.items():
            raw.leave_out(
                "group", [name or str(tag) for _, name, tag in _listed(file, kind, content)]
            )
        return raw


def _field_names(file: netCDF4.Dataset, variable: str) -> list[str]:
    """A file may name fields, and have no time step with their values."""
    return _names(file, variable) if len(file.dimensions.get("time_step", ())) else []


def _points(file: netCDF4.Dataset) -> np.ndarray:
    if "coord" in file.variables:
        return file["coord"][:].T
    return np.column_stack([file[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in file.variables])


def _names(file: netCDF4.Dataset, variable: str) -> list[str]:
    rows = file[variable][:] if variable in file.variables else ()
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _listed(file: netCDF4.Dataset, kind: str, content: str) -> list[tuple[int, str | None, int]]:
    """Position from 1, name and number of each block or set that is not empty."""
    tags = file[f"{kind}_prop1"][:] if f"{kind}_prop1" in file.variables else ()
    names = dict(enumerate(_names(file, f"{kind}_names"), start=1))
    return [
        (index, names.get(index) or None, int(tag))
        for index, tag in enumerate(tags, start=1)
        if f"{content}{index}" in file.variables
    ]


def _read_blocks(file: netCDF4.Dataset, raw: RawMesh) -> None:
    fields = _field_names(file, "name_elem_var")
    for index, name, tag in _listed(file, "eb", "connect"):
        connect = file[f"connect{index}"]
        shape = _SHAPES.get(connect.elem_type.upper()[:3])
        if shape is None:
            raise MeshError(f"elements of type {connect.elem_type} are not supported")
        if connect.elem_type.upper().startswith("SHE") and connect.shape[1] < 4:
            shape = "triangle" if connect.shape[1] == 3 and raw.points.shape[1] == 3 else "line"
        elements = raw.add(shape, connect[:] - 1)
        raw.element_sets.append(Group(name, tag, elements))
        for number, field in enumerate(fields, start=1):
            if (variable := f"vals_elem_var{number}eb{index}") in file.variables:
                raw.add_field(field, elements, file[variable][-1])


def _read_side_sets(file: netCDF4.Dataset, raw: RawMesh) -> None:
    side_sets = [
        (name, tag, file[f"elem_ss{index}"][:] - 1, file[f"side_ss{index}"][:])
        for index, name, tag in _listed(file, "ss", "elem_ss")
    ]
    is_shell = _shells(file, raw, [(elements, sides) for _, _, elements, sides in side_sets])
    for name, tag, elements, sides in side_sets:
        shell = is_shell[elements]
        plain = raw.add_sides(elements[~shell], sides[~shell], _SIDES)
        of_shells = raw.add_sides(elements[shell], sides[shell], _SHELL_SIDES)
        raw.element_sets.append(Group(name, tag, np.concatenate([plain, of_shells])))


def _shells(
    file: netCDF4.Dataset, raw: RawMesh, side_sets: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Which elements number their sides like shells. Writers differ on triangles in space."""
    used = np.zeros((raw.element_count, 7), dtype=bool)
    for elements, sides in side_sets:
        used[elements, sides] = True
    is_shell = np.zeros(raw.element_count, dtype=bool)
    is_flat = all(DIMENSIONS[block.shape] < 3 for block in raw.blocks)
    for (index, _, _), block in zip(_listed(file, "eb", "connect"), raw.blocks, strict=True):
        if DIMENSIONS[block.shape] == 2:
            seen = used[block.elements].any(axis=0)
            named = "SHELL" in file[f"connect{index}"].elem_type.upper()
            in_space = block.shape == "triangle" and raw.points.shape[1] == 3
            has_faces = is_flat and seen[1:3].any()
            beyond = seen[CORNERS[block.shape] + 1 :].any()
            is_shell[block.elements] = beyond or named or (in_space and not has_faces)
    return is_shell
