"""Named unknowns: constants, fields and boundary fields, and the keys of [data] around them."""

import re

import meshio
import numpy as np
import pandas
import pytest
from scipy.optimize import curve_fit
from small_tables import assert_right_derivatives, scattered, simulated_case, write_case

from inlm_fem import InputError, reconstruct, run_case, sweep
from inlm_fem.apps.pde import main
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs.job import case_job

# u = q x / k + 1 - s x^2 / (2 k) + s x / k, which quadratic elements hold exactly.
SLAB = """
mesh = { box = [1, 1], cells = 2, order = 2 }
constants = { s = 3 }
equation = { diffusion = "k", source = "s" }
boundary = [{ on = "left", value = 1 }, { on = "right", flux = "q" }]
unknown = [{ name = "k", initial = 1, log = true }, { name = "q", initial = 0 }]
"""


def slab(x, k, q):
    return 1 + (q * x + 3 * x - 1.5 * x**2) / k


@pytest.fixture
def readings():
    columns = scattered(40)
    noise = 0.01 * np.random.default_rng(1).standard_normal(40)
    return columns | {"value": slab(columns["x"], 2.5, 4) + noise}


@pytest.mark.parametrize("sigma", [None, 0.02])
def test_a_plain_fit_equals_that_of_the_closed_form(tmp_path, readings, sigma):
    found = reconstruct(write_case(tmp_path, SLAB, **readings), {"data.sigma": sigma})
    given = {"sigma": np.full(40, sigma), "absolute_sigma": True} if sigma else {}
    values, covariance = curve_fit(slab, readings["x"], readings["value"], [2, 2], **given)
    std = np.sqrt(covariance.diagonal())
    assert found.result.stop_reason == "converged"
    assert list(found.values.values()) == pytest.approx(values, rel=1e-6)
    assert list(found.std.values()) == pytest.approx(std, rel=1e-4)
    assert found.summary["values"]["k"] == {"value": found.values["k"], "std": found.std["k"]}
    assert found.summary["correlations"]["k"]["q"] == pytest.approx(covariance[0, 1] / std.prod())
    errors = slab(readings["x"], *values) - readings["value"]
    assert found.summary["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_the_command_prints_values_with_errors_and_a_sweep_lists_them(tmp_path, readings, capsys):
    case = write_case(tmp_path, SLAB, **readings)
    assert (
        main(
            [
                "run",
                str(case),
                "--set",
                "unknown.k.initial=50",
                "--out",
                f"{tmp_path}/o",
                "--no-plots",
            ]
        )
        == 0
    )
    assert re.search(r"k +2\.\d+ ± 0\.0\d\d\n +q +\d\.\d+ ± 0\.\d+\n", capsys.readouterr().out)
    single, double = sweep(case, {"constants.s": [3, 6]})
    assert double.values["k"] == pytest.approx(2 * single.values["k"])


def test_constants_that_the_readings_cannot_tell_apart_are_named(tmp_path, readings):
    third = {"equation.diffusion": "k*a", "unknown.2": {"name": "a", "initial": 2}}
    found = reconstruct(write_case(tmp_path, SLAB, **readings), third)
    assert "cannot tell k and a apart" in " ".join(found.summary["warnings"])
    assert found.values["k"] * found.values["a"] == pytest.approx(2.5, rel=0.05)
    assert found.std["k"] == found.std["a"] == np.inf and found.std["q"] < 0.3


def test_a_constant_on_its_bound_is_pointed_out(tmp_path, readings):
    found = reconstruct(write_case(tmp_path, SLAB, **readings), {"unknown.q.upper": 3.5})
    assert found.values["q"] == 3.5
    assert "q ended on its bound" in " ".join(found.summary["warnings"])


def test_where_columns_reads_and_hold_out(tmp_path, readings):
    shown = 2 * readings["value"] - 5
    shown[[3, 4]], probe = 1e6, np.where(np.arange(40) == 4, "old", "new")
    columns = {"along": readings["x"], "y": readings["y"], "mV": shown, "probe": probe}
    case = write_case(tmp_path, SLAB, **columns, id=[f"{i:03}" for i in range(40)])
    settings = {
        "data.columns": {"x": "along", "value": "mV"},
        "data.where": "id != 3 and probe == 'new'",
        "data.reads": "2*u - 5",
        "data.hold_out": 10,
    }
    found = run_case(case, settings, out=tmp_path / "out", plots=False)
    used = ~np.isin(np.arange(40), [0, 3, 4, 10, 20, 30])
    values = curve_fit(slab, readings["x"][used], readings["value"][used], [2, 2])[0]
    assert list(found.values.values()) == pytest.approx(values, rel=1e-6)
    fit = pandas.read_csv(tmp_path / "out/fit.csv", dtype={"id": str})
    assert list(fit) == [*columns, "id", "measured", "predicted", "used"] and fit["id"][7] == "007"
    assert np.array_equal(fit["used"], used)
    expected = 2 * slab(readings["x"][::10], *values) - 5
    assert fit["predicted"][::10].to_numpy() == pytest.approx(expected, rel=1e-5)
    misses = expected - shown[::10]
    assert found.summary["held_out_rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=1e-3)


def test_a_level_that_nothing_fixes_is_fitted_and_unbalanced_loads_are_refused(tmp_path):
    text = """
    mesh = { box = [1, 1], cells = 3, order = 2 }
    equation = { diffusion = "k", source = 3 }
    boundary = [{ on = "left", flux = -7 }, { on = "right", flux = 4 }]
    unknown = [{ name = "k", log = true }]
    """
    points = scattered(20)
    case = write_case(tmp_path, text, **points, value=slab(points["x"], 2.5, 4) + 300)
    found = reconstruct(case)
    assert found.values == pytest.approx({"k": 2.5})
    assert found.point_data["state"] == pytest.approx(slab(found.mesh.points[:, 0], 2.5, 4) + 300)
    assert_right_derivatives(case)
    with pytest.raises(InputError, match="do not balance"):
        reconstruct(case, {"boundary.0.flux": -6})


def test_where_boundary_entries_overlap_the_last_holds(tmp_path, readings):
    entries = [
        {"on": "all", "value": 1},
        {"on": ["top", "bottom"], "flux": 0},
        {"on": "right", "flux": "q"},
    ]
    case = write_case(tmp_path, SLAB, **readings)
    assert reconstruct(case, {"boundary": entries}).values == pytest.approx(
        reconstruct(case).values
    )


COOLED = """
mesh = { box = [1, 1], cells = 24, order = 2 }
equation = { diffusion = "k", source = 20 }
boundary = [{ on = "bottom", value = 0 }, { on = "top", transfer = "h" }]
[[unknown]]
name = "k"
initial = 1
log = true
truth = 2.5
[[unknown]]
name = "h"
space = "nodes"
on = "top"
initial = 1
log = true
truth = "5 + 3*sin(5*x)"
"""


@pytest.mark.parametrize("log", [True, False])
def test_a_conductivity_with_a_heat_transfer_that_varies_along_a_side(tmp_path, log):
    case = simulated_case(tmp_path, COOLED, 0.001, fine={"mesh.cells": 48}, **scattered(300))
    logs = {"unknown.k.log": log, "unknown.h.log": log, "output.uncertainty": True}
    found = run_case(case, logs, out=tmp_path / "out", plots=False)
    assert found.result.converged
    assert found.values["k"] == pytest.approx(2.5, abs=min(0.025, 4 * found.std["k"]))
    result = meshio.read(tmp_path / "out/result.vtu")
    x, on_top = result.points[:, 0], result.points[:, 1] == 1
    assert np.array_equal(np.isnan(result.point_data["h"]), ~on_top)
    truth = 5 + 3 * np.sin(5 * x[on_top])
    assert np.linalg.norm(result.point_data["h"][on_top] - truth) < 0.05 * np.linalg.norm(truth)


def test_a_constants_error_beside_a_field_equals_that_of_dense_algebra(tmp_path):
    case = simulated_case(tmp_path, COOLED.replace("24", "6"), 0.01, **scattered(30))
    settings = {
        "prior": {"length": 0.5, "std": 0.6},
        "data.sigma": 0.01,
        "output.uncertainty": True,
    }
    found = reconstruct(case, settings | {"data.outliers": "keep"})
    with case_job(load_case(case, settings)) as job:
        jacobian = job.problem.model(found.result.x)[1] @ np.eye(8) / 0.01
        covariance, volumes = job.field_metrics[0].solve(np.eye(7)), job.problem.space.volumes
    covariance *= 0.6**2 / np.average(covariance.diagonal(), weights=volumes)
    precision = jacobian.T @ jacobian + np.pad(np.linalg.inv(covariance), (0, 1))
    std = np.sqrt(np.linalg.inv(precision).diagonal())
    assert found.std["k"] == pytest.approx(found.values["k"] * std[-1], rel=1e-5)
    assert found.std["h"] == pytest.approx(std[:-1], rel=1e-5)


EVERYWHERE = """
mesh = { file = "halves.vtu", regions = "part", order = 2 }
constants = { c = 2 }
data.reads = "gain*u + u**2/c"
[equation]
diffusion = { "1" = "k*(1 + a**2)", "2" = "k + inside" }
reaction = "max(a, 0.1)*cellwise"
source = "by_region + sin(a*x) + nodal"
point_sources = [{ at = [0.3, 0.6], strength = "c*a" }]
[[boundary]]
where = "x == 0"
value = "wall*y + abs(a)"
[[boundary]]
where = "x == 1"
transfer = "h*k"
ambient = "air"
[[experiment]]
name = "one"
[[experiment]]
name = "two"
boundary = [{ where = "y == 1", flux = "air*x" }]
"""
KINDS = {
    "k": {"log": True},
    "a": {},
    "gain": {},
    "air": {},
    "nodal": {"space": "nodes"},
    "cellwise": {"space": "cells", "log": True},
    "by_region": {"space": "regions"},
    "inside": {"space": "nodes", "on": "2", "log": True},
    "wall": {"space": "nodes", "on": "all"},
    "h": {"space": "nodes", "on": "all", "log": True},
}


def write_halves(folder, cells=4):
    mesh = box_mesh([1, 1], cells)
    part = {"part": [1 + (mesh.cell_centres[:, 0] > 0.5)]}
    points = np.pad(mesh.points, [(0, 0), (0, 1)])
    meshio.Mesh(points, [(mesh.cell_type, mesh.cells)], cell_data=part).write(folder / "halves.vtu")


@pytest.mark.parametrize("order", [1, 2])
def test_the_derivatives_of_each_kind_of_unknown(tmp_path, order):
    write_halves(tmp_path)
    case = write_case(
        tmp_path, EVERYWHERE, **scattered(12), value=1.0, experiment=["one", "two"] * 6
    )
    unknowns = [{"name": name, "initial": 1.2, **keys} for name, keys in KINDS.items()]
    assert_right_derivatives(case, {"unknown": unknowns, "mesh.order": order})


def test_an_unknown_replaces_a_coefficient_in_its_region_alone(tmp_path):
    write_halves(tmp_path)
    text = """
    mesh = { file = "halves.vtu", regions = "part" }
    equation = { diffusion = 2 }
    boundary = [{ where = "x == 0", value = 0 }, { where = "x == 1", flux = 1 }]
    unknown = { coefficient = "diffusion", on = "2", space = "cells", log = true }
    """
    points = scattered(40)
    exact = np.minimum(points["x"], 0.5) / 2 + np.maximum(points["x"] - 0.5, 0) / 0.8
    case = write_case(tmp_path, text, **points, value=exact)
    assert reconstruct(case, {"unknown.space": "constant"}).values == pytest.approx(
        {"diffusion": 0.8}
    )
    found = reconstruct(case, {"data.sigma": 1e-4})
    assert np.array_equal(np.isnan(found.coefficient), found.mesh.cell_centres[:, 0] < 0.5)
    assert np.nanmedian(found.coefficient) == pytest.approx(0.8, rel=0.05)


def test_two_fields_of_unlike_units_are_both_found(tmp_path):
    text = """
    mesh = { box = [1, 1], cells = 16 }
    equation = { source = "1e6*s" }
    boundary = [{ on = "bottom", value = 0 }, { on = "top", flux = "q/1000" }]
    [[unknown]]
    name = "s"
    space = "nodes"
    initial = 0
    truth = "2e-5*exp(-((x-0.4)**2 + (y-0.4)**2)/0.05)"
    [[unknown]]
    name = "q"
    space = "nodes"
    on = "top"
    initial = 0
    truth = "3000*x"
    """
    found = reconstruct(simulated_case(tmp_path, text, 0.001, **scattered(400)))
    assert max(found.summary["relative_errors"].values()) < 0.25


def test_constants_on_the_grid(tmp_path):
    text = """
    mesh.grid = 12
    equation = { reaction = "c*(1 + x)", source = "g + y" }
    unknown = [{ name = "c", initial = 1, truth = 7 }, { name = "g", initial = 1, truth = 3 }]
    """
    case = simulated_case(tmp_path, text, **scattered(20))
    assert reconstruct(case).values == pytest.approx({"c": 7, "g": 3})
    assert_right_derivatives(case)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.diffusion": "K"}, "unknown name 'K'. Did you mean 'k'"),
        ({"equation.diffusion": 1}, "unknown.0.name: no formula names 'k'"),
        ({"unknown.q.name": "k"}, "the name 'k' is taken"),
        ({"unknown.q.name": "x"}, "has a meaning in formulas"),
        ({"constants.a b": 1}, "is no name"),
        ({"unknown.q.initial": "x"}, 'q is one number. For a field, set space = "nodes"'),
        ({"unknown.q.on": "rigth"}, "Did you mean 'right'"),
        ({"unknown.q.on": "right", "unknown.q.space": "cells"}, 'on a boundary it is "nodes"'),
        ({"boundary.0.value": "u"}, "cannot depend on u"),
        ({"data.reads": "2*k"}, "must be a formula in u"),
        ({"data.where": "x > 5"}, "holds in no row"),
        ({"data.where": "x + 5"}, "is not a condition"),
        ({"data.columns.valeu": "y"}, "Did you mean 'value'"),
        ({"output.inclusions": True}, "needs an unknown field"),
        ({"solver.bounds": [0, 1]}, "its own lower and upper"),
    ],
)
def test_mistakes_are_named(tmp_path, readings, overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reconstruct(write_case(tmp_path, SLAB, **readings), overrides)
