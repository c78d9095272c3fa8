"""States in time against closed forms, and the orders of the steps."""

import numpy as np
import pytest
from cases_in_time import ROD, model_of, read_at, values_of
from scipy.special import erfc, erfcx, exp1
from small_cases import write_case

from inlm_fem import simulate

WELL = {
    "mesh": {"interval": [1e-3, 1e5], "axisymmetric": True},
    "boundary": [{"on": "left", "rate": 1}, {"on": "right", "value": 0}],
}


def simulated(folder, overrides, readings, **tables):
    return simulate(write_case(folder, ROD, readings=readings, **tables), overrides)["value"]


def theis(r, t):
    return np.where(t > 0, exp1(r**2 / (4 * np.maximum(t, 1e-9))), 0) / (4 * np.pi)


def test_a_well_follows_theis_over_six_decades(tmp_path):
    readings = read_at([1, 10], np.geomspace(0.1, 1e5, 25), "r")
    exact = theis(readings["r"], readings["t"])
    assert simulated(tmp_path, WELL, readings) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "rate", ["t < 500", "where(t <= 2*250, 1, 0)", "1 - min(1, floor(t/500))", {"file": "pump.csv"}]
)
def test_the_recovery_after_a_pump_stops(tmp_path, rate):
    readings = read_at([1], [10, 499, 500, 500.5, 510, 2000], "r")
    overrides = WELL | {"boundary.0.rate": rate}
    pump = {"t": [0, 500, 500, 2000], "rate": [1, 1, 0, 0]}
    exact = theis(1, readings["t"]) - theis(1, readings["t"] - 500)
    assert simulated(tmp_path, overrides, readings, pump=pump) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "source", ["1e4*(t > 70 and t < 70 + 1e-4)", "exp(-((t - 70)/0.01)**2)/0.01/sqrt(pi)"]
)
def test_a_short_pulse_is_not_stepped_over(tmp_path, source):
    overrides = {"boundary": None, "equation.source": source, "mesh.cells": 2}
    values = values_of(tmp_path, overrides, read_at([0.5], [50, 100]), splits=2)
    assert values == pytest.approx([0, 1], abs=1e-3)


def test_a_tracer_front_follows_ogata_and_banks(tmp_path):
    readings = read_at([0.3], np.linspace(0.1, 0.6, 20))
    overrides = {"mesh.cells": None, "equation.velocity": [1], "unknown.k.truth": 0.005}
    x, t = readings["x"], readings["t"]
    behind, ahead = (x - t) / np.sqrt(0.02 * t), (x + t) / np.sqrt(0.02 * t)
    exact = (erfc(behind) + np.exp(-(behind**2)) * erfcx(ahead)) / 2
    assert simulated(tmp_path, overrides, readings) == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("value", [1, "1 + 1e-9*t"], ids=["one leap", "steps"])
def test_the_inflow_through_a_held_face_includes_what_is_stored(tmp_path, value):
    times = np.geomspace(0.01, 1, 9)
    readings = {"on": ["left"] * 9, "t": times}
    exact = 2 * np.exp(-np.outer(times, (np.pi * (np.arange(50) + 0.5)) ** 2)).sum(axis=1)
    values = values_of(tmp_path, {"boundary.0.value": value}, readings, splits=4)
    assert values == pytest.approx(exact, rel=5e-4)


def test_a_steady_start_relaxes_and_is_read_as_it_is(tmp_path):
    overrides = {"time": {"initial": "steady", "start": -2}, "equation.source": "2*(t <= -2)"}
    values = values_of(tmp_path, overrides, read_at([1], [-2, -1]))
    assert values == pytest.approx([2, 1 + 32 / np.pi**3 * np.exp(-(np.pi**2) / 4)], abs=1e-5)


def test_a_negative_reaction_makes_u_grow(tmp_path):
    overrides = {"boundary": None, "time.initial": 1, "equation.reaction": "-k"}
    values = values_of(tmp_path, overrides, read_at([0.5], [1, 8]), splits=4)
    assert values == pytest.approx(np.exp([1, 8]), rel=1e-4)


@pytest.mark.parametrize(
    ("equation", "times", "order"),
    [
        ({"storage": 1, "reaction": "k", "source": "2 + sin(t) + cos(t)"}, [3.0], 4),
        ({"storage": "u", "source": "k*u*u*cos(t)/(2 + sin(t))"}, [3.0], 4),
        ({"storage": "2 + t", "source": "k*(2 + t)*cos(t)"}, np.linspace(1, 3, 200), 3),
    ],
    ids=["linear", "nonlinear", "between the steps"],
)
def test_the_order_in_time(tmp_path, equation, times, order):
    """u = 2 + sin t."""
    overrides = {"boundary": None, "time.initial": 2, "equation": equation, "mesh.cells": 1}
    coarse, fine = (
        np.linalg.norm(
            values_of(tmp_path, overrides, read_at([0.5], times), splits=n) - 2 - np.sin(times)
        )
        for n in (1, 2)
    )
    assert np.log2(coarse / fine) > order - 0.3


def test_the_order_with_stiff_modes_and_a_moving_boundary_value(tmp_path):
    """u = x^2 sin t, which quadratic elements hold exactly."""
    overrides = {
        "boundary": [{"on": "all", "value": "x*x*sin(t)"}],
        "equation.source": "x*x*cos(t) - 2*sin(t)",
    }
    readings = read_at(np.linspace(0.1, 1, 10), np.linspace(1, 3, 50))
    exact = readings["x"] ** 2 * np.sin(readings["t"])
    coarse, fine = (
        np.linalg.norm(values_of(tmp_path, overrides, readings, splits=n) - exact) for n in (4, 8)
    )
    assert np.log2(coarse / fine) > 2


@pytest.mark.parametrize("order", [1, 2])
def test_the_order_in_space(tmp_path, order):
    places = np.random.default_rng(0).uniform(0, 1, (2, 100))
    readings = {"x": places[0], "y": places[1], "t": np.linspace(0.01, 0.1, 100)}
    exact = np.cos(np.pi * places).prod(axis=0) * np.exp(-2 * np.pi**2 * readings["t"])
    errors = []
    for cells in (6, 12):
        mesh = {"box": [1, 1], "cells": cells, "order": order}
        overrides = {"mesh": mesh, "boundary": None, "time.initial": "cos(pi*x)*cos(pi*y)"}
        errors.append(np.linalg.norm(values_of(tmp_path, overrides, readings) - exact))
    assert np.log2(errors[0] / errors[1]) > order + 0.7


def test_a_leap_is_accurate_whatever_the_unknowns(tmp_path):
    overrides = {"boundary": None, "time.initial": 1, "equation": {"storage": 1, "reaction": "k"}}
    times = np.geomspace(1e-3, 1e3, 40)
    model, _ = model_of(tmp_path, overrides | {"mesh.cells": 1}, read_at([0.5], times))
    for rate in np.geomspace(1e-6, 1e7, 30):
        assert model(np.log([rate]))[0] == pytest.approx(np.exp(-rate * times), abs=1e-5)


def test_a_leap_under_two_series_agrees_with_steps(tmp_path):
    random = np.random.default_rng(0)
    times = np.sort(np.append(random.uniform(-0.1, 1.1, 12), [0.5, 0.5]))
    series = {"t": times, "a": random.normal(size=14), "b": 300 + random.normal(size=14)}
    overrides = {
        "time.initial": "steady",
        "boundary": [
            {"on": "left", "flux": {"file": "series.csv", "field": "a"}},
            {"on": "right", "transfer": 5, "ambient": {"file": "series.csv", "field": "b"}},
        ],
    }
    readings = read_at([0.1, 0.9], np.linspace(0, 1, 30))
    model, x = model_of(tmp_path, overrides, readings, series=series)
    overrides["equation.source"] = "1e-12*t"
    stepped = values_of(tmp_path, overrides, readings, splits=8, series=series)
    assert not model.takes_steps
    assert model(x)[0] == pytest.approx(stepped, abs=1e-4)


def test_all_pulses_of_a_train_are_found(tmp_path):
    overrides = {"boundary": None, "equation.source": "1e3*(t % 5 < 1e-3)", "mesh.cells": 1}
    values = values_of(tmp_path, overrides, read_at([0.5], [12, 49]))
    assert values == pytest.approx([3, 10], rel=1e-5)
