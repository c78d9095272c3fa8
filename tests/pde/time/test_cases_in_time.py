"""Cases in time as users run them: examples, files, messages, and measured experiments."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pandas as pd
import pytest
from cases_in_time import ROD, read_at, values_of
from small_cases import write_case

from inlm_fem import InputError, reconstruct, run_case, simulate, sweep
from inlm_fem.pde.runs.examples import copy_example


def with_readings(folder, overrides, readings, noise=0.002):
    case = write_case(folder, ROD, readings=readings)
    return write_case(folder, ROD, readings=simulate(case, overrides, noise=noise))


@pytest.mark.parametrize("example", ["aquifer_test", "tracer_column"])
def test_the_constants_of_an_example_lie_within_their_errors(tmp_path, example):
    found = reconstruct(copy_example(example, tmp_path))
    assert not found.summary["warnings"]
    for unknown in found.summary["settings"]["unknown"]:
        name, truth = unknown["name"], unknown["truth"]
        assert abs(found.values[name] - truth) < 3 * found.std[name] < 0.05 * truth


def test_a_surface_flux_from_a_buried_thermocouple(tmp_path):
    found = run_case(copy_example("surface_flux", tmp_path), out=tmp_path / "out", plots=False)
    flux = pd.read_csv(tmp_path / "out/q.csv")
    assert flux["t"].tolist() == found.times["q"].tolist() == list(range(61))
    error = flux["value"] - np.interp(flux["t"], [10, 25, 40], [0, 2e5, 0])
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(flux["value"])
    assert np.mean(np.abs(error) < 2 * flux["std"]) > 0.85
    steps = ElementTree.parse(tmp_path / "out/state.pvd").findall(".//DataSet")
    states = {float(step.get("timestep")): step.get("file") for step in steps}
    first, last = (meshio.read(tmp_path / "out" / states[t]).point_data["state"] for t in (0, 60))
    assert first == pytest.approx(20)
    assert last == pytest.approx(found.point_data["state"])
    assert last == pytest.approx(20 + 3e6 / (3.8e6 * 0.02), rel=0.01)  # all the heat has stayed


def test_an_initial_state_as_an_unknown_field(tmp_path):
    overrides = {
        "unknown": [{"name": "f", "space": "nodes", "initial": 1, "truth": "1 + sin(pi*x)"}],
        "equation.diffusion": 1,
        "time.initial": "f",
    }
    readings = read_at(np.linspace(0.1, 1, 10), np.geomspace(0.002, 0.1, 6))
    found = reconstruct(with_readings(tmp_path, overrides, readings), overrides)
    assert found.summary["relative_error"] < 0.03


TWO_FLOWS = {
    "equation.velocity": [1],
    "unknown.k.initial": 8,
    "experiment": [{"name": "a"}, {"name": "b", "source": "t"}],
    "time.tolerance": 1e-3,
}


@pytest.fixture
def two_flows(tmp_path):
    readings = read_at([0.3, 0.9], [0.1, 0.2, 0.3, 0.4]) | {"experiment": list("ab") * 4}
    return with_readings(tmp_path, TWO_FLOWS, readings)


def test_a_resumed_run_equals_an_unbroken_one(two_flows, tmp_path):
    options = {"checkpoint": tmp_path / "checkpoint"}
    broken = reconstruct(two_flows, TWO_FLOWS | {"solver.max_iterations": 1}, **options)
    resumed = reconstruct(two_flows, TWO_FLOWS, resume=True, **options)
    assert broken.values != resumed.values == reconstruct(two_flows, TWO_FLOWS).values


def test_workers_give_the_same_result(two_flows, tmp_path):
    distributed = pytest.importorskip("distributed")
    alone = reconstruct(two_flows, TWO_FLOWS)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **local) as cluster:
        overrides = TWO_FLOWS | {"solver.scheduler": cluster.scheduler_address}
        spread = run_case(two_flows, overrides, out=tmp_path / "out", plots=False)
    assert "The experiments are spread over 2 worker(s)." in spread.summary["notes"]
    assert spread.values == pytest.approx(alone.values, rel=1e-8)
    assert "state_b" in meshio.read(tmp_path / "out/state/step_00001.vtu").point_data


def test_a_sweep(tmp_path):
    case = with_readings(tmp_path, {}, read_at([0.5], [0.1, 0.2, 0.3]), noise=0)
    runs = sweep(case, {"equation.storage": [1, 2]})
    assert [run.values["k"] for run in runs] == pytest.approx([1, 2], rel=1e-6)


def test_a_series_is_linear_between_its_rows(tmp_path):
    series = {"time (s)": [-1, 1, 2, 2, 9], "T": [0, 2, 0, 3, 3], "other": 0}
    overrides = {"boundary": None, "equation.source": {"file": "series.csv", "field": "T"}}
    values = values_of(tmp_path, overrides, read_at([0.5], [1, 2, 3]), series=series)
    assert values == pytest.approx([1.5, 2.5, 5.5], rel=1e-5)


STEADY = {"equation.storage": None}
OF_TIME = {"unknown.k.space": "time"}


@pytest.mark.parametrize(
    ("overrides", "times", "message"),
    [
        (STEADY, [1, 2], "several times t.*`storage`"),
        ({}, None, "`storage`, so the readings need a column t"),
        ({}, [1, -1], "row 3: the reading is earlier than the start, t = 0. Set time.start"),
        ({}, [1, None], "row 3: the reading lacks its time"),
        ({}, [0, 0], "no reading is later than the start"),
        (OF_TIME, [0, 0], "no reading is later than the start"),
        (
            STEADY | {"equation.source": "sin(t)"},
            None,
            "source: t is the time, but the case is steady",
        ),
        (STEADY | {"time.start": 1}, None, r"\[time\] needs a `storage`"),
        (STEADY | OF_TIME, None, "space: the case is steady"),
        (STEADY | {"equation.source": {"file": "series.csv"}}, None, "series in time, but.*steady"),
        ({"mesh": {"grid": 8}}, [1, 2], "a grid has no storage"),
        ({"equation.storage": 0}, [1, 2], "storage: must be positive"),
        ({"time.initial": "2*u"}, [1, 2], "time.initial: cannot depend on u"),
        (
            {"time.initial": "steady", "boundary.0": {"on": "left", "flux": "t"}},
            [1, 2],
            '"steady" needs',
        ),
        (
            {"equation.source": {"file": "series.csv"}},
            [1, 2],
            "series.csv, row 4: the time goes back",
        ),
        (OF_TIME | {"unknown.k.name": "Fit"}, [1, 2], "Fit.csv is taken"),
        (OF_TIME | {"unknown.k.initial": "1 + x"}, [1, 2], "a function of time takes"),
        ({"boundary.0.value": 0}, [1, 2], "nothing drives"),
    ],
)
def test_bad_input(tmp_path, overrides, times, message):
    readings = {"x": 0.5, "value": [1, 2]} | ({"t": times} if times else {})
    case = write_case(tmp_path, ROD, readings=readings, series={"t": [0, 2, 1], "q": 1})
    with pytest.raises(InputError, match=message):
        reconstruct(case, overrides)


@pytest.mark.parametrize(
    "name", ["oude_korendijk", "dalem", "sand_column", "trt_linz", "lauswiesen"]
)
def test_a_measured_experiment_gives_its_reference_fit(shared, name):
    from benchmarks.measured import REFERENCES, far_starts, fit

    start = {} if name == "lauswiesen" else far_starts(name)[-1]
    assert (REFERENCES[name].deviations(fit(name, start)) < [0.005, 0.2, 0.01]).all()
