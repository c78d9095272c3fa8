"""The files of Triangle and TetGen. meshio reads only TetGen's, and not the markers of faces."""

import re

from inlm_fem.meshes.formats.numbers import CUT_SHORT, Lines, whole
from inlm_fem.meshes.formats.raw import Labels, MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_SHAPES = {(2, 3): "triangle", (2, 6): "triangle", (3, 4): "tetra", (3, 10): "tetra"}


def read_tetgen(source: Source) -> RawMesh:
    nodes, cells = (_lines(source, suffix) for suffix in (".node", ".ele"))
    if nodes is None or cells is None:
        raise MeshError(f"the {'.node' if nodes is None else '.ele'} file beside it is missing")
    (dimension, attributes, markers), rows = _counted(nodes, 0, ".node", defaults=(3, 0, 0))
    labels = Labels(nodes.whole_column(0, rows), "node")
    raw = RawMesh(nodes.columns(1, dimension, rows))
    for index, values in enumerate(nodes.columns(1 + dimension, attributes + markers, rows).T):
        name = f"attr{index + 1}" if index < attributes else _reference(index - attributes)
        raw.point_data[f"tetgen:{name}"] = values

    (width, attributes), rows = _counted(cells, 0, ".ele", defaults=(dimension + 1, 0))
    if (dimension, width) not in _SHAPES:
        raise MeshError(f"cells with {width} nodes in {dimension}D are not supported")
    connected = labels.positions(whole(cells.columns(1, width, rows)))
    elements = raw.add(_SHAPES[dimension, width], connected)
    for index, values in enumerate(cells.columns(1 + width, attributes, rows).T):
        is_whole = (values % 1 == 0).all()
        raw.add_field(
            f"tetgen:{_reference(index)}", elements, whole(values) if is_whole else values
        )
        if is_whole and not index:
            raw.add_tags(elements, values)

    has_facets = _add_facets(raw, source, labels, is_curved=width > dimension + 1)
    if not has_facets and markers and (raw.point_data["tetgen:ref"] % 1 == 0).all():
        raw.add_node_tags(raw.point_data["tetgen:ref"])
        raw.notes.append(
            "Its boundaries come from the markers of nodes, and so may stop short of corners. "
            f"Put the {'.edge or .poly' if dimension == 2 else '.face'} file beside it."
        )
        # Triangle and TetGen mark all other nodes of the exterior with 1.
        for group in raw.node_sets:
            group.is_exterior = group.tag == 1
    return raw


def _reference(index: int) -> str:
    return f"ref{index + 1}" if index else "ref"


def _lines(source: Source, suffix: str) -> Lines | None:
    file = source if source.suffix == suffix else source.beside(suffix)
    return None if file is None else Lines(re.sub(r"#[^\n]*", "", file.text()).replace(",", " "))


def _counted(
    lines: Lines, line: int, suffix: str, defaults: tuple[int, ...]
) -> tuple[list[int], slice]:
    """The further numbers of a line that starts with a count, and the lines that it counts."""
    if line >= len(lines):
        raise MeshError(f"its {suffix} file is empty or cut short")
    count, *given = whole(lines.columns(0, lines.widths[line], slice(line, line + 1))[0]).tolist()
    if not 0 <= count < len(lines) - line:
        raise MeshError(f"as to its {suffix} file, {CUT_SHORT}")
    return [*given, *defaults[len(given) :]][: len(defaults)], slice(line + 1, line + 1 + count)


def _add_facets(raw: RawMesh, source: Source, labels: Labels, is_curved: bool) -> bool:
    """Whether a file with marked facets is there."""
    corners = raw.points.shape[1]
    for suffix in (".edge", ".poly") if corners == 2 else (".face",):
        if (lines := _lines(source, suffix)) is None:
            continue
        # The .poly that Triangle writes has no nodes of its own; one with nodes is its input.
        if suffix == ".poly" and lines.whole_column(0, slice(1)).any():
            continue
        (has_markers,), rows = _counted(lines, int(suffix == ".poly"), suffix, defaults=(0,))
        if has_markers:
            has_midpoints = is_curved and corners == 3 and (lines.widths[rows] > 7).all()
            markers = lines.whole_column(7 if has_midpoints else 1 + corners, rows)
            nodes = labels.positions(whole(lines.columns(1, corners, rows)))[markers != 0]
            shape = "line" if corners == 2 else "triangle"
            raw.add_tags(raw.add(shape, nodes), markers[markers != 0])
            return True
    return False
