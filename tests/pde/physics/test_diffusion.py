"""The scalar equation against closed forms: radial, in a flow, anisotropic and nonlinear."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import i0
from small_tables import assert_right_derivatives, scattered, simulated_case, write_case

from inlm_fem import InputError, reconstruct, simulate

K = 'unknown = [{ name = "k", initial = 1, log = true, truth = 2 }]\n'


def rate_of(case, exact, cells, order):
    meshes = ({"mesh.cells": n, "mesh.order": order} for n in (cells, 2 * cells))
    rough, fine = (np.linalg.norm(simulate(case, each)["value"] - exact) for each in meshes)
    return np.log2(rough / fine)


@pytest.mark.parametrize("order", [1, 2])
def test_a_well_draws_down_as_thiem_says(tmp_path, order):
    text = """
    mesh = { interval = [1, 5], axisymmetric = true }
    equation.diffusion = "k"
    boundary = [{ on = "left", rate = 3 }, { on = "right", value = 0 }]
    """
    r = np.random.default_rng(0).uniform(1, 5, 200)
    exact = 3 / (2 * np.pi * 2) * np.log(5 / r)
    case = write_case(tmp_path, K + text, r=r, value=exact)
    assert rate_of(case, exact, 32, order) == pytest.approx(order + 1, abs=0.3)
    assert reconstruct(case).values["k"] == pytest.approx(2, rel=1e-5)
    assert_right_derivatives(case, {"mesh.cells": 5})


@pytest.mark.parametrize("order", [1, 2])
def test_a_cylinder_in_two_dimensions(tmp_path, order):
    text = """
    mesh = { box = [1, 1], cells = 4, axisymmetric = true }
    equation.diffusion = "k"
    boundary = [{ on = "right", value = "1.2660658777520082*cos(z)" },
                { on = "top", transfer = "k*tan(1)" }]
    """
    r, z = scattered(200).values()
    case = write_case(tmp_path, K + text, r=r, z=z)
    assert rate_of(case, i0(r) * np.cos(z), 8, order) == pytest.approx(order + 1, abs=0.3)


def test_an_interval_is_refined_until_a_thin_layer_is_resolved(tmp_path):
    text = """
    mesh.interval = [0, 100]
    equation = { diffusion = "k", reaction = 2000 }
    boundary = [{ on = "left", value = 1 }]
    """
    x = np.linspace(0.005, 0.1, 20)
    noise = 1e-4 * np.random.default_rng(0).standard_normal(20)
    found = reconstruct(write_case(tmp_path, K + text, x=x, value=np.exp(-x * 1000**0.5) + noise))
    assert found.values["k"] == pytest.approx(2, abs=3 * found.std["k"]) and found.std["k"] < 2e-3


FLOW = """
mesh = { interval = [0, 1], cells = 10 }
equation = { diffusion = "k", velocity = [10] }
boundary = [{ on = "left", value = 0 }, { on = "right", value = 1 }]
"""


@pytest.mark.parametrize("order", [1, 2])
def test_a_resolved_flow_keeps_the_order(tmp_path, order):
    x = scattered(200, 1)["x"]
    case, exact = write_case(tmp_path, K + FLOW, x=x), np.expm1(5 * x) / np.expm1(5)
    assert rate_of(case, exact, 16, order) == pytest.approx(order + 1, abs=0.3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("mesh", [{"interval": [0, 1]}, {"box": [1, 1]}])
@pytest.mark.parametrize("peclet", [2, 100])
def test_a_high_cell_peclet_number_does_not_oscillate(tmp_path, mesh, order, peclet):
    x = np.linspace(0, 1, 10 * order + 1)
    case = write_case(tmp_path, K + FLOW, x=x, y=0.5)
    velocity = [2 * 2 * peclet / 0.1] + [0] * ("box" in mesh)
    settings = {"mesh": mesh | {"cells": 10, "order": order}, "equation.velocity": velocity}
    u = simulate(case, settings)["value"]
    assert np.diff(u).min() > -0.01 and u.min() > -0.01 and np.abs(u[x < 0.65]).max() < 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_anisotropic_diffusion_in_a_flow(tmp_path, order):
    text = """
    mesh = { box = [1, 1], cells = 4 }
    boundary = [{ on = "all", value = "sin(x + 2*y)" }]
    [equation]
    diffusion = [["k", 0.5], [0.5, 1]]
    velocity = ["y", "k"]
    source = "8*sin(x + 2*y) + (y + 4)*cos(x + 2*y)"
    """
    points = scattered(200)
    exact = np.sin(points["x"] + 2 * points["y"])
    case = write_case(tmp_path, K + text, **points, value=exact)
    assert rate_of(case, exact, 8, order) == pytest.approx(order + 1, abs=0.3)
    assert_right_derivatives(case, {"mesh.order": order, "equation.velocity": ["30*y", "20*k"]})
    with pytest.raises(
        InputError, match="equation.diffusion: this matrix must be positive definite"
    ):
        reconstruct(case, {"equation.diffusion": [[1, 2], [2, 1]], "equation.reaction": "k"})


@pytest.mark.parametrize("order", [1, 2])
def test_a_conductivity_that_depends_on_the_temperature(tmp_path, order):
    text = """
    mesh = { box = [1, 1], cells = 4 }
    equation.diffusion = "1 + k*u"
    boundary = [{ on = "left", value = 0 }, { on = "right", value = 1 }]
    """
    points = scattered(200)
    exact = (np.sqrt(1 + 8 * points["x"]) - 1) / 2  # u + u^2 is linear in x
    case = write_case(tmp_path, K + text, **points, value=exact)
    assert rate_of(case, exact, 16, order) == pytest.approx(order + 1, abs=0.3)
    assert_right_derivatives(case, {"mesh.order": order})


def test_a_radiating_face_with_nothing_else_to_hold_the_level(tmp_path):
    text = """
    mesh.interval = [0, 0.1]
    constants = { s = 5.67e-8 }
    equation.diffusion = "k"
    boundary = [{ on = "left", flux = 2e4 }, { on = "right", flux = "eps*s*(300**4 - u**4)" }]
    unknown = [{ name = "k", initial = 100, log = true },
               { name = "eps", initial = 0.1, log = true }]
    """
    face = brentq(lambda u: 0.8 * 5.67e-8 * (u**4 - 300**4) - 2e4, 300, 2000)
    x = np.linspace(0, 0.1, 6)
    case = write_case(tmp_path, text, x=x, value=face + 2e4 * (0.1 - x) / 15)
    assert reconstruct(case).values == pytest.approx({"k": 15, "eps": 0.8})
    assert_right_derivatives(case, {"mesh.cells": 4})
    truths = {"unknown.k.truth": 15, "unknown.eps.truth": 0.8}
    assert simulate(case, truths)["value"][-1] == pytest.approx(face)


def test_a_trial_point_with_no_solution_is_a_rejected_step(tmp_path):
    """Bratu's equation has none beyond k = 3.51, where the first full step would land."""
    text = """
    mesh = { interval = [0, 1], cells = 20, order = 2 }
    equation.source = "k*exp(u)"
    boundary = [{ on = "all", value = 0 }]
    unknown = [{ name = "k", initial = 2, truth = 3.4 }]
    """
    case = simulated_case(tmp_path, text, x=np.linspace(0.1, 0.9, 5))
    assert reconstruct(case).values["k"] == pytest.approx(3.4)


INFLOW = """
mesh = { box = [2, 1], cells = 4, order = 2 }
equation = { diffusion = "k", source = 3 }
boundary = [{ on = "left", value = 0 }, { on = "right", transfer = 1, ambient = 5 }]
"""


def test_total_inflows_are_read_and_balance_the_source(tmp_path):
    # u = a x - 3 x^2 / 4, with 2 (a - 3) = 5 - (2 a - 3).
    places = {
        "on": ["left", "right", "top", "all", None],
        "x": [None] * 4 + [1],
        "y": [None] * 4 + [0],
    }
    exact = [-7, 1, 0, -6, 3.5 - 0.75]
    case = write_case(tmp_path, K + INFLOW, **places, value=exact)
    assert simulate(case)["value"] == pytest.approx(exact, abs=1e-12)
    assert reconstruct(case).values["k"] == pytest.approx(2)
    assert_right_derivatives(
        case, {"equation.diffusion": "k*(1 + u**2)", "boundary.0.value": "k*y"}
    )


def test_an_inflow_alone_gives_the_conductivity_that_heads_cannot(tmp_path):
    case = write_case(tmp_path, K + INFLOW, on=["right"], value=[7.0])
    heads = {"equation.source": 0, "boundary.1": {"on": "right", "value": 4}, "data.sigma": 0.1}
    found = reconstruct(case, heads)
    assert (found.values["k"], found.std["k"]) == pytest.approx((3.5, 0.05))


@pytest.mark.parametrize(
    ("overrides", "r", "message"),
    [
        ({"mesh.interval": [-1, 1]}, 0.5, "is the radius, but is negative"),
        ({}, -0.5, "row 2: the radius is negative"),
        ({"mesh.interval": [1, 0]}, 0.5, "from left to right"),
        ({"boundary.0": {"on": "left", "rate": 1}}, 0.5, "the axis has no area"),
        ({"equation.velocity": [1, 2]}, 0.5, "needs an entry for each of x, not 2"),
    ],
)
def test_mistakes_are_named(tmp_path, overrides, r, message):
    case = write_case(tmp_path, K + FLOW, r=[r], value=1)
    with pytest.raises(InputError, match=message):
        reconstruct(case, {"mesh.axisymmetric": True} | overrides)
