"""Exodus, Medit, FreeFem and VTK, and what holds for all formats."""

import meshio
import netCDF4
import numpy as np
import pytest
import pyvista
from mesh_samples import CUBE, SQUARE, extent, read_cells, read_written, size, unit_box

from inlm_fem.meshes.locate import OutsideMesh, locate
from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.meshes.refine import refine
from inlm_fem.support.errors import InputError


def write_exodus(path, points, blocks, side_sets=(), node_sets=()):
    """Blocks are (name, id, type, cells); sets (name, id, members). All count from 1."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, dtype="i4"):
            values = np.array(values, dtype)
            axes = [file.createDimension(f"{name}_{i}", n) for i, n in enumerate(values.shape)]
            file.createVariable(name, dtype, axes)[:] = values
            return file[name]

        for axis, values in zip("xyz", np.transpose(points), strict=False):
            put(f"coord{axis}", values, "f8")
        for kind, groups in (("eb", blocks), ("ss", side_sets), ("ns", node_sets)):
            if groups:
                put(f"{kind}_prop1", [group[1] for group in groups])
                put(f"{kind}_names", [list(group[0].ljust(33, "\0")) for group in groups], "S1")
        for index, (*_, type_name, cells) in enumerate(blocks, 1):
            put(f"connect{index}", cells).elem_type = type_name
        for index, (*_, pairs) in enumerate(side_sets, 1):
            put(f"elem_ss{index}", [element for element, _ in pairs])
            put(f"side_ss{index}", [side for _, side in pairs])
        for index, (*_, nodes) in enumerate(node_sets, 1):
            put(f"node_ns{index}", nodes)
    return path


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    blocks = [("rock", 10, "HEX8", [range(1, 9)]), ("", 20, "wedge6", [[2, 9, 3, 6, 10, 7]])]
    side_sets = [("front", 1, [(1, 1), (2, 1)]), ("", 2, [(1, 6), (2, 5)]), ("seam", 3, [(1, 2)])]
    node_sets = [("", 1, [1, 4, 5, 8]), ("base", 7, [1, 2, 3, 4])]
    points = [*CUBE, (2, 0, 0), (2, 0, 1)]
    mesh = read_mesh(write_exodus(tmp_path / "a.exo", points, blocks, side_sets, node_sets))
    assert [mesh.cell_volumes[mesh.region(r)].sum() for r in ("rock", 20)] == pytest.approx(
        [1, 0.5]
    )
    assert extent(mesh, "front") == extent(mesh, 1) == ([0, 0, 0], [2, 0, 1])
    assert extent(mesh, 2) == ([0, 0, 1], [2, 1, 1]) and size(mesh, 2) == 1.5
    assert extent(mesh, "seam") == ([1, 0, 0], [1, 1, 1])
    assert extent(mesh, "nodeset_1") == ([0, 0, 0], [0, 1, 1])
    assert extent(mesh, "base") == extent(mesh, 7) == ([0, 0, 0], [1, 1, 0])


@pytest.mark.parametrize(
    ("type_name", "axes", "side"),
    [("QUAD4", 2, 2), ("QUAD4", 3, 2), ("SHELL4", 2, 4), ("TRI3", 2, 2), ("TRI3", 3, 4)],
)
def test_exodus_shells_count_their_sides_from_three(tmp_path, type_name, axes, side):
    blocks = [("", 1, type_name, [range(1, 1 + int(type_name[-1]))])]
    path = write_exodus(
        tmp_path / "a.e", np.array(SQUARE)[:, :axes], blocks, [("", 5, [(1, side)])]
    )
    assert extent(read_mesh(path), 5) == ([1, 0], [1, 1])


def test_truncated_exodus_is_refused(tmp_path):
    box = unit_box("tetra", 4)
    path = write_exodus(tmp_path / "a.g", box.points, [("", 1, "TETRA", box.cells + 1)])
    with pytest.raises(InputError, match="cut short"):
        read_written(tmp_path, "cut.g", path.read_bytes()[:-2000])


MEDIT = """MeshVersionFormatted 1
Dimension
2
# map coordinates need double precision
Vertices 4
5000000.1 0 1
5000000.2 0 1
5000000.2 1 0
5000000.1 1 0
RequiredEdges
0
Triangles
2
1 2 3 0
1 3 4 6
"""


def test_medit_takes_boundaries_from_edges_or_else_from_vertices(tmp_path):
    mesh = read_written(tmp_path, "a.mesh", MEDIT + "End\n")
    assert mesh.measure == pytest.approx(0.1) and set(mesh.regions) == {"0", "6"}
    assert size(mesh, 1) == pytest.approx(0.1)
    mesh = read_written(tmp_path, "a.mesh", MEDIT + "Edges\n1\n2 3 1\nEnd\n")
    assert size(mesh, 1) == 1
    with pytest.raises(InputError, match="cut short"):
        read_written(tmp_path, "a.mesh", MEDIT[:-8])


def test_medit_of_second_order_and_its_other_sections(tmp_path):
    points = "0 0 0\n1 0 0\n0 1 0\n.5 -.3 0\n.5 .5 0\n0 .5 0\n"
    text = f"MeshVersionFormatted 2\nDimension 2\nVertices\n6\n{points}Corners 1 1\n"
    mesh = read_written(tmp_path, "a.mesh", text + "TrianglesP2\n1\n1 2 3 4 5 6 7\nEnd\n")
    assert mesh.measure == pytest.approx(0.7) and list(mesh.regions) == ["7"]
    assert mesh.notes == ("Its section 'Corners' was left out.",)


def test_freefem(tmp_path):
    mesh = read_written(tmp_path, "a.msh", "3 1 1\n0 0 1\n2 0 1\n0 1 0\n1 2 3 4\n1 2 9\n")
    assert (mesh.measure, size(mesh, 9), list(mesh.regions)) == (1, 2, ["4"])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb", "bdf", "exo", "inp"])
@pytest.mark.parametrize("cell_type", ["triangle", "quad", "tetra", "hexahedron"])
def test_what_meshio_writes(tmp_path, suffix, cell_type):
    box = unit_box(cell_type)
    mesh = read_cells(tmp_path, box.points, [(cell_type, box.cells)], f"a.{suffix}")
    assert np.array_equal(mesh.points[mesh.cells], box.points[box.cells])


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "meshb"])
def test_tags_in_a_cell_field(tmp_path, suffix):
    cells = [("line", [[0, 1], [1, 2]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    tags = {"markers": [[1, 2], [1, 5]]}
    mesh = read_cells(tmp_path, SQUARE, cells, f"a.{suffix}", cell_data=tags)
    assert extent(mesh, 2) == ([1, 0], [1, 1]) and mesh.region(5).tolist() == [1]


def test_vtu_in_several_pieces_is_read_whole(tmp_path):
    pieces = []
    for cell in ([0, 1, 2], [0, 2, 3]):
        half = meshio.Mesh(np.array(SQUARE, float)[cell], [("triangle", [[0, 1, 2]])])
        half.write(tmp_path / "a.vtu", compression=None)
        head, piece, tail = (
            (tmp_path / "a.vtu").read_text().replace("</Piece", "<Piece").split("<Piece")
        )
        pieces.append(f"<Piece{piece}</Piece>")
    mesh = read_written(tmp_path, "a.vtu", head + "".join(pieces) + tail[1:])
    assert (mesh.measure, len(mesh.points)) == (1, 4)


@pytest.mark.parametrize("name", ["a.vti", "a.vtu", "a.vtk", "surface.vtp"])
def test_what_paraview_writes(tmp_path, name):
    grid = pyvista.Plane(i_size=6) if "surface" in name else pyvista.ImageData(dimensions=(2, 3, 4))
    grid = grid.cast_to_unstructured_grid() if name.endswith("u") else grid
    grid.cell_data["x"] = grid.cell_centers().points[:, 0]
    grid.save(tmp_path / name)
    mesh = read_mesh(tmp_path / name)
    assert mesh.measure == pytest.approx(6)
    assert np.allclose(mesh.cell_data["x"], mesh.cell_centres[:, 0], atol=1e-6)


@pytest.mark.parametrize(
    "suffix",
    [
        "msh",
        "inp",
        "exo",
        "bdf",
        "mesh",
        "meshb",
        "xdmf",
        "vtu",
        "vtk",
        "vti",
        "med",
        "stl",
        "step",
    ],
)
@pytest.mark.parametrize("junk", [b"", b"hello\nworld\n", bytes(range(256))], ids=len)
def test_junk_is_refused_in_silence(tmp_path, capfd, suffix, junk):
    with pytest.raises(InputError, match=f"junk.{suffix}"):
        read_written(tmp_path, f"junk.{suffix}", junk)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "meshb", "xdmf", "exo"])
def test_truncated_files_are_refused_in_silence(tmp_path, capfd, suffix):
    box = unit_box("tetra", 3)
    read_cells(tmp_path, box.points, [("tetra", box.cells)], f"a.{suffix}")
    content = (tmp_path / f"a.{suffix}").read_bytes()
    capfd.readouterr()
    for share in (0.1, 0.5, 0.95):
        with pytest.raises(InputError, match=f"cut.{suffix}"):
            read_written(tmp_path, f"cut.{suffix}", content[: int(share * len(content))])
    assert capfd.readouterr() == ("", "")


def test_missing_file_gets_its_neighbour(tmp_path):
    (tmp_path / "plate.msh").touch()
    with pytest.raises(InputError, match="Did you mean 'plate.msh'"):
        read_mesh(tmp_path / "plat.msh")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_legacy_vtk_saved_by_a_windows_editor(tmp_path, encoding):
    lines = ["# vtk DataFile Version 3.0", "a title", "ASCII", "DATASET UNSTRUCTURED_GRID"]
    lines += [
        "POINTS 3 double",
        "0 0 0 4 0 0 0 1 0",
        "CELLS 1 4",
        "3 0 1 2",
        "CELL_TYPES 1",
        "5",
        "",
    ]
    assert read_written(tmp_path, "a.vtk", "\r\n".join(lines).encode(encoding)).measure == 2


@pytest.mark.parametrize("side", range(2, 9))
def test_binary_vtk_full_of_zeros_is_not_taken_for_wide_text(tmp_path, side):
    pyvista.ImageData(dimensions=(side, 4, 1)).triangulate().save(tmp_path / "a.vtk")
    assert read_mesh(tmp_path / "a.vtk").measure == 3 * (side - 1)


def test_strips_and_polylines_are_read_whole(tmp_path):
    strips = pyvista.Plane(i_size=6, i_resolution=3, j_resolution=2).triangulate().strip()
    strips.point_data["label"] = ["a"] * 12
    strips.save(tmp_path / "strips.vtp")
    mesh = read_mesh(tmp_path / "strips.vtp")
    assert mesh.measure == pytest.approx(6) and "'label' was left out" in mesh.notes[0]
    pyvista.Line((0, 0, 0), (0, 2, 0), resolution=4).save(tmp_path / "line.vtk")
    assert read_mesh(tmp_path / "line.vtk").cell_volumes.tolist() == [0.5] * 4


def test_sensors_on_an_edge_that_single_precision_has_moved(tmp_path):
    corners = np.array(SQUARE) * 10 + [400_000.1, 6_000_000.2, 0]
    meshio.Mesh(corners.astype(np.float32), [("quad", [range(4)])]).write(tmp_path / "a.vtu")
    mesh = refine(read_mesh(tmp_path / "a.vtu"), 2)
    assert len(locate(mesh, corners[:, :2])[0]) == 4 and "up to 0.25" in mesh.notes[0]
    with pytest.raises(OutsideMesh):
        locate(mesh, corners[2, :2] + [0, 0.2])


def test_groups_of_flac3d_across_blocks(tmp_path):
    points = "".join(f"G {i} {x} {y} {z}\n" for i, (x, y, z) in enumerate([*CUBE, (0, 0, 2)], 1))
    zones = 'Z B8 1 1 2 4 5 3 8 6 7\nZ P5 2 5 6 8 9 7\nZGROUP "roof" SLOT 1\n2\n'
    mesh = read_written(tmp_path, "a.f3grid", f"* GRIDPOINTS\n{points}{zones}")
    assert mesh.cell_volumes[mesh.region("roof")].sum() == pytest.approx(1 / 3)
