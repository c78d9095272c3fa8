"""The paper's experiment: its split, scaling, random start, three CG steps and ten iterations."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.solve import solve
from inlm_fem.sensor.blocks import Columns, Scaling, blocks
from inlm_fem.sensor.compressed import TrainingProblem
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.predictor import Predictor, Scores, score
from inlm_fem.sensor.rows import Rows

INPUT_SENSORS = (1, *range(3, 16))
TARGET_SENSOR = 16
FILE_ROWS, SKIPPED_ROWS, TRAIN_ROWS, TEST_ROWS = 4_208_261, 20_000, 4_000_000, 100_000
ITERATIONS, CG_STEPS = 10, 3
INERTIAS = (0.0, 0.05, 0.1, 0.2)
TINY_INERTIA = 0.01  # not in the paper's figure, but in its remarks
# The paper gives no damping. This is the one of its PDE problem; A*A grows with the rows, so a
# shorter file gets the same share of it.
FULL_SIZE_DAMPING = 0.1


@dataclass(frozen=True)
class Run:
    weights: Array
    residuals: Array  # |F(w_k) - y| / |F(w_0) - y| for k = 0, ..., 10
    scores: Scores  # on the test rows


@dataclass(frozen=True)
class Study:
    skipped_rows: int
    train_rows: int
    test_rows: int
    damping: float
    runs: dict[float, list[Run]]  # for each inertia, from the same starts
    optimum: Scores  # of the weights that the iteration converges to

    def performances(self, inertia: float) -> Array:
        return np.array([run.scores.performance for run in self.runs[inertia]], dtype=float)

    def residuals(self, inertia: float) -> Array:
        return np.array([run.residuals for run in self.runs[inertia]])


def split(rows: int) -> tuple[int, int, int]:
    """The rows to skip, to train on and to test on: the paper's, or in its proportion."""
    used = min(rows, FILE_ROWS)
    skipped, train, test = (n * used // FILE_ROWS for n in (SKIPPED_ROWS, TRAIN_ROWS, TEST_ROWS))
    return skipped, train, test


def run_study(rows: Rows, *, starts: int, seed: int, damping: float | None = None) -> Study:
    skipped, train_rows, test_rows = split(len(rows))
    train = rows.between(skipped, skipped + train_rows)
    test = rows.between(skipped + train_rows, skipped + train_rows + test_rows)
    if damping is None:
        damping = FULL_SIZE_DAMPING * train_rows / TRAIN_ROWS
    network = Network.of_the_paper(len(INPUT_SENSORS))
    problem = TrainingProblem(network, train, _largest_input_scaling(train))
    test_scaling = _largest_input_scaling(test)

    def run(start: Array, inertia: float, sample_size: int) -> Run:
        result = solve(
            problem,
            problem.data,
            start,
            inertia=inertia,
            damping=damping,
            cg_steps=CG_STEPS,
            max_iterations=ITERATIONS,
        )
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        norms = np.array([row["residual_norm"] for row in result.history])
        # A run that has converged sooner stays where it is.
        norms = np.pad(norms, (0, ITERATIONS + 1 - len(norms)), mode="edge")
        scores = score(Predictor(network, result.x, test_scaling), test, sample_size)
        return Run(result.x, norms / norms[0], scores)

    drawn = np.random.default_rng(seed).uniform(-1, 1, (starts, network.size))
    runs = {
        inertia: [run(start, inertia, 0 if k else test_rows) for k, start in enumerate(drawn)]
        for inertia in (*INERTIAS, TINY_INERTIA)
    }
    best = solve(problem, problem.data, np.zeros(network.size))
    if best.stop_reason == "interrupted":
        raise KeyboardInterrupt
    optimum = score(Predictor(network, best.x, test_scaling), test)
    return Study(skipped, train_rows, test_rows, damping, runs, optimum)


def _largest_input_scaling(rows: Rows) -> Scaling:
    """Inputs and target over max |z|, so that |z| <= 1."""
    width = len(INPUT_SENSORS) + 1
    return Scaling(np.zeros(width), np.full(width, max(rows.map(_largest_input)) or 1.0))


def _largest_input(columns: Columns, first: int) -> float:
    unscaled = Scaling(np.zeros(len(columns)), np.ones(len(columns)))
    inputs = (block[:-2] for _, block in blocks(columns, unscaled))
    return float(np.sqrt(max(np.einsum("ij,ij->j", z, z).max() for z in inputs)))
