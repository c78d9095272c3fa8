"""`inclusions = true` in cases without electrodes, and with electrodes in 3D."""

import itertools

import numpy as np
import pandas as pd
import pytest

from inlm_fem import reconstruct, simulate
from inlm_fem.engine.solve import solve
from inlm_fem.fem.space import CellSpace, NodeSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.electrodes.body import ElectrodeBody
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.problem import ElectrodeReadings, tomography_problem
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.pde.electrodes.shape_search import find_shapes
from inlm_fem.pde.priors.kinds import build_prior
from inlm_fem.pde.unknowns import Block

CASE = """
[mesh]
{mesh}
[equation]
source = 100
[[boundary]]
on = "all"
value = 0
[unknown]
coefficient = "reaction"
initial = 15
space = "{space}"
[prior]
kind = "edges"
[data]
file = "readings.csv"
[output]
inclusions = true
"""
SQUARE = "box = [[0, 0], [1, 1]]\ncells = 24"
HIGH = "20*((x-0.35)**2 + (y-0.6)**2 < 0.17**2)"
LOW = "18*((x-0.7)**2 + (y-0.35)**2 < 0.14**2)"


def inclusions(folder, truth, mesh=SQUARE, space="nodes", axes="xy"):
    case = folder / "case.toml"
    case.write_text(CASE.format(mesh=mesh, space=space))
    points = np.random.default_rng(0).uniform(0.03, 0.97, (700, len(axes)))
    pd.DataFrame(points, columns=list(axes)).to_csv(folder / "readings.csv", index=False)
    readings = simulate(case, {"unknown.truth": truth}, noise=0.001)
    pd.DataFrame(readings).to_csv(folder / "readings.csv", index=False)
    return reconstruct(case).summary["inclusions"]


@pytest.mark.parametrize(
    ("mesh", "space"), [(SQUARE, "nodes"), (SQUARE, "cells"), ("grid = 26", "nodes")]
)
def test_one_above_and_one_below(tmp_path, mesh, space):
    high, low = inclusions(tmp_path, f"20 + {HIGH} - {LOW}", mesh, space)
    assert (high["sign"], low["sign"]) == (1, -1)
    assert high["centre"] + low["centre"] == pytest.approx([0.35, 0.6, 0.7, 0.35], abs=0.02)
    assert [high["size"], low["size"]] == pytest.approx(
        np.pi * np.array([0.17, 0.14]) ** 2, rel=0.25
    )
    assert [high["contrast"], low["contrast"]] == pytest.approx([20, -18], rel=0.25)


def test_one_kind_shows_one_kind(tmp_path):
    assert [each["sign"] for each in inclusions(tmp_path, f"20 + {HIGH}")] == [1]


def test_a_constant_shows_none(tmp_path):
    assert inclusions(tmp_path, 20) == []


def test_a_ball_in_a_cube(tmp_path):
    truth = "20 + 40*((x-0.4)**2 + (y-0.5)**2 + (z-0.6)**2 < 0.22**2)"
    cube = "box = [[0, 0, 0], [1, 1, 1]]\ncells = 9"
    (ball,) = inclusions(tmp_path, truth, cube, axes="xyz")
    assert ball["centre"] == pytest.approx([0.4, 0.5, 0.6], abs=0.03)
    assert ball["size"] == pytest.approx(4 / 3 * np.pi * 0.22**3, rel=0.35)


def test_regions(shared):
    found = reconstruct(shared / "cases/blocks", {"output.inclusions": True}).summary["inclusions"]
    by_sign = {each["sign"]: each for each in reversed(found)}
    assert by_sign[-1]["centre"] == pytest.approx([0.25, 0.25], abs=0.05)
    assert by_sign[1]["centre"] == pytest.approx([0.75, 0.75], abs=0.07)


def cube_with_electrodes(cells):
    """Four square electrodes on each of the four walls."""
    mesh = box_mesh([[0, 0, 0], [1, 1, 1]], cells, "hexahedron")
    facets = mesh.exterior_facets
    middles, electrodes = mesh.points[facets].mean(axis=1), []
    for axis, wall, across, height in itertools.product((0, 1), (0, 1), (0.3, 0.7), (0.3, 0.7)):
        centre = np.r_[np.roll([wall, across], axis), height]
        electrodes.append(facets[np.abs(middles - centre).max(axis=1) < 0.099])
    return mesh, electrodes


def test_electrodes_in_3d_find_an_insulating_ball():
    pairs = [(k, (k + 5) % 16) for k in range(16)]
    electrodes = np.array([(*drive, *channel) for drive in pairs for channel in pairs])
    rows, impedances = ElectrodeRows(electrodes, np.ones(256), 16), np.full(16, 0.01)
    mesh, patches = cube_with_electrodes(15)
    model = ElectrodeModel(
        ElectrodeBody(CellSpace(mesh), patches), impedances, rows, rows.selection
    )
    inside = np.linalg.norm(mesh.cell_centres - [0.4, 0.6, 0.45], axis=1) < 0.22
    noise = 1e-4 * np.random.default_rng(0).standard_normal((2, 256))
    read = noise + [model(np.where(inside, contrast, 1))[0] for contrast in (1e-3, 1.0)]

    mesh, patches = cube_with_electrodes(10)
    body = ElectrodeBody(NodeSpace(mesh), patches, log=True)
    block = Block("diffusion", body.space, np.zeros(body.space.size), body.log, role="diffusion")
    problem = tomography_problem(body, ElectrodeReadings(rows, *read), impedances, block)
    metric = build_prior(problem.space, "edges")
    x = solve(
        problem.model, problem.data, problem.unknowns.x0, noise_level="estimate", x_metric=metric
    ).x
    (ball,), _ = find_shapes(problem, x)
    points = np.random.default_rng(1).random((20_000, 3))
    found = ball.contains(points)
    assert ball.sign == -1
    assert points[found].mean(axis=0) == pytest.approx([0.4, 0.6, 0.45], abs=0.04)
    assert found.mean() == pytest.approx(inside.mean(), rel=0.4)
