"""How often the truth lies within 1.96 `std` of the reconstruction. The ideal is 95 %.

    python -m benchmarks.coverage [DRAWS]

Each truth is drawn from the prior, and its readings are simulated with fresh noise. The script
also compares `std` with the diagonal of the dense posterior covariance.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs.job import case_job
from inlm_fem.pde.uncertainty import Uncertainty
from inlm_fem.pde.unknowns import Unknowns

CASE = """
mesh = {{ box = [1, 1], cells = 30 }}
equation = {{ {equation} }}
boundary = [{{ on = "all", value = 0 }}]
unknown = {{ {unknown} }}
prior = {{ kind = "{kind}", length = 0.4, std = {std} }}
data = {{ file = "sensors.csv", sigma = {sigma} }}
"""
SOURCE = {"equation": "", "unknown": 'coefficient = "source", initial = 0', "sigma": 1e-4}
DIFFUSION = {
    "equation": "source = 1",
    "unknown": 'coefficient = "diffusion", log = true, initial = 1',
    "sigma": 5e-4,
}
STUDIES = {
    "source (linear), matern, std 1": SOURCE | {"kind": "matern", "std": 1, "sensors": 60},
    "source (linear), h1, std 1": SOURCE | {"kind": "h1", "std": 1, "sensors": 60},
    "log diffusion, matern, std 0.3": DIFFUSION | {"kind": "matern", "std": 0.3, "sensors": 60},
    "log diffusion, matern, std 1": DIFFUSION | {"kind": "matern", "std": 1, "sensors": 60},
    "the same, 400 sensors": DIFFUSION | {"kind": "matern", "std": 1, "sensors": 400},
}


def write_case(folder: Path, study: dict) -> Path:
    sensors = np.random.default_rng(0).uniform(0.05, 0.95, (study["sensors"], 3))
    np.savetxt(folder / "sensors.csv", sensors, delimiter=",", header="x,y,value", comments="")
    (folder / "case.toml").write_text(CASE.format(**study))
    return folder / "case.toml"


def measure(path: Path, study: dict, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Coverages for each draw, and the first draw's relative errors against dense algebra."""
    with case_job(load_case(path)) as job:
        blank, metric, keywords = job.problem, job.x_metric(), job.solver_keywords()
    volumes, sigma, unit = blank.space.volumes, study["sigma"], np.eye(blank.space.size)
    covariance = metric.solve(unit)
    covariance *= study["std"] ** 2 / np.average(covariance.diagonal(), weights=volumes)
    root, random, rows = np.linalg.cholesky(covariance), np.random.default_rng(1), []
    for draw in range(draws):
        truth = blank.field.x0 + root @ random.standard_normal(len(root))
        data = blank.model(truth)[0] + sigma * random.standard_normal(len(blank.data))
        problem = replace(blank, data=data)
        result = solve(
            problem.model,
            data,
            problem.field.x0,
            x_metric=metric,
            y_metric=problem.weights,
            **keywords,
        )
        unsized = replace(problem, unknowns=Unknowns([replace(problem.field, prior=None)]))
        given, free = (Uncertainty(p, metric, result.x, problem.sigma) for p in (problem, unsized))
        std, free_std = given.of_field(problem.field).std, free.of_field(unsized.field).std
        bands = (
            (result.x, std),
            (result.x, free_std),
            (problem.field.x0 + given.posterior.shift, std),
        )
        rows.append([np.average(abs(x - truth) < 1.96 * s, weights=volumes) for x, s in bands])
        if draw == 0:
            jacobian = problem.model(result.x)[1] @ unit / sigma
            dense = np.linalg.inv(np.linalg.inv(covariance) + jacobian.T @ jacobian)
            errors = std / np.sqrt(dense.diagonal()) - 1
    return 100 * np.array(rows), 100 * errors


def main(draws: int = 40) -> None:
    print("| Unknown and prior | `std` given | estimated | around the mean | Against dense |")
    print("|---|---|---|---|---|")
    for name, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            coverages, errors = measure(write_case(Path(folder), study), study, draws)
        cells = [f"{c.mean():.1f} ± {c.std(ddof=1) / draws**0.5:.1f} %" for c in coverages.T]
        accuracy = f"{np.sqrt(np.mean(errors**2)):.2f} %, at most {np.abs(errors).max():.1f} %"
        print("|", " | ".join([name, *cells, accuracy]), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
