"""Users' own forms."""

import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.helpers import ddot, div, dot, grad, sym_grad

from inlm_fem import InputError, Unknown, adjoint_test, identify, taylor_test
from inlm_fem.pde import identify as module

MESH = skfem.MeshTri().refined(2)
BASIS = skfem.Basis(MESH, skfem.ElementTriP2())
POINTS = np.random.default_rng(0).uniform(0, 1, (30, 2))
X = POINTS[:, 0]
ENDS = BASIS.get_dofs(lambda x: np.abs(x[0] - 0.5) > 0.49)


def slab(u, v, w):
    return w.k * dot(grad(u), grad(v)) - 4 * v


def fit(form=slab, *terms, basis=BASIS, **changes):
    options = {
        "unknowns": {"k": Unknown(1.0)},
        "fixed": (ENDS, 0),
        "sensors": POINTS,
        "data": X * (1 - X),
    }
    return identify(form, basis, *terms, **options | changes)


def problem_of(monkeypatch, *arguments, **changes):
    def stop(job):
        raise StopIteration(job.problem)

    monkeypatch.setattr(module, "solve_job", stop)
    with pytest.raises(StopIteration) as stopped:
        fit(*arguments, **changes)
    return stopped.value.value


def test_a_linear_form_is_not_iterated_and_keywords_pass_through(monkeypatch):
    monkeypatch.setattr("inlm_fem.fem.systems.newton", None)
    states = []
    found = fit(skfem.BilinearForm(slab), callback=states.append)
    assert found.values["k"] == pytest.approx(2) and len(states) > 1
    assert fit(max_iterations=1).result.stop_reason == "max_iterations"


def test_a_matrix_of_sensors_missing_readings_and_a_sigma_for_each():
    data, sigma = X * (1 - X), np.full(30, 0.01)
    data[0], data[1], sigma[1] = np.nan, 5, 1e6
    found = fit(sensors=sparse.csr_array(BASIS.probes(POINTS.T)), data=data, sigma=sigma)
    assert found.values["k"] == pytest.approx(2) and len(found.measured) == 29
    assert found.std["k"] == pytest.approx(0.01 * 2 / np.linalg.norm(data[2:]))


def test_the_p_laplacian_on_a_line_from_a_start_where_its_tangent_vanishes():
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 41)), skfem.ElementLineP2())

    def flow(u, v, w):
        return dot(grad(u), grad(u)) ** (w.p / 2 - 1) * dot(grad(u), grad(v)) - v

    exact = 2 / 3 * (2**1.5 - (2 - X) ** 1.5)  # for p = 3, with an inflow of 1 on the right
    inflow = lambda u, v, w: -1.0 * v, basis.boundary(lambda x: x[0] == 1)
    found = fit(
        flow, inflow, basis=basis, unknowns={"p": Unknown(2.5)}, fixed=(0, 0), sensors=X, data=exact
    )
    assert found.values["p"] == pytest.approx(3, rel=1e-5)


def test_an_indefinite_form():
    def wave(u, v, w):
        return dot(grad(u), grad(v)) - w.k**2 * u * v

    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 41)), skfem.ElementLineP2())
    exact = np.sin(4 * X) / np.sin(4)
    found = fit(
        wave,
        basis=basis,
        unknowns={"k": Unknown(4.3)},
        fixed=([0, 40], [0, 1]),
        sensors=X,
        data=exact,
    )
    assert found.values["k"] == pytest.approx(4, rel=1e-5)


def assert_right_derivatives(problem):
    x = problem.unknowns.x0 + 0.1
    for block in problem.unknowns:
        direction = np.zeros(len(x))
        problem.unknowns.part(block, direction)[:] = np.linspace(0.5, 1, block.space.size)
        assert np.abs(problem.model(x)[1] @ direction).max() > 1e-6, block.name
        assert taylor_test(problem.model, x, direction).passed, block.name
    assert adjoint_test(problem.model, x).error < 1e-9


def test_the_derivatives_of_each_kind_of_unknown(monkeypatch):
    def body(u, v, w):
        flux = (w.cells + w.k * u**2) * grad(u) + grad(w.nodes)
        return dot(flux, grad(v)) + (dot(w.wind, grad(u)) + w.quadratic * u - 4) * v

    top = BASIS.boundary(lambda x: x[1] == 1)
    unknowns = {
        "k": Unknown(0.5, log=True),
        "cells": Unknown(1.0, BASIS.with_element(skfem.ElementTriP0()), log=True),
        "nodes": Unknown(1.0, BASIS.with_element(skfem.ElementTriP1()), log=True),
        "quadratic": Unknown(1.0, BASIS),
        "wind": Unknown(1.0, BASIS.with_element(skfem.ElementVector(skfem.ElementTriP1()))),
        "h": Unknown(1.0, top.with_element(skfem.ElementTriP1())),
    }
    cooling = lambda u, v, w: w.h * w.k * u**4 * v, top
    assert_right_derivatives(problem_of(monkeypatch, body, cooling, unknowns=unknowns))


def test_the_derivatives_of_a_composite_form(monkeypatch):
    basis = skfem.Basis(MESH, skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1())

    def navier_stokes(u, p, v, q, w):
        carried = np.einsum("ij...,j...->i...", grad(u), u)
        return (
            w.nu * ddot(sym_grad(u), sym_grad(v))
            + dot(carried, v)
            - p * div(v)
            - q * div(u)
            - 9 * v[1]
        )

    walls = basis.get_dofs(lambda x: np.abs(x[0] - 0.5) > 0.49).all(["u^1^1", "u^2^1"])
    unknowns = {"nu": Unknown(1.0, skfem.Basis(MESH, skfem.ElementTriP1()), log=True)}
    changes = {"basis": basis, "unknowns": unknowns, "fixed": (walls, 0), "data": POINTS}
    assert_right_derivatives(problem_of(monkeypatch, navier_stokes, **changes))


def test_a_field_on_facets_comes_back_on_its_basis():
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP1())
    top, points = (
        basis.boundary(lambda x: x[1] == 1),
        np.random.default_rng(0).uniform(0, 1, (200, 2)),
    )
    exact = np.cos(np.pi * points[:, 0]) * np.sinh(np.pi * points[:, 1]) / (np.pi * np.cosh(np.pi))
    found = fit(
        lambda u, v, w: dot(grad(u), grad(v)),
        (lambda u, v, w: -w.q * v, top),
        basis=basis,
        unknowns={"q": Unknown(0.0, top)},
        fixed=(basis.get_dofs(lambda x: x[1] == 0), 0),
        sensors=points,
        data=exact + 0.001 * np.random.default_rng(1).standard_normal(200),
    )
    x, y = basis.doflocs
    assert found.values["q"] == pytest.approx(np.cos(np.pi * x) * (y == 1), abs=0.06)
    assert np.array_equal(np.isnan(found.point_data["q"]), y < 1)
    assert np.array_equal(np.isnan(found.std["q"]), y < 1)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda u, v, w: slab(u, v, w) + 0.01 * np.abs(u) * v, "respect to u comes out wrong"),
        (
            lambda u, v, w: np.linalg.norm(grad(u), axis=0) * slab(u, v, w),
            "respect to u comes out wrong",
        ),
        (lambda u, v, w: abs(w.k) * dot(grad(u), grad(v)) - v, "respect to k comes out wrong"),
        (lambda u, v, w: slab(u, v, w) + np.arctan2(u, 1) * v, "has no derivative"),
        (lambda u, v, w: w["K"] * u * v, "unknown name 'K'. Did you mean 'k'"),
        (lambda u, v, w: dot(grad(u), grad(v)) - v, "No form uses the unknown 'k'"),
        (lambda u, p, v, q, w: u * v, r"takes \(u, v, w\)"),
    ],
)
def test_a_faulty_form_is_refused_before_the_run(form, message):
    with pytest.raises(InputError, match=message):
        fit(form, callback=pytest.fail)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors": POINTS.T}, "in each row"),
        ({"sensors": POINTS + [0, 0.5]}, "sensors, row "),
        ({"data": X[1:]}, "each of 30 sensors"),
        ({"fixed": None}, "Nothing fixes the level"),
        ({"fixed": ([1000], 0)}, "whole numbers from 0 to 80"),
        ({"sigma": 0}, "must be positive"),
        ({"unknowns": {"k": 1.0}}, "must be an Unknown"),
        ({"unknowns": {"k": Unknown(0.0, log=True)}}, "positive initial"),
        ({"unknowns": {"k": Unknown([1, 2], BASIS)}}, "needs one number or 81"),
        ({"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ({"prior": {"kind": "matren"}}, "Did you mean 'matern'"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        fit(**changes)
