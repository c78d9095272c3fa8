"""Cases from a text, with readings at given points."""

import numpy as np
import pandas

from inlm_fem import simulate
from inlm_fem.engine.checks import adjoint_test, taylor_test
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs.job import case_job


def write_case(folder, text, **columns):
    pandas.DataFrame(columns).to_csv(folder / "readings.csv", index=False)
    (folder / "case.toml").write_text(f'data.file = "readings.csv"\n{text}')
    return folder / "case.toml"


def scattered(count, dimension=2, seed=0):
    points = np.random.default_rng(seed).uniform(0, 1, (dimension, count))
    return dict(zip("xyz", points, strict=False))


def simulated_case(folder, text, noise=0.0, seed=0, fine=None, **columns):
    """`fine` has overrides for the simulation alone."""
    case = write_case(folder, text, **columns)
    return write_case(folder, text, **simulate(case, fine, noise=noise, seed=seed))


def assert_right_derivatives(case, overrides=None):
    with case_job(load_case(case, {"solver.noise_level": 0, **(overrides or {})})) as job:
        model, unknowns = job.problem.model, job.problem.unknowns
        random = np.random.default_rng(0)
        x = unknowns.x0 + 0.05 * random.uniform(0.5, 1, len(unknowns.x0))
        for block in unknowns:
            direction = np.zeros(len(x))
            unknowns.part(block, direction)[:] = random.uniform(0.5, 1, block.space.size)
            assert np.abs(model(x)[1] @ direction).max() > 1e-6, block.name
            assert taylor_test(model, x, direction).passed, block.name
        assert adjoint_test(model, x).error < 1e-9
