from dataclasses import replace

import numpy as np
import pytest
import skfem
from mesh_samples import PLANE_AND_SOLID, bent_box, extent, size, unit_box

from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.geometry import facet_normals, signed_volumes
from inlm_fem.meshes.locate import locate
from inlm_fem.meshes.refine import refine
from inlm_fem.meshes.skfem_mesh import from_skfem, to_skfem
from inlm_fem.meshes.topology import number_sets
from inlm_fem.support.errors import InputError


def uneven(cell_type):
    mesh = bent_box(cell_type)
    noise = np.random.default_rng(0).uniform(-0.02, 0.02, mesh.points.shape)
    return replace(mesh, points=mesh.points + noise)


@pytest.mark.parametrize("cell_type", PLANE_AND_SOLID)
def test_geometry_is_that_of_scikit_fem(cell_type):
    mesh = uneven(cell_type)
    theirs = to_skfem(mesh)
    basis = skfem.Basis(theirs, theirs.elem(), intorder=6)
    assert np.allclose(basis.dx.sum(axis=1), mesh.cell_volumes, rtol=1e-12)
    ours = mesh.kind.shape(basis.X.T) @ mesh.points[mesh.cells]
    assert np.allclose(np.moveaxis(basis.mapping.F(basis.X), 0, -1), ours)
    facets, numbers = skfem.Mesh.build_entities(theirs.t, theirs.refdom.facets)
    assert np.array_equal(np.sort(theirs.facets, axis=0), facets)
    assert np.array_equal(theirs.t2f, numbers)
    assert len(mesh.exterior_facets) == len(theirs.boundary_facets())


@pytest.mark.parametrize("cell_type", ["triangle", "quad", "tetra", "hexahedron"])
def test_exterior_normals_point_outwards(cell_type):
    mesh = unit_box(cell_type)
    facets = mesh.exterior_facets
    flux = np.sum(facet_normals(mesh.points, facets) * mesh.points[facets].mean(axis=1))
    assert flux == pytest.approx(mesh.dimension)


@pytest.mark.parametrize(
    "name", ["Line1", "Tri1", "Tri2", "Quad1", "Quad2", "Tet1", "Tet2", "Hex1", "Hex2"]
)
def test_a_mesh_from_scikit_fem_keeps_its_numbers_and_coordinates(name):
    theirs = getattr(skfem, f"Mesh{name}").from_mesh(getattr(skfem, f"Mesh{name[:-1]}")().refined())
    theirs = theirs.with_boundaries({"wall": lambda x: x[0] == 0})
    random = np.random.default_rng(0)
    moved = theirs.doflocs + random.uniform(-0.01, 0.01, theirs.doflocs.shape)
    theirs = replace(theirs, doflocs=moved)
    mesh = from_skfem(theirs)
    basis = skfem.Basis(theirs, theirs.elem(), intorder=6)
    assert np.allclose(basis.dx.sum(axis=1), mesh.cell_volumes)
    assert np.array_equal(np.sort(mesh.corners), np.sort(theirs.t.T))
    wall = theirs.facets[:, theirs.boundaries["wall"]].T
    assert np.array_equal(np.sort(mesh.boundary("wall")), np.sort(wall))
    at = np.array([[0.1], [0.2], [0.3]])[: mesh.dimension]
    cells, reference = locate(mesh, basis.mapping.F(at)[:, :, 0].T)
    assert np.array_equal(cells, np.arange(len(mesh.cells))) and np.allclose(reference, at.T)


def test_wedges_from_scikit_fem_are_refused():
    with pytest.raises(InputError, match="MeshWedge1 in 3D is not supported"):
        from_skfem(skfem.MeshTri() * skfem.MeshLine())


def test_node_numbers_too_large_for_one_key():
    rows = np.random.default_rng(0).choice([0, 5, 2**21, 2**31 - 1], (500, 4))
    expected = np.unique(np.sort(rows, axis=1), axis=0, return_inverse=True)[1]
    assert np.array_equal(number_sets(rows)[1], expected.ravel())


def test_box_and_its_sides():
    mesh = box_mesh([[1, 2, 3], [2, 4, 6]], [1, 2, 3])
    assert signed_volumes(mesh.points, mesh.cells, mesh.kind) == pytest.approx(np.full(36, 1 / 6))
    assert extent(mesh, "back") == ([1, 4, 3], [2, 4, 6])
    assert size(mesh, "*") == size(mesh, "all") == 22
    assert extent(box_mesh([2, 1], 3), "top") == ([0, 1], [2, 1])


@pytest.mark.parametrize(
    ("box", "cells"),
    [([1], 2), ([1, -1], 2), ("big", 2), ([1, np.inf], 2), ([1, 1], 0), ([1, 1], [2, 2, 2])],
)
def test_bad_box(box, cells):
    with pytest.raises(InputError, match="^(box|cells) = "):
        box_mesh(box, cells)


def test_sizes_beyond_the_limit_are_refused():
    for too_large in (
        lambda: box_mesh([1, 1, 1], 10**30),
        lambda: box_mesh([1, 1], [10**5, 10**5]),
        lambda: refine(unit_box("quad"), 12),
        lambda: refine(unit_box("tetra"), 10**18),
    ):
        with pytest.raises(InputError, match="limit of 20,000,000 cells"):
            too_large()


def test_patterns_match_in_natural_order():
    facets = unit_box("quad").exterior_facets
    groups = {name: facets[[i]] for i, name in enumerate(["e10", "e2", "e1", "wall"])}
    mesh = replace(unit_box("quad"), boundaries=groups | {"7": groups["e2"]})
    assert mesh.boundary_names("E*") == ["e1", "e2", "e10"]
    assert len(mesh.boundary(["e2", 7, "wall"])) == 2
    with pytest.raises(InputError, match="empty list"):
        mesh.boundary([])


def test_regions_from_a_field_and_their_partition():
    fields = {"zone": np.array([7.0, -1, 7, 10]), "k": np.array([0.5, 1, 1, 1])}
    mesh = replace(unit_box("quad"), cell_data=fields)
    assert mesh.with_regions_from("zone").region([7, -1]).tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="whole number"):
        mesh.with_regions_from("k")
    nested = replace(mesh, regions={"core": np.array([1]), "body": np.array([0, 1, 2])})
    names, labels = nested.region_partition()
    assert [names[label] for label in labels] == ["body", "core", "body", "(rest)"]


@pytest.mark.parametrize("cell_type", PLANE_AND_SOLID)
def test_refinement_keeps_shape_groups_and_fields(cell_type):
    box, coarse = unit_box(cell_type), uneven(cell_type)
    half = np.flatnonzero(box.cell_centres[:, 0] < 0.5)
    coarse = replace(
        coarse,
        regions={"half": half, "1": half},
        point_data={"unbent": box.points, "x": coarse.points[:, 0]},
        cell_data={"parent": np.arange(len(box.cells))},
    )
    fine = refine(coarse, 2)
    volumes = signed_volumes(fine.points, fine.cells, fine.kind)
    assert volumes.min() > 0
    assert np.allclose(np.bincount(fine.cell_data["parent"], volumes), coarse.cell_volumes)
    assert np.array_equal(fine.points[: len(coarse.points)], coarse.points)
    assert len(fine.points) == (8 * fine.kind.order + 1) ** fine.dimension
    assert fine.vertex_count == 9**fine.dimension
    assert np.allclose(fine.point_data["x"], fine.points[:, 0])
    unbent = replace(fine, points=fine.point_data["unbent"])
    assert np.array_equal(fine.region("half"), np.flatnonzero(unbent.cell_centres[:, 0] < 0.5))
    assert fine.regions["half"] is fine.regions["1"]
    assert extent(unbent, "top") == extent(box, "top") and size(unbent, "top") == 1
    assert len(fine.boundary(["*", "all"])) == len(fine.boundary("*")) == len(fine.exterior_facets)


def test_refined_tetrahedra_do_not_degenerate():
    def worst_shape(mesh):
        corners = mesh.points[mesh.cells]
        longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
        return (mesh.cell_volumes / longest**3).min()

    coarse = unit_box("tetra", 1)
    assert worst_shape(refine(coarse, 4)) > 0.99 * worst_shape(coarse)
