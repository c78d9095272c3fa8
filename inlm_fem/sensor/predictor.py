"""A network with its weights and scaling, and how well it predicts."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.sensor.blocks import Columns, Scaling, blocks
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.rows import Rows


@dataclass(frozen=True, eq=False)
class Predictor:
    network: Network
    weights: Array
    scaling: Scaling

    def __call__(self, inputs: Columns) -> Array:
        """The target in its own units; NaN where an input is not finite."""
        outputs = np.empty(len(inputs[0]))
        for rows, block in blocks(inputs, self.scaling, max(self.network.widths)):
            with np.errstate(invalid="ignore", over="ignore"):
                output = self.network(self.weights, block[:-1])
            outputs[rows] = np.where(np.isfinite(block).all(axis=0), output, np.nan)
        return self.scaling.target_units(outputs)


@dataclass(frozen=True)
class Scores:
    """Sums over some rows, and an evenly spaced sample of them for pictures."""

    count: int
    squared_error: float
    relative_error: float
    zero_readings: int
    measured: Array
    predicted: Array

    @property
    def rmse(self) -> float | None:
        return float(np.sqrt(self.squared_error / self.count)) if self.count else None

    @property
    def performance(self) -> float | None:
        """The paper's P = 1 - mean(|prediction - reading| / |reading|), without zero readings."""
        counted = self.count - self.zero_readings
        return 1 - self.relative_error / counted if counted else None


def compare(measured: Array, predicted: Array, sample: slice = slice(0)) -> Scores:
    errors, nonzero = np.abs(predicted - measured), measured != 0
    return Scores(
        count=len(measured),
        squared_error=float(errors @ errors),
        relative_error=float(np.sum(errors[nonzero] / np.abs(measured[nonzero]))),
        zero_readings=len(measured) - int(np.count_nonzero(nonzero)),
        measured=measured[sample].copy(),
        predicted=predicted[sample].copy(),
    )


def _score_pass(predictor: Predictor, every: int, columns: Columns, first: int) -> Scores:
    sample = slice(-first % every, None, every) if every else slice(0)
    return compare(columns[-1], predictor(columns[:-1]), sample)


def score(predictor: Predictor, rows: Rows, sample_size: int = 0) -> Scores:
    every = -(-len(rows) // sample_size) if sample_size else 0
    parts = rows.map(partial(_score_pass, predictor, every))
    return Scores(
        count=len(rows),
        squared_error=sum(part.squared_error for part in parts),
        relative_error=sum(part.relative_error for part in parts),
        zero_readings=sum(part.zero_readings for part in parts),
        measured=np.concatenate([[], *(part.measured for part in parts)]),
        predicted=np.concatenate([[], *(part.predicted for part in parts)]),
    )
