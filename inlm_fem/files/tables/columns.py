"""A column's cells, in a list or, for a large file, in Arrow's memory.

Only these few operations know the difference, so the same rules hold at any size.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, overload

import numpy as np

if TYPE_CHECKING:
    from pyarrow import ChunkedArray

Column = Sequence[str] | np.ndarray
"""Cells as text, or an array of floats where the file's format stores numbers."""

BLANK = r"^\s*$"

_SAMPLE = 100
_PLAIN = r"^-?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?$"


class ArrowCells(Sequence[str]):
    def __init__(self, array: "ChunkedArray") -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        return self.array[index].as_py()

    def __iter__(self) -> Iterator[str]:
        return (cell for chunk in self.array.chunks for cell in chunk.to_pylist())


def sample(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: max(1, len(cells) // _SAMPLE)]


def select(cells: Sequence[str], mask: np.ndarray) -> Sequence[str]:
    if isinstance(cells, ArrowCells):
        return ArrowCells(cells.array.filter(mask))
    return [cell for cell, chosen in zip(cells, mask.tolist(), strict=True) if chosen]


def search(cells: Sequence[str], pattern: str) -> np.ndarray:
    """Which cells hold the pattern, in any letter case. It must suit both `re` and RE2."""
    if isinstance(cells, ArrowCells):
        from pyarrow import compute

        return compute.match_substring_regex(cells.array, pattern, ignore_case=True).to_numpy()
    found = re.compile(pattern, re.IGNORECASE).search
    return np.array([found(cell) is not None for cell in cells], dtype=bool)


def holds(cells: Sequence[str], character: str) -> bool:
    if isinstance(cells, ArrowCells):
        texts = (chunk.buffers()[2] for chunk in cells.array.chunks)
        return any(character.encode() in bytes(text) for text in texts if text)
    return character in "".join(cells)


def distinct(cells: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """The different cells in the order in which they first stand, and which one each cell is."""
    if isinstance(cells, ArrowCells) and len(cells):
        encoded = cells.array.dictionary_encode().combine_chunks()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    places: dict[str, int] = {}
    which = [places.setdefault(cell, len(places)) for cell in cells]
    return list(places), np.array(which, dtype=np.intp)


def plain_numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    """Quickly, the cells that any program reads as numbers. The others are not finite."""
    if isinstance(cells, ArrowCells):
        return _arrow_numbers(cells.array, mark)
    return np.array([_float(cell.replace(mark, ".")) for cell in cells], dtype=float)


def _float(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _arrow_numbers(array: "ChunkedArray", mark: str) -> np.ndarray:
    import pyarrow as pa
    from pyarrow import compute

    if mark != ".":
        array = compute.replace_substring(array, mark, ".")
    with suppress(pa.ArrowInvalid):
        return np.concatenate([[], *array.cast(pa.float64()).chunks])
    array = compute.ascii_trim_whitespace(array)
    plain = compute.if_else(compute.match_substring_regex(array, _PLAIN), array, "nan")
    return np.concatenate([[], *plain.cast(pa.float64()).chunks])
