"""The $Sections of a Gmsh file, and their numbers in text or in binary."""

import re
from collections.abc import Iterator

import numpy as np

from inlm_fem.meshes.formats.numbers import CUT_SHORT, parse_numbers, runs, whole
from inlm_fem.meshes.formats.raw import MeshError

_SECTION_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r)")


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION_START.search(content, position):
        name = start[1].decode()
        end = content.find((b"$END" if name in ("NOD", "ELM") else b"$End") + start[1], start.end())
        if end < 0:
            raise MeshError(f"it is cut short: ${name} has no $End{name}")
        yield name, content[start.end() : end]
        position = end + 1
    if b"$" in content[position:]:
        raise MeshError(CUT_SHORT)


class Numbers:
    """Reads a section from front to back. Kinds: "i" an int, "s" a size_t, "d" a double."""

    def __init__(self, body: bytes, binary_types: dict[str, str] | None, all_whole: bool) -> None:
        self._types = binary_types
        self._rest = (
            np.frombuffer(body, dtype=np.uint8)
            if binary_types
            else parse_numbers(body, np.int64 if all_whole else float)
        )

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def take(self, kind: str, count: int) -> np.ndarray:
        if self._types:
            dtype = np.dtype(self._types[kind])
            values = self._advance(count * dtype.itemsize).view(dtype)
        else:
            values = self._advance(count)
        return values.astype(float, copy=False) if kind == "d" else whole(values)

    def labelled_rows(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Records of an int and `width` doubles."""
        if not self._types:
            rows = self._advance(count * (1 + width)).reshape(count, 1 + width)
            return whole(rows[:, 0]), rows[:, 1:]
        dtype = np.dtype([("label", self._types["i"]), ("values", self._types["d"], (width,))])
        records = self._advance(count * dtype.itemsize).view(dtype)
        return whole(records["label"]), records["values"].astype(float)

    def parametric_nodes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Records of a label, a point, its entity's dimension and tag, and u or u, v on that."""
        # Sizes in units of `_rest`: bytes, or numbers.
        whole_size, real_size = (4, 8) if self._types else (1, 1)
        head = whole_size + 3 * real_size
        dimension = slice(head, head + whole_size)

        def width(record: np.ndarray) -> int:
            return head + 2 * whole_size + int(record[dimension].max()) % 3 * real_size

        records = self._rest[: -1 if self._types else None]
        self._rest = np.concatenate([r[:, :head].ravel() for r in runs(records, dimension, width)])
        rows = self.labelled_rows(count, 3)
        self.finish()
        return rows

    def remaining_ints(self) -> np.ndarray:
        return self.take("i", len(self._rest) // (4 if self._types else 1))

    def finish(self) -> None:
        """Only a line break may be left."""
        if len(self._rest) > (2 if self._types else 0):
            raise MeshError("a section holds more than its counts say")

    def _advance(self, length: int) -> np.ndarray:
        if not 0 <= length <= len(self._rest):
            raise MeshError(CUT_SHORT)
        taken, self._rest = self._rest[:length], self._rest[length:]
        return taken
