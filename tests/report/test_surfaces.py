import numpy as np
import pytest
from reconstructions import second_order, unit_mesh

from inlm_fem.meshes.box import box_mesh
from inlm_fem.report.scene import Field
from inlm_fem.report.surfaces import Simplices

SOLIDS = ["tetra", "tetra10", "hexahedron", "hexahedron27"]


def area(surface):
    corners = surface.points[surface.triangles]
    sides = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2)))).sum() / 2


@pytest.mark.parametrize("cell_type", ["triangle", "quad"])
def test_curved_cells_are_drawn_curved(cell_type):
    def onto_ring(points):
        radius, angle = 1 + points[:, 0], np.pi * points[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])

    mesh = second_order(box_mesh([1, 1], 3, cell_type), onto_ring)
    # Straight cells would lack 17 % of the half ring.
    assert area(Simplices(mesh).flat(None)) == pytest.approx(1.5 * np.pi, rel=0.01)


@pytest.mark.parametrize("cell_type", SOLIDS)
@pytest.mark.parametrize("position", [0.3, 0.5])  # The second runs along faces of the mesh.
def test_a_slice_fills_the_section_and_carries_the_field(cell_type, position):
    mesh, slope = unit_mesh(cell_type), [1.0, -2.0, 3.0]
    simplices = Simplices(mesh)
    cut = simplices.slice(Field(mesh.points @ slope), 1, position)
    assert area(cut) == pytest.approx(1)
    np.testing.assert_allclose(cut.points[:, 1], position)
    np.testing.assert_allclose(cut.field.values, cut.points @ slope, atol=1e-12)

    cut = simplices.slice(Field(mesh.cell_centres[:, 0] > 0.5, on_cells=True), 1, 0.3)
    np.testing.assert_array_equal(cut.field.values, cut.points[cut.triangles, 0].mean(axis=1) > 0.5)


@pytest.mark.parametrize("cell_type", ["tetra", "hexahedron"])
def test_the_isosurface_of_a_distance_is_a_sphere(cell_type):
    mesh = unit_mesh(cell_type, 16)
    simplices = Simplices(mesh)
    sphere = simplices.isosurface(Field(np.linalg.norm(mesh.points - 0.5, axis=1)), 0.4)
    assert area(sphere) == pytest.approx(4 * np.pi * 0.4**2, rel=0.02)
    assert area(simplices.hull()) == pytest.approx(6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_isosurface_of_a_cell_field_wraps_even_one_cell(sign):
    mesh = unit_mesh("hexahedron", 3)
    field = Field(sign * np.eye(27)[4], on_cells=True)
    assert area(Simplices(mesh).isosurface(field, sign / 2)) == pytest.approx(6 / 9)
    assert area(Simplices(mesh).isosurface(field, 2 * sign)) == 0
