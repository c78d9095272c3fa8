"""Uniform, refined and graded meshes give nearly the same answer in nearly as many steps."""

import meshio
import numpy as np
import pytest
from skfem import MeshTri

from inlm_fem import reconstruct, simulate

CASE = """
mesh = { file = "fine.vtu", order = 2 }
equation = { source = 50 }
boundary = [{ on = "all", value = 1 }]
data = { file = "sensors.csv" }
[unknown]
coefficient = "reaction"
initial = 0
lower = 0
truth = "20*exp(-((x-0.4)**2 + (y-0.6)**2)/0.04)"
"""
LINES = {
    "uniform": np.linspace(0, 1, 21),
    "fine": np.linspace(0, 1, 41),
    "graded": np.linspace(0, 1, 36) ** 2,
}


@pytest.mark.parametrize("prior", ["l2", "h1", "matern"])
def test_the_mesh_hardly_matters(tmp_path, prior):
    for name, line in LINES.items():
        mesh = MeshTri.init_tensor(line, line)
        points = np.c_[mesh.p.T, np.zeros(mesh.nvertices)]
        meshio.write_points_cells(tmp_path / f"{name}.vtu", points, [("triangle", mesh.t.T)])
    sensors = np.random.default_rng(0).uniform(0.05, 0.95, (300, 2))
    np.savetxt(tmp_path / "sensors.csv", sensors, delimiter=",", header="x,y", comments="")
    case = tmp_path / "case.toml"
    case.write_text(CASE)
    simulate(case, noise=0.005, out=tmp_path / "made")

    changes = {"data.file": "made/simulated.csv", "prior.kind": prior}
    runs = [reconstruct(case, changes | {"mesh.file": f"{name}.vtu"}).summary for name in LINES]
    assert all(run["converged"] for run in runs)
    assert np.ptp([run["iterations"] for run in runs]) <= 1
    errors = [run["relative_error"] for run in runs]
    assert max(errors) < 0.2
    assert np.ptp(errors) < 0.025
