"""Each format's way of marking boundaries and regions."""

import gzip

import h5py
import mesh_texts as texts
import meshio
import numpy as np
import pytest
from mesh_samples import extent, read_written, size, unit_box

from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.support.errors import InputError

WEST = [0, 0], [0, 3]


def is_upper_half(mesh, region):
    return mesh.cell_centres[mesh.region(region)].round(9).tolist() == [[1, 2]]


@pytest.mark.parametrize("name", ["mesh.txt", "mesh.inp", "mesh.msh.gz"])
@pytest.mark.parametrize(
    ("text", "west", "clay", "left_out"),
    [
        ("NETGEN", "west", "clay", ["identifications"]),
        ("KRATOS", "west", "clay", []),
        ("ABAQUS", "west", "clay", ["*TIE", "DASHPOTA", "probe"]),
        ("GMSH_PARAMETRIC", 7, 5, ["$Periodic"]),
        *((text, 7, 5, []) for text in ("DOLFIN", "AVS", "FREEFEM", "MEDIT", "GMSH_1")),
    ],
)
def test_the_content_decides_the_format(tmp_path, name, text, west, clay, left_out):
    content = getattr(texts, text).encode("utf-16" if name.endswith("txt") else "ascii")
    mesh = read_written(tmp_path, name, gzip.compress(content) if name[-1] == "z" else content)
    assert mesh.measure == 9 and extent(mesh, west) == WEST and is_upper_half(mesh, clay)
    assert [note.split("'")[1] for note in mesh.notes] == left_out


def test_avs_with_fields_on_cells_of_several_types(tmp_path):
    text = texts.AVS.replace("4 3 0 0 0", "4 3 0 1 0") + "1 1\nk, m\n1 0.5\n2 0.5\n3 0.5\n"
    mesh = read_written(tmp_path, "a.inp", text)
    assert mesh.measure == 9 and mesh.notes == ("Its fields on cells were left out.",)


def test_su2_keeps_names_apart_from_numbers(tmp_path):
    mesh = read_written(tmp_path, "a.su2", texts.SU2)
    assert extent(mesh, "west") == WEST and size(mesh, 1) == 6
    assert mesh.notes == ("Its keyword 'FFD' was left out.",)


def test_su2_zones_are_joined(tmp_path):
    below = texts.SU2.replace("3 3 2\n0 3 3", "3 -1\n0 -1")
    text = f"NZONE= 2\nIZONE= 1\n{texts.SU2}IZONE= 2\n{below}"
    mesh = read_written(tmp_path, "a.su2", text)
    assert mesh.cell_volumes[mesh.region("zone_2")].sum() == 3
    assert (size(mesh, "west"), size(mesh, "all")) == (4, 14)
    with pytest.raises(InputError, match="cut short"):
        read_written(tmp_path, "a.su2", text.partition("IZONE= 2")[0])


@pytest.mark.parametrize("files", [3, 2])
def test_triangle_marks_segments_or_else_nodes(tmp_path, files):
    for name in list(texts.TRIANGLE)[:files]:
        (tmp_path / name).write_text(texts.TRIANGLE[name])
    mesh = read_mesh(tmp_path / "a.ele")
    assert extent(mesh, 7) == WEST and is_upper_half(mesh, 5)
    assert len(mesh.notes) == 3 - files and "0" not in mesh.boundaries


def test_tetgen_marks_faces(tmp_path):
    (tmp_path / "a.1.ele").write_text("1 4 0\n1 1 2 3 4\n")
    (tmp_path / "a.1.face").write_text("2 1\n1 1 2 3 -2\n2 1 2 4 6\n")
    mesh = read_written(tmp_path, "a.1.node", "4 3 0 0\n1 0 0 0\n2 2 0 0\n3 0 3 0\n4 0 0 1\n")
    assert (mesh.measure, size(mesh, -2), size(mesh, 6)) == (1, 3, 1)


@pytest.mark.parametrize("arrange", [sorted, list], ids=["by corners", "as they occur"])
@pytest.mark.parametrize("x", [0, 0.5], ids=["wall", "seam"])
def test_dolfin_functions_beside_the_mesh_in_either_numbering(tmp_path, arrange, x):
    def write(name, dimension, values):
        rows = "".join(f'<entity index="{i}" value="{value}"/>' for i, value in enumerate(values))
        function = f'<mesh_function type="uint" dim="{dimension}">{rows}</mesh_function>'
        (tmp_path / f"a_{name}.xml").write_text(f"<dolfin>{function}</dolfin>")

    box = unit_box("triangle", 4)
    meshio.write(tmp_path / "a.xml", meshio.Mesh(box.points, [("triangle", box.cells)]))
    edges = dict.fromkeys(e for a, b, c in np.sort(box.cells) for e in ((b, c), (a, c), (a, b)))
    write("facets", 1, [7 * (box.points[list(e), 0] == x).all() for e in arrange(edges)])
    write("soil", 2, [5] * 32)
    write("fine_facets", 1, [1] * len(edges))
    (tmp_path / "a_fine.xml").write_text(texts.DOLFIN)
    mesh = read_mesh(tmp_path / "a.xml")
    assert extent(mesh, 7) == ([x, 0], [x, 1]) and size(mesh, 7) == 1
    assert set(mesh.cell_data["soil"]) == {5} and len(mesh.region(5)) == 32 and not mesh.notes


def test_med_with_groups_of_nodes_and_families_on_some_cells(tmp_path):
    with h5py.File(tmp_path / "a.med", "w") as file:

        def put(name, rows):
            file[f"ENS_MAA/m/0/{name}"] = np.ravel(rows, order="F")
            file[f"ENS_MAA/m/0/{name}"].attrs["NBR"] = len(rows)

        put("NOE/COO", [(0.0, 0), (3, 0), (3, 3), (0, 3), (4, 0), (4, 3)])
        put("NOE/FAM", [1, 0, 0, 1, 0, 0])
        put("MAI/QU4/NOD", [(2, 5, 6, 3)])
        put("MAI/TR3/NOD", [(1, 2, 3), (1, 3, 4)])
        put("MAI/TR3/FAM", [-1, -2])
        for path, number, name in (
            ("NOEUD/a", 1, "west"),
            ("ELEME/b", -1, ""),
            ("ELEME/c", -2, "lér"),
        ):
            file.create_group(f"FAS/m/{path}").attrs["NUM"] = number
            if name:
                file[f"FAS/m/{path}/GRO/NOM"] = np.frombuffer(name.encode().ljust(80), "i1")
    mesh = read_mesh(tmp_path / "a.med")
    assert mesh.measure == 12 and extent(mesh, "west") == WEST and is_upper_half(mesh, "lér")
