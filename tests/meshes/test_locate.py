import pickle
from dataclasses import replace

import numpy as np
import pytest
from mesh_samples import PLANE_AND_SOLID, bend, bent_box, unit_box

from inlm_fem.meshes.locate import OutsideMesh, interpolation_matrix, locate
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.errors import InputError


def disc(sides, centre):
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]]) + centre
    rim = np.arange(sides)
    return Mesh(points, np.column_stack([rim * 0 + sides, rim, np.roll(rim, -1)]), "triangle")


@pytest.mark.parametrize("cell_type", PLANE_AND_SOLID)
def test_points_are_found_where_they_were_put(cell_type):
    box, random = bent_box(cell_type, 3), np.random.default_rng(0)
    mesh = replace(box, points=box.points + random.uniform(-0.02, 0.02, box.points.shape))
    kind, cells = mesh.kind, random.integers(len(mesh.cells), size=2000)
    reference = random.dirichlet(np.full(kind.corner_count, 0.7), 2000) @ kind.linear.nodes
    points = np.einsum("pn,pnd->pd", kind.shape(reference), mesh.points[mesh.cells[cells]])
    found, coordinates = locate(mesh, points)
    assert np.array_equal(found, cells) and np.allclose(coordinates, reference, atol=1e-10)
    at_nodes = interpolation_matrix(mesh, mesh.points)
    assert np.allclose(at_nodes.toarray(), np.eye(len(mesh.points)))


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_graded_and_stretched_cells_and_many_points(cell_type):
    box = unit_box(cell_type, 12)
    stretch = np.array([1e4, 1, 1])[: box.dimension]
    mesh = replace(box, points=box.points**6 * stretch)
    points = np.random.default_rng(1).random((30_000, box.dimension)) ** 6 * stretch
    found = interpolation_matrix(mesh, points) @ mesh.points
    assert np.allclose(found / stretch, points / stretch, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("sides", [8, 20, 300])
def test_sensors_on_the_rim_of_a_disc_in_map_coordinates(sides):
    centre, angles = np.array([5e5, 5e6]), np.linspace(0, 2 * np.pi, 1000)
    mesh, rim = disc(sides, centre), np.column_stack([np.cos(angles), np.sin(angles)])
    moved = interpolation_matrix(mesh, centre + rim) @ (mesh.points - centre)
    assert np.linalg.norm(moved - rim, axis=1).max() <= 1 - np.cos(np.pi / sides) + 1e-8


def test_sensors_on_a_round_wall_in_three_dimensions():
    def quarter_pipe(points):
        radius, angle = 1 + points[:, 0], points[:, 1] * np.pi / 2
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])

    box = unit_box("tetra", 4)
    mesh = replace(box, points=quarter_pipe(box.points))
    sensors = quarter_pipe(np.c_[np.ones(500), np.random.default_rng(0).random((500, 2))])
    moved = interpolation_matrix(mesh, sensors) @ mesh.points
    assert np.linalg.norm(moved - sensors, axis=1).max() <= 2 * (1 - np.cos(np.pi / 16)) + 1e-12


def test_sensor_in_the_bulge_of_a_curved_cell():
    mesh = bent_box("quad9", 1)
    assert np.allclose(locate(mesh, bend([[0.3, 0.99]]))[1], [[0.3, 0.99]])
    with pytest.raises(OutsideMesh):
        locate(mesh, [[0.5, 0.05]])


@pytest.mark.parametrize("cell_type", PLANE_AND_SOLID)
def test_outside_point_has_its_index_and_true_distance(cell_type):
    mesh = unit_box(cell_type, 4)
    for point in ([1.02, 0.4, 0.3], [1.3, -0.4, 0.6], [-30, 40, 50]):
        points = np.array([[0.5, 0.5, 0.5], point, [9, 9, 9]])[:, : mesh.dimension]
        with pytest.raises(OutsideMesh) as caught:
            locate(mesh, points)
        error = pickle.loads(pickle.dumps(caught.value))  # As it would come from a Dask worker.
        assert (error.index, error.count) == (1, 2)
        assert error.distance == pytest.approx(np.linalg.norm(points[1] - points[1].clip(0, 1)))


def test_rounded_coordinates_are_moved_onto_the_wall():
    mesh = unit_box("triangle", 10)
    moved = interpolation_matrix(mesh, [[1.001, 0.33], [-0.001, -0.001]]) @ mesh.points
    assert np.allclose(moved, [[1, 0.33], [0, 0]])


def test_no_points_and_bad_points():
    assert interpolation_matrix(unit_box("quad"), np.zeros((0, 2))).shape == (0, 9)
    with pytest.raises(InputError, match="Point 2"):
        locate(unit_box("quad"), [[0, 0], [np.nan, 0]])
