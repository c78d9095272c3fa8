"""Long runs of numbers in mesh files, read without a Python loop over them."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from inlm_fem.meshes.formats.raw import MeshError

CUT_SHORT = "it is cut short, or a count in it is wrong"
_ALL = slice(None)
_MOST_COLUMNS = 10_000


def parse_numbers(text: str | bytes, dtype: type = float) -> np.ndarray:
    """All numbers in a text, separated by white space."""
    if not text or text.isspace():
        return np.zeros(0, dtype=dtype)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # NumPy before 2.3 only warns of stray text.
            return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        return _parse_word_by_word(text, dtype)


def _parse_word_by_word(text: str | bytes, dtype: type) -> np.ndarray:
    values = []
    for word in (text.decode(errors="replace") if isinstance(text, bytes) else text).split():
        try:
            values.append(float(word.lower().replace("d", "e")))  # Fortran writes 1.5D+02.
        except ValueError:
            raise MeshError(f"it has '{word[:30]}' where a number should be") from None
    numbers = np.array(values)
    return numbers if dtype is float else whole(numbers)


def whole(numbers: np.ndarray) -> np.ndarray:
    if numbers.dtype.kind == "f":
        wrong = numbers[(numbers != np.round(numbers)) | np.isinf(numbers)]
        if len(wrong):
            raise MeshError(f"it has {wrong[0]:g} where a whole number should be")
    return numbers.astype(np.int64, copy=False)


def table(numbers: np.ndarray, rows: int, width: int) -> np.ndarray:
    if len(numbers) != rows * width:
        raise MeshError(CUT_SHORT)
    return numbers.reshape(rows, width)


def word_count(text: str) -> int:
    return len(_word_starts(np.frombuffer(text.encode(), np.uint8)))


def _word_starts(characters: np.ndarray) -> np.ndarray:
    is_blank = np.r_[True, characters <= ord(" ")]
    return np.flatnonzero(is_blank[:-1] & ~is_blank[1:])


class Lines:
    """Lines of numbers, which may differ in length. Empty lines do not count."""

    def __init__(self, text: str, count: int | None = None) -> None:
        characters = np.frombuffer(f"{text}\n".replace("\xa0", " ").encode(), np.uint8)
        ends = _word_starts(characters).searchsorted(np.flatnonzero(characters == ord("\n")))
        widths = np.diff(ends, prepend=0)
        self.widths, self._starts = widths[widths > 0], (ends - widths)[widths > 0]
        self._numbers = parse_numbers(text)
        if len(self._numbers) != widths.sum() or count not in (None, len(self)):
            raise MeshError(CUT_SHORT)

    def __len__(self) -> int:
        return len(self.widths)

    def columns(self, first: int, count: int, rows: slice | np.ndarray = _ALL) -> np.ndarray:
        if not 0 <= count <= _MOST_COLUMNS or (self.widths[rows] < first + count).any():
            raise MeshError("a line in it has too few numbers")
        return self._numbers[self._starts[rows, None] + np.arange(first, first + count)]

    def whole_column(self, index: int, rows: slice | np.ndarray = _ALL) -> np.ndarray:
        return whole(self.columns(index, 1, rows)[:, 0])


def runs(
    numbers: np.ndarray, key_columns: slice, width_of: Callable[[np.ndarray], int]
) -> Iterator[np.ndarray]:
    """Cut records of varying width into tables of consecutive records with the same key.

    `width_of` gets the numbers from the start of a record onwards.
    """
    while len(numbers):
        width = width_of(numbers) if len(numbers) >= key_columns.stop else 0
        if not 0 < width <= len(numbers):
            raise MeshError(CUT_SHORT)
        rows = numbers[: len(numbers) // width * width].reshape(-1, width)
        length = 1
        while length < len(rows):  # Look further and further ahead, to stay linear in time.
            ahead = rows[length : 8 * length, key_columns]
            differs = (ahead != rows[0, key_columns]).any(axis=1)
            if differs.any():
                length += int(differs.argmax())
                break
            length += len(ahead)
        yield rows[:length]
        numbers = numbers[length * width :]
