"""The finite element model: derivatives, experiments, and problems without a solution."""

import math
from dataclasses import replace

import numpy as np
import pytest
import skfem
from forward_problems import (
    CURVED_TYPES,
    LINEAR_TYPES,
    bent_mesh,
    diffusion_model,
    drive,
    flux,
    inner_points,
    transfer,
    unit_mesh,
)
from skfem.helpers import dot, grad
from skfem.quadrature import get_quadrature

from inlm_fem.engine.checks import adjoint_test, taylor_test
from inlm_fem.fem.assembly import assemblers_of
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Fixed, Integral, PointSource
from inlm_fem.fem.fields import CellValues, NodeValues
from inlm_fem.fem.solvers.linear import LOOSE, SolverFactory
from inlm_fem.fem.space import CellSpace, NodeSpace, RegionSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.skfem_mesh import to_skfem
from inlm_fem.support.errors import EvaluationError, InputError

SPACES = {
    "nodes": NodeSpace,
    "cells": CellSpace,
    "regions": lambda mesh: RegionSpace(mesh, np.arange(len(mesh.cells)) % 3),
}


def experiments(mesh):
    """Three, of which the first and the last share their matrix."""
    left, right, top = (mesh.boundary(name) for name in ("left", "right", "top"))
    points = inner_points(mesh.dimension, 7)
    well = PointSource(tuple(points[0]), 2.0)
    return (
        drive("a", 1.0, (), (Fixed(left, lambda p: 1 + p[:, 1]), flux(top, 2.0)), points),
        drive("b", lambda p: p[:, 0], (), (transfer(right, 3.0, 1.5),), None),
        drive("c", 0.0, (well,), (Fixed(left, 0.5),), points[2:]),
    )


def model_and_point(mesh, unknown="diffusion", space="nodes", log=False, **options):
    space, drives = SPACES[space](mesh), options.pop("drives", experiments(mesh))
    model = diffusion_model(space, unknown, drives, lambda p: 1 + p[:, 0] ** 2, 0.5, log, **options)
    return model, np.random.default_rng(1).uniform(0.5, 1.5, space.size)


def check_derivatives(model, x, is_linear=False):
    order = taylor_test(model, x).order
    if is_linear:
        assert order == np.inf
    else:
        assert order == pytest.approx(2, abs=0.1)
    assert adjoint_test(model, x).error < 1e-10


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("unknown", ["diffusion", "reaction", "source"])
@pytest.mark.parametrize("order", [1, 2])
def test_derivatives_for_each_kind_of_unknown(order, unknown, space, log):
    model, x = model_and_point(bent_mesh("triangle", 4), unknown, space, log, order=order)
    check_derivatives(model, x, is_linear=unknown == "source" and not log)


@pytest.mark.parametrize("unknown", ["diffusion", "reaction"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", LINEAR_TYPES[1:] + CURVED_TYPES)
def test_derivatives_for_each_element(cell_type, order, unknown):
    check_derivatives(*model_and_point(bent_mesh(cell_type, 2), unknown, log=True, order=order))


def test_derivatives_with_multigrid():
    check_derivatives(*model_and_point(bent_mesh("tetra", 7), log=True, linear_solver="amg"))


def test_loose_derivatives_are_near_and_the_value_is_exact():
    mesh = bent_mesh("triangle", 30)
    exact, x = model_and_point(mesh)
    loose, _ = model_and_point(mesh, linear_solver="amg", derivative_tolerance=LOOSE)
    np.testing.assert_allclose(loose(x)[0], exact(x)[0], rtol=1e-9)
    wanted = exact(x)[1] @ x
    assert 1e-9 < np.linalg.norm(loose(x)[1] @ x - wanted) / np.linalg.norm(wanted) < LOOSE


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", LINEAR_TYPES + CURVED_TYPES)
def test_matrices_equal_those_of_scikit_fems_forms(cell_type, order):
    elements = Elements(bent_mesh(cell_type, 2), order)
    for form in (
        lambda u, v, w: dot(grad(u), grad(v)),
        lambda u, v, w: u * v,
        lambda u, v, w: (2 * grad(u)[0] - grad(u)[1]) * v,
    ):
        (assembler,) = assemblers_of(elements, Integral(form), is_cellwise=False)
        points = assembler.points
        rules = (get_quadrature(elements.element.refdom, degree) for degree in range(9))
        rule = next((r for r in rules if np.array_equal(r[0].T, points.reference)), None)
        rule = rule or (points.reference.T, np.array([1 / math.factorial(elements.mesh.dimension)]))
        basis = skfem.Basis(to_skfem(elements.mesh), elements.element, quadrature=rule)
        weighted = skfem.BilinearForm(lambda u, v, w, form=form: np.exp(w.x[0]) * form(u, v, w))
        matrix = assembler.matrix(points.sample(lambda p: np.exp(p[:, 0])))
        assert abs(matrix - weighted.assemble(basis)).max() < 1e-12


def test_blocks_of_vectors_equal_single_vectors():
    model, x = model_and_point(bent_mesh("quad", 3))
    jacobian = model(x)[1]
    dense = np.column_stack([jacobian.matvec(column) for column in np.eye(len(x))])
    np.testing.assert_allclose(jacobian.matmat(np.eye(len(x))), dense, atol=1e-13)
    np.testing.assert_allclose(jacobian.rmatmat(np.eye(len(dense))), dense.T, atol=1e-13)


def test_a_jacobian_outlives_later_calls_and_changes_of_x():
    model, x = model_and_point(bent_mesh("triangle", 4))
    change, expected = x.copy(), model(x)[1] @ x
    model(2 * x)
    value, jacobian = model(x)
    x *= 3
    assert not np.allclose(model(x)[0], value)
    np.testing.assert_array_equal(jacobian @ change, expected)


def test_experiments_share_a_factorisation_and_equal_separate_models(monkeypatch):
    mesh = bent_mesh("triangle", 4)
    model, x = model_and_point(mesh)
    factorised, factorise = [], SolverFactory.__call__
    monkeypatch.setattr(SolverFactory, "__call__", lambda *a: factorised.append(1) or factorise(*a))
    value, _ = model(x)
    assert (len(factorised), model.solves, len(value)) == (2, 3, 7 + 25 + 5)
    values = [model_and_point(mesh, drives=[each])[0](x)[0] for each in experiments(mesh)]
    np.testing.assert_allclose(value, np.concatenate(values), rtol=1e-12)
    np.testing.assert_allclose(model.states(x)["b"], values[1], rtol=1e-12)


def solve_on_square(conditions, mesh=None, unknown="source", x=0.0, **coefficients):
    mesh = mesh or unit_mesh("quad", 4)
    space = NodeSpace(mesh)
    model = diffusion_model(space, unknown, [drive(conditions=conditions)], **coefficients)
    return model(np.r_[np.full(space.size, x), np.zeros(model.motion_count)])[0]


def test_layers_conduct_in_series_and_the_last_value_holds():
    mesh = unit_mesh("quad", 4)
    layers = CellValues(np.where(mesh.cell_centres[:, 0] < 0.5, 1.0, 1e6))
    conditions = [
        Fixed(mesh.boundary("left"), 3.0),
        Fixed(mesh.boundary("left"), NodeValues(7 + mesh.points[:, 0])),
        flux(mesh.boundary("right"), 2.0),
    ]
    x = mesh.points[:, 0]
    expected = 7 + 2 * np.minimum(x, 0.5) + 2e-6 * np.maximum(x - 0.5, 0)
    np.testing.assert_allclose(solve_on_square(conditions, diffusion=layers), expected, rtol=1e-8)


def test_map_coordinates_and_tiny_units_change_nothing():
    mesh = bent_mesh("triangle", 6)
    wall = [Fixed(mesh.exterior_facets, 0.0)]
    moved = replace(mesh, points=mesh.points + [5e6, 4e5])
    far = solve_on_square(wall, moved, x=1e-20, diffusion=1e-20)
    np.testing.assert_allclose(far, solve_on_square(wall, mesh, x=1.0), atol=1e-9)


def test_an_unbalanced_flux_alone_is_refused_with_what_to_add():
    with pytest.raises(InputError, match="fixes the level.*`value` or a `transfer`.*`reaction`"):
        solve_on_square(
            [flux(unit_mesh("quad", 4).boundary("left"), 1.0)], unknown="diffusion", x=1
        )
    np.testing.assert_allclose(solve_on_square([], x=6.0, reaction=2.0), 3)


def test_an_unknown_reaction_must_hold_a_body_without_other_hold():
    with pytest.raises(EvaluationError, match="positive `initial`"):
        solve_on_square([], unknown="reaction")
    inflow = flux(unit_mesh("quad", 4).exterior_facets, 1e-4)
    np.testing.assert_allclose(solve_on_square([inflow], unknown="reaction", x=1e-4), 4, rtol=1e-4)


def test_a_separate_part_without_a_condition_is_named():
    one = unit_mesh("quad", 2)
    points, cells = np.vstack([one.points, one.points + 5]), np.vstack([one.cells, one.cells + 9])
    two, left = Mesh(points, cells, "quad"), one.boundary("left")
    with pytest.raises(InputError, match=r"separate part .* \(5, 5\)"):
        solve_on_square([Fixed(left, 1.0), flux(left + 9, 1.0)], two, "diffusion", x=1)
    state = solve_on_square([Fixed(left, 1.0), transfer(left + 9, 1.0, 2.0)], two)
    np.testing.assert_allclose(state, np.repeat([1, 2], 9))


@pytest.mark.parametrize(
    ("unknown", "x", "log"),
    [
        ("diffusion", 0.0, False),
        ("diffusion", 800.0, True),
        ("reaction", -100.0, False),
        ("reaction", np.nan, False),
    ],
)
def test_impossible_coefficients_cannot_be_evaluated(unknown, x, log):
    wall = [Fixed(unit_mesh("quad", 4).exterior_facets, 1.0)]
    with pytest.raises(EvaluationError):
        solve_on_square(wall, unknown=unknown, x=x, log=log)


def test_bad_known_fields_are_refused():
    facets = unit_mesh("quad", 4).exterior_facets
    with pytest.raises(InputError, match="diffusion: must be positive"):
        solve_on_square([Fixed(facets, 0.0)], diffusion=lambda p: p[:, 0] - 0.5)
    with pytest.raises(InputError, match="not finite"):
        solve_on_square([Fixed(facets, np.nan)])
    with pytest.raises(InputError, match="transfer: must not be negative"):
        solve_on_square([transfer(facets, -1.0)])
    with pytest.raises(InputError, match="fix every node"):
        solve_on_square([Fixed(unit_mesh("quad", 1).exterior_facets, 0.0)], unit_mesh("quad", 1))
