"""From what a reader found in a file to a Mesh."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from inlm_fem.meshes.cell_types import CellType
from inlm_fem.meshes.formats.raw import CORNERS, DIMENSIONS, Block, MeshError, RawMesh
from inlm_fem.meshes.locate import crack_points
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.reading import groups as mesh_groups
from inlm_fem.meshes.reading.cells import single_type
from inlm_fem.meshes.reading.groups import Descendants
from inlm_fem.meshes.reading.repair import FoldedCells, counted, join_pieces, place, repair_cells
from inlm_fem.support.suggest import quoted

_LISTED = 30
_FLAT = 1e-6
"""A coordinate is constant if it varies by less than this share of the mesh's size."""
_NOT_ALONG_AXES = {
    1: "it holds only lines, and they bend, branch or slant; a 1D mesh must run along the x, y or "
    "z axis (in Gmsh, put the surface or volume into a physical group too)",
    2: "it is a curved or tilted surface in space, and only flat meshes with a constant x, y or z "
    "and volume meshes are supported (in Gmsh, a volume needs a physical group too)",
}


def build_mesh(raw: RawMesh, name: str, twin: Mesh | None = None) -> Mesh:
    dimension, blocks = _cell_blocks(raw)
    is_single = raw.points.dtype.kind == "f" and raw.points.itemsize < 8
    dropped = _set_points(raw, blocks, dimension)
    raw.point_data = _numeric(raw, len(raw.points))
    try:
        mesh = (twin and _as_twin(raw, blocks, twin)) or _mended(
            replace(raw, notes=list(raw.notes)), blocks, with_care=False
        )
    except FoldedCells as error:
        try:  # It may be our own splitting that folded them.
            mesh = _mended(raw, blocks, with_care=True)
        except MeshError:
            raise error from None
    mesh = mesh.annotated(dropped=dropped, name=name)
    return _with_rounding(mesh) if is_single else mesh


def _as_twin(raw: RawMesh, blocks: list[Block], twin: Mesh) -> Mesh | None:
    """With the file's fields, if it holds that very mesh, as a file of results does."""
    (block, *others), count = blocks, len(twin.cells)
    is_same = np.array_equal(raw.points, twin.points) and np.array_equal(block.nodes, twin.cells)
    if others or not is_same:
        return None
    descendants = Descendants(block.elements, np.arange(count), raw.element_count)
    fields = {"point_data": raw.point_data, "cell_data": _cell_data(raw, descendants, count)}
    return twin.annotated(**fields, regions={}, boundaries={}, notes=tuple(raw.notes))


def _mended(raw: RawMesh, blocks: list[Block], with_care: bool) -> Mesh:
    kind, block = single_type(raw, blocks, with_care)
    stand_ins = join_pieces(raw.points, block.nodes, kind, raw.notes)
    cells, cell_numbers = repair_cells(raw.points, stand_ins[block.nodes], kind, raw.notes)
    kept, node_numbers = _corners_first(cells, kind, len(raw.points))
    descendants = Descendants(block.elements, cell_numbers, raw.element_count)
    mesh = Mesh(
        points=raw.points.take(kept, axis=0),
        cells=node_numbers[cells],
        cell_type=kind.name,
        regions=mesh_groups.regions(raw, descendants),
        point_data={key: values[kept] for key, values in raw.point_data.items()},
        cell_data=_cell_data(raw, descendants, len(cells)),
    )
    boundaries = mesh_groups.boundaries(raw, mesh, node_numbers[stand_ins])
    if len(cracks := crack_points(mesh)):
        raw.notes.append(
            f"{len(cracks):,} sides of cells touch another cell without sharing its nodes, as at "
            f"{place(cracks[0])}. They act as walls, and are part of the boundary 'all'."
        )
    raw.notes += [_left_out(noun, names) for noun, names in raw.left_out.items() if names]
    named = (group.name for group in (*raw.element_sets, *raw.node_sets) if len(group.members))
    if lost := [n for n in named if n and n not in boundaries and n not in mesh.regions]:
        raw.notes.append(_left_out("group", lost, ": neither cells nor sides of cells"))
    return mesh.annotated(boundaries=boundaries, notes=tuple(dict.fromkeys(raw.notes)))


def _left_out(noun: str, names: Iterable[str], reason: str = "") -> str:
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(map(quoted, distinct[:_LISTED]))
    if len(distinct) == 1:
        return f"Its {noun} {listed} was left out{reason}."
    more = f" and {len(distinct) - _LISTED:,} more" if len(distinct) > _LISTED else ""
    return f"Its {noun}s {listed}{more} were left out{reason}."


def _with_rounding(mesh: Mesh) -> Mesh:
    """For points that were saved in single precision."""
    largest = np.abs(mesh.points).max(axis=0).astype(np.float32)
    rounding = float(np.linalg.norm(np.spacing(largest).astype(float))) / 2
    notes = mesh.notes
    if rounding > 0.01 * (mesh.measure / len(mesh.cells)) ** (1 / mesh.dimension):
        notes += (
            f"Single precision has moved its nodes by up to {rounding:.2g}. "
            "Save it in double precision, or nearer to the origin.",
        )
    return mesh.annotated(rounding=rounding, notes=notes)


def _cell_blocks(raw: RawMesh) -> tuple[int, list[Block]]:
    """The top dimension, and its elements in one block for each type."""
    dimension = max((DIMENSIONS[block.shape] for block in raw.blocks), default=0)
    if not dimension:
        raise MeshError("it holds no cells, but a mesh needs line, surface or volume cells")
    alike = defaultdict(list)
    for block in raw.blocks:
        corners = block.nodes[:, : CORNERS[block.shape]]
        if corners.min() < 0 or block.nodes.min() < -1 or block.nodes.max() >= len(raw.points):
            raise MeshError(f"a {block.shape} element uses a node that the file does not define")
        if DIMENSIONS[block.shape] == dimension:
            alike[block.shape, block.nodes.shape[1]].append(block)
    return dimension, [
        Block(shape, np.vstack([b.nodes for b in same]), np.hstack([b.elements for b in same]))
        for (shape, _), same in alike.items()
    ]


def _set_points(raw: RawMesh, blocks: list[Block], dimension: int) -> dict[int, float]:
    """Leave `dimension` coordinates, and return the values of the others by axis."""
    points = np.pad(raw.points.astype(float), ((0, 0), (0, 3 - raw.points.shape[1])))
    is_used = np.zeros(len(points) + 1, dtype=bool)  # The last entry takes the -1 of a gap.
    for block in blocks:
        is_used[block.nodes] = True
    used = np.ascontiguousarray(points.T).compress(is_used[:-1], axis=1)
    if unused := len(points) - used.shape[1]:
        raw.notes.append(f"{counted(unused, 'unused node')} left out.")
    if not np.abs(used).max() < 1e100:  # Volumes must not overflow.
        raise MeshError("a node has a coordinate that is not a finite number, or beyond 1e100")
    spans = np.ptp(used, axis=1)
    widest = np.argsort(-spans, kind="stable")
    constant = widest[dimension:]
    if (spans[constant] > _FLAT * spans[widest[dimension - 1]]).any():
        raise MeshError(_NOT_ALONG_AXES[dimension])
    raw.points = np.delete(points, constant, axis=1)
    return {int(axis): float(used[axis, 0]) for axis in constant}


def _corners_first(
    cells: np.ndarray, kind: CellType, node_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in use in their new order, and each old node's new number or -1."""
    is_corner, is_midpoint = np.zeros((2, node_count), dtype=bool)
    is_corner[cells[:, : kind.corner_count]] = True
    is_midpoint[cells[:, kind.corner_count :]] = True
    if (is_corner & is_midpoint).any():
        raise MeshError("a node is a corner of one cell and a midpoint of another (a hanging node)")
    kept = np.concatenate([np.flatnonzero(is_corner), np.flatnonzero(is_midpoint)])
    numbers = np.full(node_count, -1, dtype=np.int32)
    numbers[kept] = np.arange(len(kept))
    return kept, numbers


def _numeric(raw: RawMesh, length: int) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(values) for name, values in raw.point_data.items()}
    raw.leave_out("field", [name for name, a in arrays.items() if a.dtype.kind not in "iuf"])
    return {name: _plain(name, a, length) for name, a in arrays.items() if a.dtype.kind in "iuf"}


def _plain(name: str, values: np.ndarray, length: int) -> np.ndarray:
    """Native 64-bit numbers, and a scalar field without its axis of length 1."""
    if len(values) != length:
        raise MeshError(f"its field '{name}' has {len(values):,} values in place of {length:,}")
    values = values.astype(float if values.dtype.kind == "f" else np.int64, copy=False)
    return values.reshape(length) if values.size == length else values


def _cell_data(raw: RawMesh, cells: Descendants, cell_count: int) -> dict[str, np.ndarray]:
    """Fields on the cells, with NaN where the file gives no value."""
    fields = {}
    for name, parts in raw.cell_data.items():
        parts = [(elements, _plain(name, v, len(elements))) for elements, v in parts if len(v)]
        if len({values.shape[1:] for _, values in parts}) != 1:
            raw.leave_out("field", [name] if parts else [])
            continue
        field = np.full((cell_count, *parts[0][1].shape[1:]), np.nan)
        for elements, values in parts:
            positions, targets = cells.pairs(elements)
            field[targets] = values[positions]
        is_whole = parts[0][1].dtype.kind == "i" and not np.isnan(field).any()
        fields[name] = field.astype(np.int64) if is_whole else field
    return fields
