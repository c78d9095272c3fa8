"""The smooth priors, and the choice of their shape."""

import numpy as np
import pytest
from scipy.special import k1
from scipy.stats import multivariate_normal

from inlm_fem import solve
from inlm_fem.fem.grid import grid_space
from inlm_fem.fem.space import CellSpace, NodeSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.paper.problem import paper_problem
from inlm_fem.pde.priors.anisotropy import anisotropic_prior
from inlm_fem.pde.priors.choice import choose_prior, log_evidence
from inlm_fem.pde.priors.kinds import build_prior
from inlm_fem.pde.unknowns import Block, Prior

SPACES = {
    "grid": lambda: grid_space(12),
    "nodes": lambda: NodeSpace(box_mesh([[0, 0], [1, 1]], 9)),
    "cells": lambda: CellSpace(box_mesh([[0, 0], [1, 1]], 9)),
    "nodes in 3D": lambda: NodeSpace(box_mesh([[0, 0, 0], [1, 1, 1]], 4)),
}


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("kind", ["l2", "h1", "matern"])
def test_solve_inverts_apply_and_both_are_symmetric(name, kind):
    space = SPACES[name]()
    prior = build_prior(space, kind, 0.4, 2.0)
    precision = prior.apply(np.eye(space.size))
    np.testing.assert_allclose(precision, precision.T, atol=1e-10 * precision.max())
    np.testing.assert_allclose(prior.solve(precision), np.eye(space.size), atol=1e-7)


@pytest.mark.parametrize("name", SPACES)
def test_the_boundary_sizes_add_up_to_the_surface(name):
    space = SPACES[name]()
    assert space.boundary_sizes.sum() == pytest.approx(2 * space.points.shape[1])


def test_matern_has_the_stated_std_and_length():
    space = NodeSpace(box_mesh([[0, 0], [4, 4]], 80))
    prior = build_prior(space, "matern", length=1.0, std=3.0)

    def covariances(position):
        node = np.linalg.norm(space.points - position, axis=1).argmin()
        return node, prior.solve(np.eye(1, space.size, node)[0])

    _, from_centre = covariances([2, 2])
    distances = np.sqrt(8) * np.linalg.norm(space.points - 2, axis=1) + 1e-9
    np.testing.assert_allclose(from_centre, 9 * distances * k1(distances), atol=0.02 * 9)
    wall, from_wall = covariances([0, 2])
    assert np.sqrt(from_wall[wall]) == pytest.approx(3, rel=0.1)


def test_the_evidence_is_a_gaussian_density_at_its_best_scales():
    random = np.random.default_rng(0)
    features = random.standard_normal(6) * [30, 10, 3, 1, 1, 1]
    covariances = [np.diag(decay ** np.arange(6.0)) for decay in (0.1, 0.6)]

    def by_search(covariance):
        return max(
            multivariate_normal.logpdf(features, cov=a * covariance + b * np.eye(6))
            for a in np.logspace(0, 3, 31)
            for b in np.logspace(-3, 1, 21)
        )

    first, second = (log_evidence(c, features) - by_search(c) for c in covariances)
    assert first == pytest.approx(second, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["interior", "broad"])
def test_the_data_choose_the_shape_that_reconstructs_well(shape, seed):
    paper = paper_problem(40)
    truth = paper.truth if shape == "interior" else 1 + 3 * paper.space.points.prod(axis=1)
    exact = paper.model(truth)[0]
    data = exact + 0.015 * np.random.default_rng(seed).standard_normal(exact.size)
    problem = paper.posed(data)
    prior = choose_prior(problem, problem.field, Prior())
    assert prior.shape == shape
    result = solve(
        paper.model, data, 0 * truth, noise_level="estimate", bounds=(0, None), x_metric=prior
    )
    assert np.linalg.norm(result.x - truth) < 0.14 * np.linalg.norm(truth)


def test_an_anisotropic_prior_has_its_lengths_along_the_turned_axes():
    space = NodeSpace(box_mesh([[-4, -4], [4, 4]], 80))
    prior = Prior("matern", [2 * 2**0.5, 0.5 * 2**0.5], 3.0, angle=45)
    metric = anisotropic_prior(Block("k", space, np.zeros(space.size)), prior)
    places = [
        np.linalg.norm(space.points - at, axis=1).argmin() for at in (0, [1.2, 1.2], [-0.3, 0.3])
    ]
    variance, along, across = metric.solve(np.eye(1, space.size, places[0])[0])[places]
    distance = 0.6 * np.sqrt(8)
    assert variance == pytest.approx(9, rel=0.1)
    assert [along, across] == pytest.approx([9 * distance * k1(distance)] * 2, rel=0.1)
