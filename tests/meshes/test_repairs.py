"""Faults in a mesh are mended with a note, or refused with their cause."""

import numpy as np
import pytest
from mesh_samples import (
    CUBE,
    SQUARE,
    bend,
    bent_box,
    gmsh2,
    read_cells,
    read_written,
    size,
    unit_box,
)

from inlm_fem.meshes.geometry import signed_volumes
from inlm_fem.meshes.locate import interpolation_matrix
from inlm_fem.support.errors import InputError

HALVES = [[0, 1, 2], [0, 2, 3]]


def is_sound(mesh, measure, surface):
    """No cell is inside out, none is lost, and no crack opened between them."""
    volumes = signed_volumes(mesh.points, mesh.cells, mesh.kind)
    return volumes.min() > 0 and np.allclose([volumes.sum(), size(mesh, "all")], [measure, surface])


def test_unused_node_is_dropped_and_tags_and_fields_follow(tmp_path):
    field = '$NodeData\n1\n"T"\n1\n0.0\n3\n0\n1\n5\n1 9\n2 0\n3 1\n4 11\n5 10\n$EndNodeData\n'
    elements = [(1, 4, (3, 4)), (2, 1, (2, 3, 4)), (2, 1, (2, 4, 5))]
    mesh = read_written(tmp_path, "a.msh", gmsh2([(7, 7, 7), *SQUARE], elements, extra=field))
    assert len(mesh.points) == 4
    assert np.array_equal(mesh.point_data["T"], mesh.points @ [1, 10])
    assert (mesh.points[mesh.boundary(4), 0] == 1).all()
    assert mesh.notes == ("1 unused node was left out.",)


def test_triangles_and_quads_keep_area_regions_and_fields(tmp_path):
    cells = [("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]])]
    fields = {"material": [[5], [6]], "k": [[0.5], [2.5]]}
    mesh = read_cells(tmp_path, [*SQUARE, (2, 0, 0)], cells, cell_data=fields)
    assert is_sound(mesh, 1.5, 4 + 2**0.5)
    assert mesh.cell_volumes[mesh.region(6)].sum() == 1
    assert mesh.cell_data["k"].tolist() == [0.5, 2.5, 2.5]


@pytest.mark.parametrize("turn", range(4))
def test_dart_is_split_along_its_inner_diagonal(tmp_path, turn):
    points = [(0, 0), (3, 0), (1, 1), (0, 3)]
    assert read_cells(tmp_path, points, [("quad", [np.roll(range(4), turn)])]).measure == 3


@pytest.mark.parametrize("seed", range(8))
def test_mixed_solids_fit_together_in_any_numbering(tmp_path, seed):
    points = np.array([*CUBE, (2, 0, 0), (2, 0, 1), (0.5, 0.5, 2), (1, 2, 1)])
    cells = {
        "hexahedron": [range(8)],
        "wedge": [[1, 8, 2, 5, 9, 6]],
        "pyramid": [[4, 5, 6, 7, 10]],
        "tetra": [[6, 7, 10, 11]],
        "quad": [[0, 1, 5, 4], [1, 8, 9, 5]],
    }
    numbers = np.random.default_rng(seed).permutation(len(points))
    blocks = [(shape, numbers[np.array(rows)]) for shape, rows in cells.items()]
    tags = {"gmsh:physical": [[1], [2], [3], [4], [5, 5]]}
    mesh = read_cells(tmp_path, points[numbers.argsort()], blocks, cell_data=tags)
    volumes = [mesh.cell_volumes[mesh.region(tag)].sum() for tag in (1, 2, 3, 4)]
    assert volumes == pytest.approx([1, 1 / 2, 1 / 3, 1 / 6])
    assert len(mesh.exterior_facets) == 4 * 2 + (2 * 2 + 2) + 3 + 3
    assert size(mesh, 5) == pytest.approx(2)


def test_collapsed_cells_become_simplices(tmp_path):
    quad = read_cells(tmp_path, SQUARE, [("quad", [[0, 1, 2, 2], [0, 2, 3, 3]])])
    assert len(quad.cells) == 2 and is_sound(quad, 1, 4)
    prisms = [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]
    assert is_sound(read_cells(tmp_path, CUBE, [("hexahedron", prisms)]), 1, 6)


@pytest.mark.parametrize(
    ("full", "written", "width"),
    [
        ("triangle6", "triangle6", 6),
        ("quad9", "quad8", 8),
        ("quad9", "quad9", 9),
        ("tetra10", "tetra10", 10),
        ("hexahedron27", "hexahedron20", 20),
        ("hexahedron27", "hexahedron27", 27),
    ],
)
def test_curved_cells_in_any_order_of_midpoints(tmp_path, full, written, width):
    source, random = bent_box(full), np.random.default_rng(1)
    count = source.kind.corner_count
    columns = [*range(count), *(count + random.permutation(width - count))]
    numbers = random.permutation(len(source.points))
    points, cells = source.points[numbers.argsort()], numbers[source.cells[:, columns]]
    mesh = read_cells(tmp_path, points, [(written, cells)], point_data={"y": points[:, 1]})
    assert mesh.cell_type == full
    assert np.allclose(mesh.points[mesh.cells], source.points[source.cells])
    assert mesh.corners.max() < mesh.cells[:, count:].min()
    sensors = bend(random.random((50, mesh.dimension)))
    assert np.allclose(interpolation_matrix(mesh, sensors) @ mesh.point_data["y"], sensors[:, 1])


def thin_arc(dimension):
    """A quad over a quarter of a thin ring, and a triangle at its end; in 3D, extruded."""
    angles = np.radians([0, 90, 90, 0, 45, 90, 45, 0, 45])
    radii = np.array([1, 1, 0.95, 0.95, 1, 0.975, 0.95, 0.975, 0.975])
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii])
    points = np.vstack([points, (1, -1, 0), (1, -0.5, 0), (0.975, -0.5, 0)])
    quad, triangle = np.arange(9), np.array([0, 3, 9, 7, 11, 10])
    if dimension == 2:
        return points, [(10, 1, quad + 1), (9, 2, triangle + 1), (1, 3, (1, 10))]

    def extruded(cell, corners):
        rest = (cell[corners:], cell[:corners] + 12, cell[corners:] + 12, cell[corners:] + 24)
        return np.concatenate([cell[:corners], cell[:corners] + 24, *rest]) + 1

    solids = [(12, 1, extruded(quad, 4)), (13, 2, extruded(triangle, 3))]
    layers = np.vstack([points + [0, 0, z] for z in (0, 0.5, 1)])
    return layers, [*solids, (2, 4, (1, 4, 10)), (3, 3, (1, 10, 34, 25))]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_thin_curved_cell_survives_the_split_of_a_mixed_mesh(tmp_path, dimension):
    mesh = read_written(tmp_path, "a.msh", gmsh2(*thin_arc(dimension)))
    # A parabola's segment is 4/3 of the triangle in it.
    sector = 1 / 2 + 4 / 3 * (2**0.5 - 1) / 2
    volumes = [mesh.cell_volumes[mesh.region(tag)].sum() for tag in (1, 2)]
    assert volumes == pytest.approx([sector * (1 - 0.95**2), 0.025])
    assert size(mesh, 3) == pytest.approx(1) and len(mesh.notes) == 1
    assert dimension == 2 or size(mesh, 4) == pytest.approx(0.025)


def test_shared_midpoints_decide_their_order_where_the_nearest_would_be_wrong(tmp_path):
    # Six cells fill a ring. Twisting it moves the midpoints far from the middles of their chords.
    radii = np.repeat([1, 0.3, 1, 0.3, 0.65, 0.65], 3)
    turns = np.tile([0, 1, 2], 6) + np.repeat([0, 0.2, 0.5, 0.7, 0.1, 0.6], 3)
    points = (radii * np.array([np.cos(turns * 2 * np.pi / 3), np.sin(turns * 2 * np.pi / 3)])).T
    cells = []
    for i, j in ((0, 1), (1, 2), (2, 0)):
        cells += [[i, j, 3 + i, 6 + i, 15 + i, 12 + i], [3 + i, j, 3 + j, 15 + i, 12 + j, 9 + i]]
    mesh = read_cells(tmp_path, points, [("triangle6", cells)])
    assert mesh.measure == pytest.approx((1 - 0.3**2) * 3 * (3**0.5 / 4 + 3**0.5 / 3))


def test_curved_quad_beside_a_straight_triangle(tmp_path):
    midpoints = [(0.5, -0.15, 0), (1, 0.5, 0), (0.5, 1, 0), (0, 0.5, 0)]
    cells = [("quad8", [range(8)]), ("triangle", [[1, 8, 2]])]
    mesh = read_cells(tmp_path, [*SQUARE, *midpoints, (2, 0, 0)], cells)
    assert mesh.cell_type == "triangle6"
    assert is_sound(mesh, 1.5 + 2 / 3 * 0.15, 4 + 2**0.5)


@pytest.mark.parametrize("cell_type", ["triangle", "quad9", "tetra10", "hexahedron"])
def test_mirrored_cells_are_turned(tmp_path, cell_type):
    box = unit_box(cell_type)
    cells = box.cells.copy()
    cells[::3] = cells[::3][:, box.kind.mirror]
    assert signed_volumes(box.points, cells, box.kind)[0] < 0
    assert is_sound(read_cells(tmp_path, box.points, [(cell_type, cells)]), 1, 2 * box.dimension)


@pytest.mark.parametrize("cell_type", ["triangle", "tetra"])
def test_tangled_mesh_is_refused(tmp_path, cell_type):
    box = unit_box(cell_type, 4)
    box.points[(box.points == 0.5).all(axis=1), 0] = 0.9
    with pytest.raises(InputError, match=r"cell at \(0\.\d+, .* overlaps"):
        read_cells(tmp_path, box.points, [(cell_type, box.cells)])


def test_hexahedron_with_crossed_nodes_is_refused(tmp_path):
    with pytest.raises(InputError, match="twisted"):
        read_cells(tmp_path, CUBE, [("hexahedron", [[0, 1, 2, 3, 4, 5, 7, 6]])])


def test_cell_in_two_groups_counts_once(tmp_path):
    elements = [(2, 1, (1, 2, 3)), (2, 2, (2, 3, 1)), (2, 2, (1, 3, 4))]
    mesh = read_written(tmp_path, "a.msh", gmsh2(SQUARE, elements))
    assert is_sound(mesh, 1, 4)
    assert (mesh.region(1).tolist(), mesh.region(2).tolist()) == ([0], [0, 1])


def test_flat_cells_go_unless_they_would_leave_a_crack(tmp_path):
    points = [*SQUARE, (0.5, 0, 0)]
    cells = [[0, 4, 1], [0, 4, 3], [1, 1, 2], [4, 1, 2], [4, 2, 3]]
    mesh = read_cells(tmp_path, points, [("triangle", cells)], cell_data={"n": [range(5)]})
    assert is_sound(mesh, 1, 4) and mesh.cell_data["n"].tolist() == [1, 3, 4]
    inside = [[0, 1, 2], [0, 2, 4], [0, 4, 3], [4, 2, 3]]
    with pytest.raises(InputError, match=r"\(0.5, 0.5\) is flat"):
        read_cells(tmp_path, [*SQUARE, (0.5, 0.5, 0)], [("triangle", inside)])


@pytest.mark.parametrize("cell_type", ["triangle", "tetra10"])
def test_cells_with_nodes_of_their_own_are_joined(tmp_path, cell_type):
    box = unit_box(cell_type)
    cells = np.arange(box.cells.size).reshape(box.cells.shape)
    mesh = read_cells(tmp_path, box.points[box.cells.ravel()], [(cell_type, cells)])
    assert len(mesh.points) == len(box.points) and is_sound(mesh, 1, 2 * box.dimension)
    assert "merged" in mesh.notes[0]


def test_pieces_that_do_not_match_stay_apart_and_are_named(tmp_path):
    left, right = unit_box("quad", 1), unit_box("quad", 3)
    points = np.vstack([left.points, right.points + [1, 0]])
    mesh = read_cells(tmp_path, points, [("quad", np.vstack([left.cells, right.cells + 4]))])
    assert "2 pieces" in mesh.notes[0] and mesh.notes[1].startswith("4 sides")


def test_hanging_node_is_named(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 4, 3], [4, 2, 3]])]
    (note,) = read_cells(tmp_path, [*SQUARE, (0.5, 0.5, 0)], cells).notes
    assert note.startswith("3 sides of cells touch another")


@pytest.mark.parametrize("axis", range(3))
def test_only_the_constant_coordinate_is_dropped(tmp_path, axis):
    points = np.insert(np.array(SQUARE)[:, :2] * [2.0, 3.0], axis, 7.5, axis=1)
    mesh = read_cells(tmp_path, points, [("triangle", HALVES)])
    assert mesh.measure == 6 and axis not in mesh.axes
    assert np.array_equal(mesh.to_file_coordinates(mesh.points), points)


def test_surface_in_space_is_refused(tmp_path):
    with pytest.raises(InputError, match="curved or tilted"):
        read_cells(tmp_path, [*SQUARE[:3], (0, 1, 0.01)], [("triangle", HALVES)])


@pytest.mark.parametrize(("scale", "shift"), [(1, 5e6), (1e-9, 0), (1e9, 0)])
def test_size_and_place_do_not_matter(tmp_path, scale, shift):
    box = unit_box("hexahedron", 4)
    mesh = read_cells(tmp_path, box.points * scale + shift, [("hexahedron", box.cells)])
    assert mesh.measure == pytest.approx(scale**3, rel=1e-12) and not mesh.notes


def test_bad_nodes_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a finite"):
        read_cells(tmp_path, [*SQUARE[:3], (0, np.nan, 0)], [("triangle", HALVES)])
    with pytest.raises(InputError, match="does not define"):
        read_cells(tmp_path, SQUARE[:3], [("triangle", HALVES)])
