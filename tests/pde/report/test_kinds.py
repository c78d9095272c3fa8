"""Each kind of case gets the picture that tells most about it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from reconstructions import made_up, unit_mesh
from small_tables import scattered, simulated_case, write_case

from inlm_fem import reconstruct
from inlm_fem.fem.readings import Readings
from inlm_fem.pde.report.fields import FoundField
from inlm_fem.pde.report.page import main_picture
from inlm_fem.pde.report.profiles import field_chart
from inlm_fem.pde.report.readings import Comparison, curve_charts
from inlm_fem.report.painting import Painter
from inlm_fem.report.scene import Field

WELL = """
mesh = { interval = [0.1, 1000], axisymmetric = true, cells = 24 }
equation = { storage = "S", diffusion = "T" }
boundary = [{ on = "left", rate = 1 }, { on = "right", value = 0 }]
unknown = [
  { name = "T", initial = 1, log = true, truth = 2 },
  { name = "S", initial = 1, log = true, truth = 0.1 },
]
"""
ROD = """
mesh = { interval = [0, 1], cells = 20 }
equation = { source = 1, diffusion = "k" }
boundary = [{ on = "left", value = 0 }]
unknown = [{ name = "k", space = "cells", initial = 1, log = true, truth = "1 + x" }]
output.uncertainty = true
"""
PULSE = """
mesh = { interval = [0, 1], cells = 8 }
equation = { storage = 1 }
boundary = [{ on = "left", flux = "q" }]
unknown = [{ name = "q", space = "time", initial = 0, truth = "sin(3*t)" }]
output.uncertainty = true
"""
TWO_FIELDS = """
mesh = { box = %s, cells = 4 }
equation = { source = "f" }
boundary = [{ on = "left", value = 0 }, { on = "right", flux = "q" }]
unknown = [
  { name = "f", space = "cells", initial = 1, truth = 2 },
  { name = "q", space = "nodes", on = "right", initial = 0, truth = "1 + y" },
]
"""
STRIP = """
mesh = { box = [1, 1], cells = 3 }
elasticity = { young = "E", poisson = 0.25, plane = "stress" }
boundary = [{ on = "left", traction = [-1, 0] }, { on = "right", traction = [1, 0] }]
unknown = [{ name = "E", initial = 500, log = true }]
"""


def tiles_of(found):
    return [tile for row in main_picture(Comparison(found)) for tile in row]


def trace(chart, label):
    return next(each for each in chart.traces if each.label == label)


def saved(found, folder):
    """The page's text. A part that cannot be drawn would warn."""
    page = (found.save(folder / "run") / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in page
    assert imread(folder / "run/reconstruction.png").std() > 0.05
    return re.sub(r"<style>.*</style>|<wbr>|base64,[^\"]*", "", page, flags=re.DOTALL)


def test_a_pumping_test_gets_its_curves_its_values_and_its_outlier(tmp_path):
    times = np.tile(np.geomspace(0.1, 1000, 30), 2)
    columns = {"r": np.repeat([2.0, 6.0], 30), "t": times}
    case = simulated_case(tmp_path, WELL, 0.01, **columns)
    values = np.loadtxt(tmp_path / "readings.csv", delimiter=",", skiprows=1)[:, -1]
    values[21] += 0.2
    write_case(tmp_path, WELL, **columns, well=np.repeat(["_near", "<far>"], 30), value=values)
    found = reconstruct(case, {"data.hold_out": 10})
    (chart,) = tiles_of(found)
    assert chart.log_x
    np.testing.assert_allclose(trace(chart, "<far>").y, found.predicted[30:])
    np.testing.assert_allclose(trace(chart, "set aside").y, values[[21]])
    np.testing.assert_allclose(trace(chart, "held out").x, times[:30:10])
    page = saved(found, tmp_path)
    marks = ["Warnings", "Converged", "±", "correlated: T and S", "<figure>", ">23</td><td>_near"]
    assert sorted(marks, key=page.index) == marks
    assert str(tmp_path) not in page and "case.toml" in page
    assert "prior" not in page[page.index("What to try next") : page.index("Settings")]


def in_time(points, times):
    values = points * np.log1p(times)
    readings = Readings(values, points[:, None], times=times)
    found = made_up(unit_mesh("quad"), measured=values, predicted=values + 1, sigma=None)
    line = replace(found.mesh, points=found.mesh.points[:, :1])
    return curve_charts(Comparison(replace(found, mesh=line, _readings=readings)))


def test_each_of_twenty_sensors_has_a_curve_that_can_be_told_from_the_others():
    points, times = (grid.ravel() for grid in np.mgrid[1:21, 0:8000].astype(float))
    charts = in_time(points, times)
    lines = [[each for each in chart.traces if each.kind == "line"] for chart in charts]
    assert [each.label for own in lines for each in own] == [f"x = {x}" for x in range(1, 21)]
    assert all(len({each.colour for each in own}) == len(own) for own in lines)
    assert max(len(each.x) for chart in charts for each in chart.traces) < 5100
    assert not any(chart.log_x for chart in charts)


def test_many_places_at_few_times_are_profiles():
    points, times = (grid.ravel() for grid in np.mgrid[0:50, 1:3].astype(float))
    (chart,) = in_time(points, times)
    np.testing.assert_allclose(trace(chart, "t = 2").y, np.arange(50) * np.log(3) + 1)


def test_a_field_in_1d_has_its_truth_and_its_band_beside_the_state(tmp_path):
    found = reconstruct(simulated_case(tmp_path, ROD, 0.002, x=np.linspace(0.02, 1, 40)))
    field, state = tiles_of(found)
    truth, band = trace(field, "truth"), trace(field, "± 2 std")
    np.testing.assert_allclose(truth.y, 1 + truth.x, atol=0.026)
    np.testing.assert_allclose(np.log(band.y[1] / band.y[0]), 4 * found.std["k"].repeat(2))
    np.testing.assert_allclose(trace(state, "reading").y, found.measured)
    factor = np.exp(np.sqrt(np.mean(np.log(found.values["k"] / truth.y[::2]) ** 2)))
    assert found.summary["error_factor"] == pytest.approx(factor)
    assert "<dt>typical error factor</dt>" in saved(found, tmp_path)


def test_an_unknown_in_time_is_a_curve(tmp_path):
    times = np.linspace(0.02, 1, 50)
    found = reconstruct(simulated_case(tmp_path, PULSE, 0.005, x=0 * times + 0.1, t=times))
    flux, readings = tiles_of(found)
    truth = trace(flux, "truth")
    np.testing.assert_allclose(truth.y, np.sin(3 * truth.x), atol=1e-12)
    np.testing.assert_array_equal(trace(flux, "result").y, found.values["q"])
    np.testing.assert_allclose(trace(readings, "model").y, found.predicted)
    saved(found, tmp_path)


def test_every_field_is_shown_and_one_on_a_boundary_as_a_curve(tmp_path):
    found = reconstruct(simulated_case(tmp_path, TWO_FIELDS % [1, 1], 0.01, **scattered(40)))
    *panels, curve = tiles_of(found)
    assert [panel.title for panel in panels] == ["Reconstructed f", "Truth", "Error"]
    assert curve.labels == ("y", "q")
    np.testing.assert_allclose(trace(curve, "truth").y, 1 + trace(curve, "truth").x)
    saved(found, tmp_path)


def test_in_3d_a_field_on_a_boundary_colours_it(tmp_path):
    found = reconstruct(simulated_case(tmp_path, TWO_FIELDS % [1, 1, 1], 0.01, **scattered(40, 3)))
    skin = next(tile for tile in tiles_of(found) if tile.title == "Reconstructed q")
    coloured, glass = skin.scene.layers
    assert 5 * len(coloured.surface.triangles) == len(glass.surface.triangles)
    assert np.isfinite(coloured.surface.field.values).all()
    assert Painter()(skin.scene).std() > 20


def test_a_closed_boundary_is_unrolled():
    found = made_up(unit_mesh("quad", 4))
    heights = Field(found.mesh.points[:, 1])
    field = FoundField("h", False, heights, None, None, facets=found.mesh.exterior_facets)
    curve = trace(field_chart(found, field), "result")
    np.testing.assert_allclose(curve.x, np.linspace(0, 4, 17))
    assert np.abs(np.diff(curve.y)).sum() == pytest.approx(2)


def test_a_free_body_is_shown_stretched_without_its_rigid_motion(tmp_path):
    at = scattered(20)
    moves = {"ux": 1e-3 * at["x"] + 0.5 - 0.01 * at["y"], "uy": -2.5e-4 * at["y"] + 0.01 * at["x"]}
    found = reconstruct(write_case(tmp_path, STRIP, **at, **moves))
    (panel,) = tiles_of(found)
    assert panel.title.startswith("Deformed × 200")
    assert panel.extent == pytest.approx((-0.12, 1.12, -0.02, 1.02), abs=1e-3)
    assert 'alt="Residuals of uy"' in saved(found, tmp_path)
