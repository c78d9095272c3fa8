"""Scaled blocks of rows that fit the processor's cache. Every pass over the data uses them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array

Columns = Sequence[Array]  # the inputs, then the target

_BLOCK_NUMBERS = 2**17
# Fewer rows would spend a wide network's time on adding up Gram matrices.
_FEWEST_ROWS = 1024


@dataclass(frozen=True)
class Scaling:
    """The network sees (reading - offset) / scale. The last entries are the target's."""

    offset: Array
    scale: Array

    def apply(self, readings: Array) -> Array:
        return (readings - self.offset) / self.scale

    def target_units(self, outputs: Array) -> Array:
        return self.offset[-1] + self.scale[-1] * outputs


def blocks(
    columns: Columns, scaling: Scaling, width: int = 0, numbers: int = _BLOCK_NUMBERS
) -> Iterator[tuple[slice, Array]]:
    """Which rows, and the array [z; 1; y] of them. The next block overwrites the array.

    With no target among the columns, y is 1. A block takes about `numbers` numbers, in a pass
    that holds `width` of them for each row.
    """
    count, inputs = len(columns[0]), len(scaling.scale) - 1
    size = max(numbers // max(width, inputs + 2), _FEWEST_ROWS)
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
