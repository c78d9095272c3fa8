"""Training as a small problem for the engine.

A step depends on the Jacobian J and the residual r only through J'J, J'r and r'r. So one pass
sums the Gram matrix of [J r], and the engine gets its triangular root: n + 1 equations for n
weights, with the same steps and residual norms as the millions of rows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from inlm_fem.engine.arrays import Array
from inlm_fem.sensor.activation import Saturating
from inlm_fem.sensor.blocks import Columns, Scaling, blocks
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.rows import Rows
from inlm_fem.support.errors import EvaluationError

# Pivots below this share of the largest are the rounding of the sums.
_RANK_TOLERANCE = 1e-14
_VALIDATION_RUNS = 25
_ONE_RUN_IN = 8


def pivoted_root(gram: Array) -> tuple[Array, NDArray[np.intp]]:
    """R of full row rank with R'R = gram[order][:, order], and that order."""
    factor, order, rank, _ = lapack.dpstrf(gram, tol=_RANK_TOLERANCE * gram.diagonal().max())
    return np.triu(factor[:rank]), order - 1


def compress(gram: Array) -> tuple[Array, Array]:
    """A Jacobian and a residual of n + 1 rows with this Gram matrix of [J r]."""
    if not np.isfinite(gram).all():
        raise EvaluationError("the network's output overflows")
    root, order = pivoted_root(gram[:-1, :-1])
    rank, size = root.shape
    jacobian, residual = np.zeros((size + 1, size)), np.zeros(size + 1)
    jacobian[:rank, order] = root
    residual[:rank] = solve_triangular(root[:, :rank], gram[order[:rank], -1], trans="T")
    residual[-1] = np.sqrt(max(gram[-1, -1] - residual @ residual, 0.0))
    return jacobian, residual


@dataclass(frozen=True)
class HeldOut:
    """Validation rows: runs spread evenly over `rows` rows.

    Runs, because single rows of a time series are too like their neighbours to show overfitting.
    """

    rows: int

    @property
    def count(self) -> int:
        return sum(run.stop - run.start for run in self.runs(0, self.rows))

    def runs(self, start: int, stop: int) -> list[slice]:
        """The validation rows between these two, counted from `start`."""
        length = max(self.rows // (_VALIDATION_RUNS * _ONE_RUN_IN), 1)
        period = length * _ONE_RUN_IN
        return [
            slice(max(begin - start, 0), min(begin + length, stop) - start)
            for begin in range(start - start % period + period // 2, stop, period)
            if begin + length > start
        ]


def _gram_pass(
    network: Network,
    weights: Array,
    scaling: Scaling,
    held_out: HeldOut | None,
    columns: Columns,
    first: int,
) -> tuple[Array, float]:
    """The Gram matrix of [J r] over the fitted rows, and the squared error of the others."""
    size = network.size + 1
    gram, held_out_error = np.zeros((size, size)), 0.0
    stacked = np.empty((size, 0))
    for rows, block in blocks(columns, scaling, size):
        if stacked.shape[1] != block.shape[1]:
            stacked = np.empty((size, block.shape[1]))
        stacked[-1] = block[-1] - network.linearise(weights, block[:-1], stacked[:-1])
        for run in held_out.runs(first + rows.start, first + rows.stop) if held_out else ():
            held_out_error += float(stacked[-1, run] @ stacked[-1, run])
            stacked[:, run] = 0
        gram += stacked @ stacked.T
    return gram, held_out_error


def _peak_pass(weights: Array, scaling: Scaling, columns: Columns, first: int) -> float:
    return max(float(np.abs(weights @ block[:-1]).max()) for _, block in blocks(columns, scaling))


class _LinearRange:
    """Decides whether |W z + b| < knee in every row, by a pass only when a bound cannot."""

    def __init__(self, rows: Rows, scaling: Scaling, knee: float) -> None:
        self._rows, self._scaling, self._knee = rows, scaling, knee
        low, high = (scaling.apply(edge)[:-1] for edge in (rows.moments.low, rows.moments.high))
        self._centre, self._radius = np.r_[(high + low) / 2, 1], np.r_[(high - low) / 2, 0]
        self._anchor, self._peak = np.zeros(len(self._centre)), 0.0

    def holds(self, weights: Array) -> bool:
        move = weights - self._anchor
        # Every z lies in the box of the columns' extremes, so no row can have moved further.
        reach = abs(self._centre @ move) + self._radius @ np.abs(move)
        if abs(self._peak - self._knee) <= reach:
            self._anchor = weights
            self._peak = max(self._rows.map(partial(_peak_pass, weights, self._scaling)))
        return self._peak < self._knee


class TrainingProblem:
    """The model and the `data` for `solve`, in scaled units.

    `penalty` times the squared weights is added to the squared residual.
    """

    def __init__(
        self,
        network: Network,
        rows: Rows,
        scaling: Scaling,
        held_out: HeldOut | None = None,
        penalty: float = 0.0,
    ) -> None:
        self._network, self._rows, self._scaling, self._held_out = network, rows, scaling, held_out
        self._penalty = penalty
        gram = rows.moments.gram(scaling)
        # Any vector would do. One as long as the targets tells the engine how rounding scales.
        self.data = np.r_[np.zeros(network.size), np.sqrt(gram[-1, -1])]
        self._held_out_errors: dict[bytes, float] = {}
        self._linear_range = None
        first = network.activations[0]
        if not (network.hidden or held_out) and isinstance(first, Saturating):
            self._linear_range = _LinearRange(rows, scaling, first.knee)
            self._linear = compress(gram)

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        if self._linear_range and self._linear_range.holds(weights):
            jacobian, targets = self._linear
            residual = targets - jacobian @ weights
        else:
            jacobian, residual = compress(self._sum_gram(weights))
        return self.data - residual, jacobian

    def validation_rmse(self, weights: Array) -> float:
        """In the target's units. The pass that evaluated these weights has found it already."""
        assert self._held_out
        if weights.tobytes() not in self._held_out_errors:
            self._sum_gram(weights)
        squares = self._held_out_errors[weights.tobytes()]
        return float(self._scaling.scale[-1] * np.sqrt(squares / self._held_out.count))

    def _sum_gram(self, weights: Array) -> Array:
        one_part = partial(_gram_pass, self._network, weights, self._scaling, self._held_out)
        grams, errors = zip(*self._rows.map(one_part), strict=True)
        # The engine accepts one of the last two points that it has tried.
        recent = [*self._held_out_errors.items()][-1:]
        self._held_out_errors = dict([*recent, (weights.tobytes(), sum(errors))])
        gram = np.sum(grams, axis=0)
        if self._penalty:
            pull = np.column_stack([np.eye(len(weights)), -weights])
            gram += self._penalty * pull.T @ pull
        return gram
