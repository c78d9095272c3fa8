"""Scaled blocks of rows that fit the processor's cache. Every pass over the data uses them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array

Columns = Sequence[Array]  # the inputs, then the target

_BLOCK_NUMBERS = 2**17
# Fewer rows would spend a wide network's time on adding up Gram matrices.
_FEWEST_ROWS = 1024
_NARROW, _SHORT = 30, 1024


@dataclass(frozen=True)
class Scaling:
    """The network sees (reading - offset) / scale. The last entries are the target's."""

    offset: Array
    scale: Array

    def apply(self, readings: Array) -> Array:
        return (readings - self.offset) / self.scale

    def target_units(self, outputs: Array) -> Array:
        return self.offset[-1] + self.scale[-1] * outputs


def block_rows(width: int, numbers: int = _BLOCK_NUMBERS) -> int:
    """The rows in a block of a pass that holds `width` numbers for each."""
    return max(numbers // width, _FEWEST_ROWS)


def gram_of(block: Array) -> Array:
    """block @ block.T. For few columns, BLAS is twice as quick on short, unsymmetric products."""
    if len(block) > _NARROW:
        return block @ block.T
    whole = block.shape[1] // _SHORT * _SHORT
    pieces = block[:, :whole].reshape(len(block), -1, _SHORT).swapaxes(0, 1)
    gram = block[:, whole:] @ block[:, whole:].T
    gram[:-1] += (pieces[:, :-1] @ pieces.swapaxes(1, 2)).sum(axis=0)
    gram[-1, -1] += block[-1, :whole] @ block[-1, :whole]
    return np.triu(gram) + np.triu(gram, 1).T


def blocks(
    columns: Columns, scaling: Scaling, width: int = 0, numbers: int = _BLOCK_NUMBERS
) -> Iterator[tuple[slice, Array]]:
    """Which rows, and the array [z; 1; y] of them. The next block overwrites the array.

    With no target among the columns, y is 1.
    """
    count, inputs = len(columns[0]), len(scaling.scale) - 1
    size = block_rows(max(width, inputs + 2), numbers)
    buffer = np.ones((inputs + 2, min(size, count)))
    places = [*range(inputs), inputs + 1]
    for start in range(0, count, size):
        rows = slice(start, min(start + size, count))
        block = buffer[:, : rows.stop - start]
        for place, column, offset, scale in zip(
            places, columns, scaling.offset, scaling.scale, strict=False
        ):
            np.subtract(column[rows], offset, out=block[place])
            if scale != 1:
                block[place] *= 1 / scale
        yield rows, block
