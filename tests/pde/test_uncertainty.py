import numpy as np
import pytest
from small_cases import plate_case, wells_case

from inlm_fem.fem.space import CellSpace, NodeSpace
from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde import variance
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.priors.kinds import build_prior
from inlm_fem.pde.runs.job import case_job
from inlm_fem.pde.runs.reconstruct import reconstruct
from inlm_fem.pde.variance import Variances

ON = {"output.uncertainty": True}


def std_of(reconstruction):
    return (reconstruction.point_data | reconstruction.cell_data)["std"]


def informed(space, kind):
    """A prior, what 40 nearly exact local means take from it, and the variance that is left."""
    metric = build_prior(space, kind, length=0.5)
    covariance = metric.solve(np.eye(space.size))
    centres = np.random.default_rng(0).random((40, 1, space.points.shape[1]))
    means = np.exp(-np.square(space.points - centres).sum(axis=2) / 0.01)
    responses = covariance @ means.T
    root = np.linalg.cholesky(means @ responses + 1e-6 * np.eye(40))
    downdate = np.linalg.solve(root, responses.T).T
    return metric, downdate, covariance.diagonal() - np.square(downdate).sum(axis=1)


@pytest.mark.parametrize("kind", ["l2", "h1", "matern"])
@pytest.mark.parametrize(
    "space",
    [
        NodeSpace(box_mesh([1, 1], 34)),
        CellSpace(box_mesh([1, 1], 20)),
        NodeSpace(box_mesh([1] * 3, 9)),
    ],
    ids=["nodes", "cells", "3D"],
)
def test_variances_agree_with_the_dense_diagonal(space, kind):
    metric, downdate, expected = informed(space, kind)
    errors = np.sqrt(Variances(metric, space.size, space.points)(downdate) / expected) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.01 and np.abs(errors).max() < 0.06


def test_interpolation_on_large_meshes_knows_its_error(monkeypatch):
    monkeypatch.setattr(variance, "_MAX_POINTS", 1024)
    space = NodeSpace(box_mesh([1, 1], 40))
    metric, downdate, expected = informed(space, "matern")
    variances = Variances(metric, space.size, space.points)
    error = np.sqrt(np.mean((np.sqrt(variances(downdate) / expected) - 1) ** 2))
    assert error < 0.1 and 0.4 < variances.error / error < 2.5


@pytest.mark.parametrize("space", ["nodes", "cells"])
@pytest.mark.parametrize("kind", ["l2", "h1", "matern"])
def test_std_of_a_case_against_dense_algebra_and_finite_differences(tmp_path, kind, space):
    settings = {"prior.kind": kind, "prior.length": 0.4, "prior.std": 0.7, "unknown.space": space}
    case = load_case(wells_case(tmp_path), settings | ON | {"mesh.cells": 6, "data.sigma": 0.01})
    result = reconstruct(case.path, case.overrides)
    with case_job(case) as job:
        model, x, volumes = job.problem.model, result.result.x, job.problem.space.volumes
        unit = np.eye(len(x))
        jacobian = np.array([model(x + h)[0] - model(x - h)[0] for h in 1e-5 * unit]).T / 2e-5
        prior = np.linalg.inv(job.x_metric().apply(unit))
    prior *= 0.7**2 / np.average(prior.diagonal(), weights=volumes)
    posterior = np.linalg.inv(np.linalg.inv(prior) + jacobian.T @ jacobian / 0.01**2)
    assert np.allclose(std_of(result), np.sqrt(posterior.diagonal()), rtol=1e-5)
    assert result.summary["uncertainty"]["of"] == "log(diffusion)"


@pytest.mark.parametrize("kind", ["matern", "edges"])
def test_without_a_given_std_the_band_still_covers_the_truth(tmp_path, kind):
    result = reconstruct(plate_case(tmp_path), ON | {"prior.kind": kind})
    error = np.abs(result.coefficient - result.point_data["truth"])
    assert result.summary["uncertainty"]["prior_std_estimated"]
    assert np.mean(error < 2 * std_of(result)) > 0.9
    assert np.median(std_of(result)) < 0.25 * result.point_data["truth"].max()


def test_regions_are_alike_before_the_data(shared):
    settings = ON | {"prior.std": 2, "data.noise_level": 1e6, "solver.tau": 1}
    result = reconstruct(shared / "cases/blocks/case.toml", settings)
    assert np.allclose(result.cell_data["std"], 2)
