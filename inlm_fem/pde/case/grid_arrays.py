"""Values on the finite-difference grid, as a NumPy file or a matrix in plain text."""

import re
from pathlib import Path

import numpy as np

from inlm_fem.files.text import read_text
from inlm_fem.support.errors import InputError

_TEXT_SUFFIXES = ("", ".txt", ".csv", ".tsv", ".dat", ".asc")
_TABLE_WIDTHS = range(2, 7)


def is_array_file(path: Path, n: int) -> bool:
    """A text matrix is told from a table by its lack of a column x, and by its width."""
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        return path.suffix.lower() == ".npy"
    rows = [row for _, row in _rows(path)[:50]]
    if not rows or any(re.search(r"(?i)\bx\b", row) for row in rows):
        return False
    width = len(_cells(rows[-1]))
    return width == n or width not in _TABLE_WIDTHS


def read_grid_array(path: Path, n: int, count: int = 1) -> np.ndarray:
    """`count` fields as (count, n * n). A row of the file runs along x; the first has least y."""
    array = _read_npy(path) if path.suffix.lower() == ".npy" else _read_text_matrix(path)
    shapes = {(count, n, n), (count * n, n), (count, n * n), (count * n * n,), (count * n * n, 1)}
    if array.shape not in shapes:
        found = " x ".join(map(str, array.shape)) or "one number"
        each = f" for each of the {count} experiments" if count > 1 else ""
        raise InputError(f"{path}: the array is {found}, but grid = {n} needs {n} x {n}{each}")
    if np.isinf(array).any():
        index = np.argwhere(np.isinf(array))[0].tolist()
        raise InputError(f"{path}: the entry {index} is infinite. Write NaN for a missing one")
    return array.reshape(count, n * n)


def _read_npy(path: Path) -> np.ndarray:
    try:
        # Mapped, so that a damaged header cannot ask for more memory than the file holds.
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: not a NumPy array of numbers ({error})") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: holds {array.dtype} values, not real numbers")
    return np.array(array, dtype=float)


def _rows(path: Path) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, read_text(path).splitlines()), start=1)
    return [(number, line) for number, line in lines if line.strip(",;") and line[0] not in "#%"]


def _read_text_matrix(path: Path) -> np.ndarray:
    matrix: list[np.ndarray] = []
    for number, line in _rows(path):
        try:
            matrix.append(np.array([cell.strip(' "') or "nan" for cell in _cells(line)], float))
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {error}. A matrix holds numbers alone, "
                "and a table needs the header x, y, value"
            ) from None
        if len(matrix[-1]) != len(matrix[0]):
            raise InputError(
                f"{path}, line {number}: has {len(matrix[-1])} numbers, "
                f"and the first row has {len(matrix[0])}"
            )
    return np.array(matrix)


def _cells(line: str) -> list[str]:
    """Beside any other separator, a comma is a decimal one."""
    for separator in ";\t":
        if separator in line:
            return line.replace(",", ".").split(separator)
    if re.search(r"[^,\s]\s+[^,\s]", line):
        return line.replace(",", ".").split()
    return line.split(",")
