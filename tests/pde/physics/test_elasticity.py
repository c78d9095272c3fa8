"""Elasticity against closed forms."""

import numpy as np
import pandas
import pytest
from small_tables import assert_right_derivatives, scattered, simulated_case, write_case

from inlm_fem import InputError, reconstruct, run_case, simulate

PULLED = """
mesh = { box = [1, 1], cells = 2 }
elasticity = { young = "E", poisson = "nu", plane = "stress" }
boundary = [{ on = "left", traction = [-5, 0] }, { on = "right", traction = [5, 0] }]
unknown = [{ name = "E", initial = 10, log = true, truth = 200 },
           { name = "nu", initial = 0.1, truth = 0.3 }]
"""
SOLID = {
    "mesh.box": [1, 1, 1],
    "elasticity.plane": None,
    "boundary.0.traction": [-5, 0, 0],
    "boundary.1.traction": [5, 0, 0],
}


@pytest.mark.parametrize(
    ("overrides", "strains"),
    [({}, [1, -0.3]), ({"elasticity.plane": "strain"}, [0.91, -0.39]), (SOLID, [1, -0.3, -0.3])],
    ids=["plane stress", "plane strain", "solid"],
)
def test_a_free_body_in_tension_with_a_rigid_motion(tmp_path, overrides, strains):
    points = scattered(15, len(strains))
    u = {
        f"u{a}": 5 / 200 * strain * points[a] + 0.3
        for a, strain in zip(points, strains, strict=True)
    }
    u["ux"], u["uy"] = u["ux"] - 0.02 * points["y"], u["uy"] + 0.02 * points["x"]
    case = write_case(tmp_path, PULLED, **points, **u)
    found = reconstruct(case, overrides)
    assert found.values == pytest.approx({"E": 200, "nu": 0.3})
    assert found.point_data["state"].shape == found.mesh.points.shape
    assert_right_derivatives(case, overrides)


def test_components_may_be_missing_and_rollers_add_up(tmp_path):
    points = scattered(12)
    ux, uy = 0.025 * points["x"], -0.0075 * points["y"]
    ux[::2], uy[1::4] = np.nan, np.nan
    rollers = {"boundary.0": {"on": "left", "ux": 0}, "boundary.2": {"where": "y == 0", "uy": 0}}
    case = write_case(tmp_path, PULLED, **points, ux=ux, uy=uy)
    found = run_case(case, rollers, out=tmp_path / "out", plots=False)
    assert (
        found.values == pytest.approx({"E": 200, "nu": 0.3}) and "rigid_motion" not in found.summary
    )
    fit = pandas.read_csv(tmp_path / "out/fit.csv")
    assert fit["predicted_uy"].to_numpy() == pytest.approx(uy, nan_ok=True)
    along = reconstruct(
        write_case(tmp_path, PULLED, **points, ux=ux),
        {"unknown.1": None, "elasticity.poisson": 0.3},
    )
    assert along.values == pytest.approx({"E": 200}) and along.summary["warnings"] == []


@pytest.mark.parametrize("order", [1, 2])
def test_the_order_of_convergence(tmp_path, order):
    """u = (sin x cos y, 0); in plane strain E = 2.5 and nu = 0.25 make both Lame constants 1."""
    points = scattered(200)
    case = write_case(tmp_path, PULLED, **points)
    settings = {
        "elasticity.plane": "strain",
        "elasticity.force": ["4*sin(x)*cos(y)", "2*cos(x)*sin(y)"],
        "boundary": [{"on": "all", "displacement": ["sin(x)*cos(y)", 0]}],
        "unknown.E.truth": 2.5,
        "unknown.nu.truth": 0.25,
        "mesh.order": order,
    }
    exact = np.sin(points["x"]) * np.cos(points["y"])
    results = (simulate(case, settings | {"mesh.cells": cells}) for cells in (8, 16))
    rough, fine = (np.linalg.norm([each["ux"] - exact, each["uy"]]) for each in results)
    assert np.log2(rough / fine) == pytest.approx(order + 1, abs=0.3)


def test_a_soft_spot_is_found_as_a_stiffness_field(tmp_path):
    text = """
    mesh = { box = [1, 1], cells = 16 }
    elasticity = { poisson = 0.3, plane = "stress" }
    boundary = [{ on = "left", displacement = [0, 0] }, { on = "right", traction = [5, 0] }]
    [unknown]
    coefficient = "young"
    log = true
    truth = "200 - 120*exp(-((x-0.6)**2 + (y-0.4)**2)/0.03)"
    """
    case = simulated_case(tmp_path, text, 0.002, fine={"mesh.cells": 32}, **scattered(300))
    found = reconstruct(case, {"mesh.order": 2})
    truth = found.point_data["truth"]
    assert np.linalg.norm(found.coefficient - truth) < 0.07 * np.linalg.norm(truth)
    assert_right_derivatives(case, {"mesh.cells": 3})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"elasticity.poisson": 0.5, "unknown.1": None},
            "elasticity.poisson: must lie between -1 and 0.5",
        ),
        ({"boundary.0.traction": [-4, 0]}, "do not balance"),
        ({"boundary.0.traction": [0, -1], "boundary.1.traction": [0, 1]}, "moments do not balance"),
        ({"elasticity.plane": None}, 'needs "stress"'),
        (
            {"boundary.0": {"on": "left", "value": 0}},
            r"boundary.0.value: does not go with \[elasticity\]",
        ),
        ({"equation.source": 1}, "not both"),
        ({"boundary.0": {"on": "left", "uz": 0}}, "flat in z"),
    ],
)
def test_mistakes_are_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        reconstruct(write_case(tmp_path, PULLED, **scattered(5), ux=1, uy=1), overrides)
