"""What one pass learns of a table's columns. Moments of parts merge into those of the whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.sensor.blocks import Columns, Scaling, blocks

# So little is done to each number that in smaller blocks the threads would wait for each other.
_BLOCK_NUMBERS = 2**19
_NARROW, _SHORT = 30, 1024  # the most columns for short products, and the rows in each


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Array
    # Sums of products about the mean: raw sums would lose the digits of a large offset.
    scatter: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, columns: Columns) -> Self:
        """A value that is not finite shows in its column's mean."""
        width, count = len(columns), len(columns[0])
        low, high = np.full(width + 1, np.inf), np.full(width + 1, -np.inf)
        gram = np.zeros((width + 1, width + 1))
        origin = np.array([column[0] if count else 0.0 for column in columns])
        shifting = Scaling(origin, np.ones(width))
        ones, data = width - 1, np.r_[: width - 1, width]
        with np.errstate(invalid="ignore", over="ignore"):
            for _, block in blocks(columns, shifting, numbers=_BLOCK_NUMBERS):
                gram += _gram(block)
                np.minimum(low, block.min(axis=1), out=low)
                np.maximum(high, block.max(axis=1), out=high)
            shift = gram[ones, data] / max(count, 1)
            scatter = gram[np.ix_(data, data)] - count * np.outer(shift, shift)
            return cls(count, origin + shift, scatter, origin + low[data], origin + high[data])

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        counts = np.array([part.count for part in parts], dtype=np.int64)
        # Measured from the first mean, so that a constant column stays exactly constant.
        shifts = np.array([part.mean - parts[0].mean for part in parts])
        shift = counts @ shifts / counts.sum()
        between = (shifts - shift).T * counts @ (shifts - shift)
        return cls(
            count=int(counts.sum()),
            mean=parts[0].mean + shift,
            scatter=between + sum(part.scatter for part in parts),
            low=np.min([part.low for part in parts], axis=0),
            high=np.max([part.high for part in parts], axis=0),
        )

    @property
    def spread(self) -> Array:
        """The standard deviations; 0 for a constant column."""
        variance = np.maximum(np.diag(self.scatter), 0) / self.count
        return np.where(self.low < self.high, np.sqrt(variance), 0.0)

    def gram(self, scaling: Scaling) -> Array:
        """The Gram matrix of the scaled columns [z 1 y]."""
        ones = len(self.mean) - 1
        mean = np.insert(scaling.apply(self.mean), ones, 1.0)
        scatter = self.scatter / np.outer(scaling.scale, scaling.scale)
        scatter = np.insert(np.insert(scatter, ones, 0.0, axis=0), ones, 0.0, axis=1)
        return scatter + self.count * np.outer(mean, mean)


def _gram(block: Array) -> Array:
    """block @ block.T. For few columns, BLAS is twice as quick on short, unsymmetric products."""
    if len(block) > _NARROW:
        return block @ block.T
    whole = block.shape[1] // _SHORT * _SHORT
    pieces = block[:, :whole].reshape(len(block), -1, _SHORT).swapaxes(0, 1)
    gram = block[:, whole:] @ block[:, whole:].T
    gram[:-1] += (pieces[:, :-1] @ pieces.swapaxes(1, 2)).sum(axis=0)
    gram[-1, -1] += block[-1, :whole] @ block[-1, :whole]
    return np.triu(gram) + np.triu(gram, 1).T
