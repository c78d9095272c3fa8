"""The forward model against outputs of other programs."""

import meshio
import numpy as np
import pytest
from forward_problems import diffusion_model, drive

from inlm_fem.fem.equation import Fixed
from inlm_fem.fem.fields import CellValues
from inlm_fem.fem.space import NodeSpace, RegionSpace
from inlm_fem.meshes.mesh import Mesh


def read(path):
    file = meshio.read(path)
    return Mesh(file.points[:, :2].copy(), file.cells[0].data, file.cells[0].type), file


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_blocks_gives_the_ten_outputs_of_aristoff_and_bangerth(shared, solver):
    mesh, file = read(shared / "cases/blocks/blocks.vtu")
    table = np.loadtxt(shared / "cases/blocks/forward_expected.csv", delimiter=",", skiprows=1)
    space = RegionSpace(mesh, np.unique(file.cell_data["region"][0], return_inverse=True)[1])
    clamped = (Fixed(mesh.exterior_facets, 0.0),)
    experiment = drive(source=10.0, conditions=clamped, points=table[:, :2])
    model = diffusion_model(space, "diffusion", [experiment], log=True, linear_solver=solver)
    for number, expected in enumerate(table.T[2:]):
        stiffness = space.interpolate(CellValues(file.cell_data[f"test{number}"][0]))
        np.testing.assert_allclose(model(np.log(stiffness))[0], expected, rtol=1e-8)


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_aquifer_gives_the_pressures_of_hippylib(shared, solver):
    mesh, file = read(shared / "cases/aquifer/aquifer.vtu")
    table = np.loadtxt(shared / "cases/aquifer/wells_exact.csv", delimiter=",", skiprows=1)
    facets = mesh.exterior_facets
    level = facets[np.ptp(mesh.points[facets, 1], axis=1) == 0]
    experiment = drive(conditions=(Fixed(level, lambda p: p[:, 1]),), points=table[:, :2])
    model = diffusion_model(
        NodeSpace(mesh), "diffusion", [experiment], log=True, order=2, linear_solver=solver
    )
    pressures, _ = model(np.log(file.point_data["permeability"]))
    np.testing.assert_allclose(pressures, table[:, 2], rtol=1e-8)
