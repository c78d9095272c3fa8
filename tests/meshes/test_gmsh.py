import struct

import numpy as np
import pytest
from mesh_samples import SQUARE, extent, gmsh2, read_written, size

from inlm_fem.meshes.reading.reader import describe_mesh, format_description
from inlm_fem.support.errors import InputError

ELEMENTS = [(1, 1, (1, 2)), (1, 2, (2, 3)), (1, 3, (1, 3)), (2, 1, (1, 2, 3)), (2, 2, (1, 3, 4))]
NAMES = [(1, 1, "floor"), (2, 1, "stål"), (1, 3, "weld line")]
TEXT = gmsh2(SQUARE, ELEMENTS, NAMES)

# The square as Mesh.SaveAll writes it: a curve in two groups, and a surface in none. Each item
# is a struct format and its values. Node numbers have gaps, and the curve's nodes a parameter.
SECTIONS = {
    "Entities": [
        ("4Q", 1, 1, 1, 0),
        ("i3dQ", 1, 0, 0, 0, 0),
        ("i6dQ2iQi", 1, 0, 0, 0, 1, 0, 0, 2, 5, -6, 1, 1),
        ("i6dQQi", 1, 0, 0, 0, 1, 1, 0, 0, 1, 1),
    ],
    "Nodes": [
        ("4Q", 2, 4, 10, 40),
        ("3iQ2Q8d", 1, 1, 1, 2, 20, 10, 1, 0, 0, 1, 0, 0, 0, 0),
        ("3iQ2Q6d", 2, 1, 0, 2, 30, 40, 1, 1, 0, 0, 1, 0),
    ],
    "Elements": [
        ("4Q", 3, 4, 1, 4),
        ("3iQ2Q", 0, 1, 15, 1, 1, 10),
        ("3iQ3Q", 1, 1, 1, 1, 2, 10, 20),
        ("3iQ8Q", 2, 1, 2, 2, 3, 10, 20, 30, 4, 10, 30, 40),
    ],
}


def gmsh4(order=None):
    """In text, or in binary with the byte order "<" or ">"."""

    def written(layout, *values):
        if order:
            return struct.pack(order + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    header = b"4.1 1 8\n" + written("i", 1) if order else b"4.1 0 8"
    sections = {"MeshFormat": header, "PhysicalNames": b'1\n1 5 "floor"'}
    sections |= {name: b"".join(written(*row) for row in rows) for name, rows in SECTIONS.items()}
    sections["ElementData"] = b'1\n"k"\n1\n0\n3\n0\n1\n2\n' + written("idid", 4, 0.5, 3, 2.5)
    return b"".join(b"$%s\n%s\n$End%s\n" % (k.encode(), v, k.encode()) for k, v in sections.items())


def binary_gmsh2():
    nodes = b"".join(struct.pack("<i3d", i, *point) for i, point in enumerate(SQUARE, 1))
    lines = [1, 1, 2, 1, 7, 1, 1, 2, 1, 1, 2, 2, 8, 1, 2, 3]  # Two batches of one.
    triangles = [2, 2, 1, 3, 9, 1, 2, 3, 4, 9, 1, 3, 4]  # One batch of two, with a single tag.
    return (
        b"$MeshFormat\n2.2 1 8\n\x01\0\0\0\n$EndMeshFormat\n$Nodes\n4\n%s\n$EndNodes\n"
        b"$Elements\n4\n%s\n$EndElements\n" % (nodes, np.array(lines + triangles, "<i4").tobytes())
    )


def test_tags_count_for_each_dimension_apart(tmp_path):
    mesh = read_written(tmp_path, "a.msh", TEXT)
    assert set(mesh.boundaries) == {"floor", "1", "2", "weld line", "3"}
    assert set(mesh.regions) == {"stål", "1", "2"}
    assert extent(mesh, 1) == extent(mesh, "floor") == ([0, 0], [1, 0])
    assert extent(mesh, 2) == ([1, 0], [1, 1])


def test_interior_curve_is_a_boundary_but_not_part_of_all(tmp_path):
    mesh = read_written(tmp_path, "a.msh", TEXT)
    assert size(mesh, "weld line") == pytest.approx(2**0.5)
    assert size(mesh, "all") == 4


def test_wrong_name_lists_what_there_is(tmp_path):
    mesh = read_written(tmp_path, "a.msh", TEXT)
    with pytest.raises(InputError, match=r"a.msh .*mean 'floor'.*floor \(1\), weld line \(3\), 2"):
        mesh.boundary("flor")
    with pytest.raises(InputError, match="That is a region"):
        mesh.boundary("stål")


def test_name_that_is_a_number_wins_over_the_tag(tmp_path):
    mesh = read_written(tmp_path, "a.msh", gmsh2(SQUARE, ELEMENTS, [(1, 1, "2")]))
    assert extent(mesh, "2") == ([0, 0], [1, 0])


@pytest.mark.parametrize("order", [None, "<", ">"])
def test_format_4_with_save_all(tmp_path, order):
    mesh = read_written(tmp_path, "a.msh", gmsh4(order))
    assert (mesh.measure, mesh.regions, mesh.cell_data["k"].tolist()) == (1, {}, [2.5, 0.5])
    assert extent(mesh, "floor") == extent(mesh, 6) == ([0, 0], [1, 0])


def test_format_4_0_without_groups_has_the_numbers_of_its_entities(tmp_path):
    text = (
        "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Entities\n1 0 0 0\n1 0 0 0 0 0 0 0\n$EndEntities\n"
        "$Nodes\n1 3\n7 2 0 3\n1 0 0 0\n2 4 0 0\n3 0 1 0\n$EndNodes\n"
        "$Elements\n2 2\n5 1 1 1\n1 1 2\n7 2 2 1\n2 1 2 3\n$EndElements\n"
    )
    mesh = read_written(tmp_path, "a.msh", text)
    assert (mesh.measure, size(mesh, 5), list(mesh.regions)) == (2, 4, ["7"])


def test_format_2_in_binary(tmp_path):
    mesh = read_written(tmp_path, "a.msh", binary_gmsh2())
    assert extent(mesh, 8) == ([1, 0], [1, 1]) and len(mesh.region(9)) == 2


def test_second_order_keeps_its_boundaries(tmp_path):
    points = [(0.5, -0.3, 0), (0.5, 0.5, 0), (0, 0.5, 0), (0, 0, 0), (1, 0, 0), (0, 1, 0)]
    elements = [(8, 2, (4, 5, 1)), (9, 1, (4, 5, 6, 1, 2, 3))]
    mesh = read_written(tmp_path, "a.msh", gmsh2(points, elements))
    assert mesh.measure == pytest.approx(0.5 + 2 / 3 * 0.3)
    assert extent(mesh, 2) == ([0, 0], [1, 0])


def test_curve_that_is_not_embedded_gets_a_note(tmp_path):
    mesh = read_written(tmp_path, "a.msh", gmsh2(SQUARE, [*ELEMENTS, (1, 9, (2, 4))]))
    assert "9" not in mesh.boundaries and "1 line element was left out" in mesh.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_by_a_windows_editor(tmp_path, encoding):
    mesh = read_written(tmp_path, "a.msh", TEXT.replace("\n", "\r\n").encode(encoding))
    assert mesh.measure == 1 and len(mesh.region("stål")) == 1


def test_only_curves_in_groups(tmp_path):
    with pytest.raises(InputError, match="only lines.*physical group"):
        read_written(tmp_path, "a.msh", gmsh2(SQUARE, ELEMENTS[:3]))


@pytest.mark.parametrize("content", [TEXT.encode(), gmsh4(), gmsh4("<"), binary_gmsh2()], ids=len)
def test_every_truncation_is_refused(tmp_path, content):
    for length in range(0, content.index(b"$EndElements") + 11, 3):
        with pytest.raises(InputError, match="cut.msh"):
            read_written(tmp_path, "cut.msh", content[:length])


def test_description(tmp_path):
    read_written(tmp_path, "a.msh", TEXT)
    found = describe_mesh(tmp_path / "a.msh")
    assert [found[key] for key in ("dimension", "nodes", "cells", "measure")] == [2, 4, 2, 1]
    assert found["boundaries"]["floor"] == {"tag": 1, "facets": 1, "measure": 1}
    assert list(found["regions"]) == ["stål", "2"]
    assert "stål (1): 1 cells, area 0.5" in format_description(found)
