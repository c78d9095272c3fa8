"""Taylor and adjoint tests of models in time, and the memory of their sweeps."""

import tracemalloc

import numpy as np
import pytest
from cases_in_time import model_of, read_at

from inlm_fem.fem.transient import course, model, stages

K = {"name": "k", "initial": 1.3, "log": True}
FIELD = {"name": "f", "initial": "1 + x", "space": "nodes"}
OF_TIME = {"name": "q", "initial": "1 + t", "space": "time"}
TIMES = [0, 0.3, 0.55, 1]
POINTS = read_at([0.2, 0.7], TIMES)
MIXED = {
    "x": [0.4] * 4 + [None] * 8,
    "on": [None] * 4 + ["left"] * 4 + ["right"] * 4,
    "t": TIMES * 3,
}
CASES = {
    "fields in a leap": {
        "unknown": [K, FIELD, {"name": "c", "space": "cells", "initial": 2, "log": True}],
        "equation": {"storage": "c*k", "diffusion": "f", "reaction": "c", "source": "f*(t < 0.5)"},
        "boundary": [
            {"on": "left", "value": "k"},
            {"on": "right", "transfer": "k", "ambient": "f"},
        ],
        "time.initial": "f*k",
    },
    "flow from a steady start": {
        "unknown": [K, FIELD],
        "equation": {"storage": "f", "diffusion": "0.05*k", "velocity": ["f"]},
        "boundary": [{"on": "left", "value": "k + t"}],
        "time.initial": "steady",
    },
    "a function of time": {
        "unknown": [K, OF_TIME],
        "boundary": [{"on": "left", "value": "q*k"}, {"on": "right", "flux": "q*q"}],
        "equation.point_sources": [{"at": [0.5], "strength": "q"}],
        "time.initial": "q",
        "data.reads": "u*u*k + q*t + x",
    },
    "nonlinear, and varying in time": {
        "unknown": [K, FIELD, OF_TIME],
        "equation": {"storage": "k + f*u*u", "diffusion": "f + u*u", "reaction": "q"},
        "boundary": [{"on": "left", "value": "k + t"}, {"on": "right", "flux": "-k*u**3"}],
        "time.initial": "steady",
        "data.reads": "u*f",
    },
}


def check_derivatives(forward, x):
    random = np.random.default_rng(0)
    value, jacobian = forward(x)
    dx, dy = random.normal(size=(len(x), 2)), random.normal(size=(len(value), 2))
    change = jacobian.matmat(dx)
    assert dy.T @ change == pytest.approx(jacobian.rmatmat(dy).T @ dx, rel=1e-8)
    far, near = (
        np.linalg.norm(forward(x + h * dx[:, 1])[0] - value - h * change[:, 1])
        for h in (1e-3, 1e-4)
    )
    assert far / near == pytest.approx(100, rel=0.05)


@pytest.fixture(autouse=True)
def by_sweeps(monkeypatch):
    monkeypatch.setattr(model, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(model, "_FEW_ENTRIES", 0)


@pytest.mark.parametrize("readings", [POINTS, MIXED], ids=["points", "inflows"])
@pytest.mark.parametrize("name", CASES)
def test_derivatives(tmp_path, name, readings):
    check_derivatives(*model_of(tmp_path, CASES[name] | {"mesh.cells": 4}, readings))


def test_experiments_that_share_a_matrix_or_do_not(tmp_path):
    overrides = {
        "mesh": {"box": [1, 1], "cells": 3, "order": 2},
        "unknown": [K, FIELD],
        "equation": {"storage": "k", "diffusion": "f"},
        "experiment": [
            {"name": "a", "source": "k"},
            {"name": "b", "boundary": [{"on": "top", "transfer": "k*f"}]},
            {"name": "c", "boundary": [{"on": "left", "value": "f*k"}]},
        ],
    }
    readings = read_at([0.2, 0.5, 0.7], TIMES) | {"y": 0.6, "experiment": list("abc") * 4}
    together, x = model_of(tmp_path, overrides, readings)
    check_derivatives(together, x)
    alone, _ = model_of(tmp_path, overrides | {"data.where": "experiment == 'c'"}, readings)
    assert together(x)[0][-4:] == pytest.approx(alone(x)[0], abs=1e-10)


def test_sweeps_that_recompute_their_states_agree_and_need_little_memory(tmp_path, monkeypatch):
    overrides = CASES["flow from a steady start"] | {"mesh.cells": 500}

    def gradient():
        forward, x = model_of(tmp_path, overrides, POINTS, splits=12)
        forward(x + 0.1)
        tracemalloc.start()
        found = forward(x)[1].rmatvec(np.ones(8))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, peak

    overrides["boundary"] = [{"on": "left", "value": 1}]
    overrides["time.initial"] = 0
    kept, whole = gradient()
    for module in (course, stages):
        monkeypatch.setattr(module, "BUDGET", 0)
    recomputed, bounded = gradient()
    assert np.array_equal(kept, recomputed)
    assert bounded < whole / 4
