"""Manufactured solutions converge in L2 with the order of the elements plus one."""

import numpy as np
import pytest
from forward_problems import (
    CURVED_TYPES,
    LINEAR_TYPES,
    bend,
    bent_mesh,
    diffusion_model,
    drive,
    flux,
    transfer,
    unit_mesh,
)

from inlm_fem.fem.equation import Fixed, PointSource
from inlm_fem.fem.space import NodeSpace
from inlm_fem.meshes.cell_types import CELL_TYPES

WAVE = np.array([1.7, -1.1, 0.9])


def solution(p):
    return np.sin(p @ WAVE[: p.shape[1]] + 0.3)


def gradient(p):
    return np.cos(p @ WAVE[: p.shape[1]] + 0.3)[:, None] * WAVE[: p.shape[1]]


def diffusion(p):
    return np.exp(0.8 * p[:, 0])


def reaction(p):
    return 1 + p[:, 1]


def source(p):
    squared = np.sum(WAVE[: p.shape[1]] ** 2)
    inflow = diffusion(p) * (squared * solution(p) - 0.8 * gradient(p)[:, 0])
    return inflow + reaction(p) * solution(p)


def straight_normal(p, axis):
    return np.eye(p.shape[1])[axis] + 0 * p


def bent_normal(p, axis):
    """The unit gradient of the coordinate `axis` of the point before it was bent."""
    before = p.copy()
    for _ in range(25):
        before += p - bend(before)
    steps = 1e-6 * np.eye(p.shape[1])
    jacobian = np.stack([(bend(before + h) - bend(before - h)) / 2e-6 for h in steps], axis=-1)
    normals = np.linalg.inv(jacobian)[:, axis]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def conditions(mesh, kind, normal):
    sides = [("left", "right"), ("front", "back"), ("bottom", "top")]
    for axis, names in enumerate(sides if mesh.dimension == 3 else sides[::2]):
        for name, sign in zip(names, (-1, 1), strict=True):

            def inflow(p, axis=axis, sign=sign):
                return sign * diffusion(p) * np.sum(gradient(p) * normal(p, axis), axis=1)

            def ambient(p, inflow=inflow):
                return solution(p) + inflow(p) / (2 + p[:, 0])

            facets = mesh.boundary(name)
            yield {
                "value": Fixed(facets, solution),
                "flux": flux(facets, inflow),
                "transfer": transfer(facets, lambda p: 2 + p[:, 0], ambient),
            }[kind]


def error(mesh, order, kind, normal):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (600, mesh.dimension))
    experiment = drive("", source, (), tuple(conditions(mesh, kind, normal)), points)
    # The unknown is an added source, here none, so that all coefficients are exact.
    space = NodeSpace(mesh)
    readings, _ = diffusion_model(space, "source", [experiment], diffusion, reaction, order=order)(
        np.zeros(space.size)
    )
    return np.sqrt(np.mean((readings - solution(points)) ** 2))


@pytest.mark.parametrize("kind", ["value", "flux", "transfer"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", LINEAR_TYPES + CURVED_TYPES)
def test_rate(cell_type, order, kind):
    cell = CELL_TYPES[cell_type]
    make, normal = (unit_mesh, straight_normal) if cell.order == 1 else (bent_mesh, bent_normal)
    coarse, fine = (8, 16) if cell.dimension == 2 else (5, 8) if order == 1 else (3, 5)
    errors = [error(make(cell_type, cells), order, kind, normal) for cells in (coarse, fine)]
    rate = np.log(errors[0] / errors[1]) / np.log(fine / coarse)
    assert rate == pytest.approx(order + 1, abs=0.3)


def test_a_point_source_gives_the_greens_function():
    mesh, centre = unit_mesh("triangle", 24), np.array([0.47, 0.52])

    def green(p):
        return -3 * np.log(np.linalg.norm(p - centre, axis=1)) / (2 * np.pi * 2)

    points = np.array([[0.2, 0.3], [0.8, 0.6], [0.5, 0.8]])
    well, wall = PointSource(tuple(centre), 3.0), Fixed(mesh.exterior_facets, green)
    model = diffusion_model(
        NodeSpace(mesh), "diffusion", [drive("", 0.0, [well], [wall], points)], order=2
    )
    np.testing.assert_allclose(model(np.full(len(mesh.points), 2.0))[0], green(points), rtol=3e-4)
