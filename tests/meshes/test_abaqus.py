import numpy as np
import pytest
from mesh_samples import CUBE, extent, read_written, size, unit_box

from inlm_fem.support.errors import InputError

ASSEMBLY = """*Heading
 Two plates, side by side
** PARTS
*Part, name=Plate
*Node
  1, 0., 0.
  2, 1., 0.
  3, 1., 1.
  4, 0., 1.
** a comment among the data
  5, 0.5, 0.5
*Element, type=DC2D3
 11, 1, 2, 5
 12, 2, 3, 5
 13, 3, 4, 5
 14, 4, 1, 5
*Nset, nset=Body, generate
 1, 5, 1
*Elset, elset=Body, generate
 11, 14, 1
*Solid Section, elset=Body, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Plate
*End Instance
*Instance, name=B, part=PLATE
 2., 0., 0.
 2., 0., 0., 2., 0., 1., 90.
*End Instance
*Nset, nset="Hot side", instance=A
 1, 4
*Elset, elset="Hot side", instance=A
 14,
*Elset, elset=_Cold_S1, internal, instance=B
 11,
*Surface, type=ELEMENT, name=Cold
_Cold_S1, S1
*Nset, nset=Weld
 A.1, A.5, A.3
*End Assembly
*Material, name=Steel
*Conductivity
 50.,
*Step, name=Step-1
*Node Output
NT,
*End Step
"""


def deck(type_name, points, cells, more=""):
    def rows(table, shift):
        return "".join(
            f"{i}, " + ", ".join(map(str, row)) + "\n" for i, row in enumerate(table + shift, 1)
        )

    nodes, elements = rows(np.array(points), 0), rows(np.array(cells), 1)
    return f"*NODE\n{nodes}*ELEMENT, TYPE={type_name}, ELSET=E\n{elements}{more}"


def test_assembly_of_placed_instances(tmp_path):
    mesh = read_written(tmp_path, "job.inp", ASSEMBLY)
    assert mesh.measure == pytest.approx(2) and size(mesh, "all") == pytest.approx(6)
    assert set(mesh.boundaries) == {"Hot side", "Cold", "Weld"}
    assert extent(mesh, "hot SIDE") == ([0, 0], [0, 1])
    assert extent(mesh, "Cold") == ([2, 0], [2, 1])
    assert size(mesh, "Weld") == pytest.approx(2**0.5)
    assert {name: len(cells) for name, cells in mesh.regions.items()} == {
        "A.Body": 4, "B.Body": 4, "Steel": 8,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("cell_type", "width", "type_names"),
    [
        ("triangle", 3, "CPS3 CPE3T DC2D3 S3R DS3 STRI3"),
        ("quad", 4, "CPS4R CPEG4 DC2D4 DCC2D4 S4R M3D4"),
        ("triangle6", 6, "CPS6M DC2D6 STRI65"),
        ("quad9", 8, "CPS8R DC2D8 S8R5"),
        ("tetra", 4, "C3D4 DC3D4E"),
        ("tetra10", 10, "C3D10MT DC3D10"),
        ("hexahedron", 8, "C3D8R DC3D8 DCC3D8D SC8R"),
        ("hexahedron27", 20, "C3D20RT DC3D20"),
    ],
)
def test_element_types(tmp_path, cell_type, width, type_names):
    box = unit_box(cell_type)
    for name in type_names.split():
        text = deck(name, box.points, box.cells[:, :width])
        mesh = read_written(tmp_path, "a.inp", text)
        assert (mesh.cell_type, len(mesh.region("E"))) == (cell_type, len(box.cells))
        assert mesh.measure == pytest.approx(1)


def test_faces_of_a_brick_whose_nodes_take_two_lines(tmp_path):
    surfaces = "".join(f"*SURFACE, NAME=F{i}\n1, S{i}\n" for i in range(1, 7))
    text = deck("DC3D8", CUBE, [range(8)], surfaces).replace("4, 5, 6", "4,\n5, 6")
    mesh = read_written(tmp_path, "a.inp", text)
    middles = [np.mean(extent(mesh, f"F{i}"), axis=0) * 2 - 1 for i in range(1, 7)]
    z, y, x = np.eye(3)[::-1]
    assert np.array_equal(middles, [-z, z, -y, x, y, -x])


def test_node_sets_span_walls_and_do_not_cut_corners(tmp_path):
    box = unit_box("triangle", 3)
    walls = np.flatnonzero((box.points[:, 0] == 1) | (box.points[:, 1] == 0)) + 1
    sets = f"*NSET,NSET=L\n{','.join(map(str, walls))}\n*NSET, NSET=COPY\nl\n*NSET,NSET=N,ELSET=E\n"
    mesh = read_written(tmp_path, "a.inp", deck("CPS3", box.points, box.cells, sets))
    assert [size(mesh, name) for name in ("L", "COPY", "N")] == pytest.approx([2, 2, 4])


def test_includes_springs_and_axisymmetry(tmp_path):
    (tmp_path / "nodes.txt").write_text("1\n2, 1.D0,\n3, , 1\n")
    (tmp_path / "cells.inp").write_text("*element,\n type=DCAX3\n1,1,2,3,\n")
    text = "*node, input=nodes.txt\n*INCLUDE, INPUT=cells.inp\n*Element, type=SPRING1\n2, 1\n"
    mesh = read_written(tmp_path, "a.inp", text)
    assert mesh.measure == 0.5
    assert "Axisymmetric" in mesh.notes[0] and "SPRING1" in mesh.notes[1]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("*INCLUDE, INPUT=a.inp\n", "includes itself"),
        ("*INCLUDE, INPUT=gone.inp\n", "gone.inp, which is not there"),
        ("*NSET\n1\n", "lacks its NSET="),
        ("*ELEMENT, TYPE=U3\n2, 1, 2, 3\n", "U3 are not supported"),
        ("*ELGEN\n1, 4\n", "ELGEN is not supported"),
        ("*ELEMENT, TYPE=U7\n2, 1, 2, 3, 4\n", "U7 are not supported"),
        ("*ELEMENT, TYPE=C3D4\n2, 1, 2, 3\n", "cut short"),
        ("*ELEMENT, TYPE=C3D4\n2, 1, 2, 3, 77\n", "node 77"),
        ("*NODE\n8, 0, 0, 0\n", "node 8 twice"),
        ("*NODE\n9, 0, O.5, 0\n", "'O.5' where a number"),
        ("*SURFACE, NAME=S\nF, S1\n", "set 'F'"),
        ("*SURFACE, NAME=S\nE, S7\n", "side 7"),
    ],
)
def test_refusals_name_the_cause(tmp_path, more, cause):
    with pytest.raises(InputError, match=f"a.inp: .*{cause}"):
        read_written(tmp_path, "a.inp", deck("C3D8", CUBE, [range(8)], more))
