"""The edge-preserving prior."""

import numpy as np
import pytest

from inlm_fem.engine.solve import solve
from inlm_fem.fem.grid import grid_space
from inlm_fem.fem.space import CellSpace, NodeSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.priors.edges import sharpened
from inlm_fem.pde.priors.kinds import build_prior

SPACES = {
    "grid": grid_space,
    "triangles": lambda n: NodeSpace(box_mesh([[0, 0], [1, 1]], n, "triangle")),
    "cells": lambda n: CellSpace(box_mesh([[0, 0], [1, 1]], n, "quad")),
}


def bump(points):
    return np.tanh((0.3 - np.linalg.norm(points - 0.5, axis=1)) / 0.1)


def energy(space, x, v, scale=1.0):
    return v @ build_prior(space, "edges", 0.5 * scale).adapt(x).apply(v)


@pytest.mark.parametrize("make", SPACES.values(), ids=SPACES)
def test_it_depends_on_neither_the_mesh_nor_the_units_of_the_field(make):
    values = []
    for space in (make(40), make(80)):
        x, v = bump(space.points), np.cos(np.pi * space.points[:, 0])
        values.append(energy(space, x, v))
        assert energy(space, 7 - 1e-9 * x, v) == pytest.approx(values[-1], rel=1e-4)
        assert energy(space, x, x) < 0.35 * energy(space, 0 * x, x)
    assert values[0] == pytest.approx(values[1], rel=0.04)


@pytest.mark.parametrize("kind", [NodeSpace, CellSpace])
def test_in_3d_it_is_free_of_the_unit_of_length_and_solve_inverts_apply(kind):
    small, large = (kind(box_mesh([[0] * 3, [side] * 3], 4, "tetra")) for side in (1, 1000))
    x, vectors = bump(small.points), np.random.default_rng(0).standard_normal((small.size, 3))
    assert energy(large, x, x, 1000) == pytest.approx(1e9 * energy(small, x, x))
    metric = build_prior(small, "edges").adapt(x)
    assert metric.solve(metric.apply(vectors)) == pytest.approx(vectors, abs=1e-8)


@pytest.mark.parametrize("make", SPACES.values(), ids=SPACES)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_blurred_disc_comes_out_sharper_than_with_h1(make, bounds):
    space, rng = make(32), np.random.default_rng(0)
    truth, x0 = 1.0 * (bump(space.points) > 0), np.zeros(space.size)
    distances = np.linalg.norm(rng.random((200, 1, 2)) - space.points, axis=2)
    blur = np.exp(-((distances / 0.15) ** 2)) * space.volumes
    data = blur @ truth + 2e-4 * rng.standard_normal(200)

    def run(metric):
        options = {"noise_level": 2e-4 * 200**0.5, "bounds": bounds, "x_metric": metric}
        return solve(lambda x: (blur @ x, blur), data, x0, **options)

    smooth = run(build_prior(space, "h1")).x
    sharp = run(sharpened(build_prior(space, "edges"), x0, run, 5)).x
    assert space.norm(sharp - truth) < 0.75 * space.norm(smooth - truth)
    assert bounds is None or sharp.min() >= 0
