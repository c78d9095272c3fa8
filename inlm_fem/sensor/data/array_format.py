"""The text format of the paper's data (UCI 322), plain or in its zip.

A header of four comma-separated names stands over 19 columns of numbers padded with spaces: the
time, two concentrations and 16 sensors.
"""

import codecs
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Self

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.files.packed import MAX_UNPACKED, too_large
from inlm_fem.files.text import decode, wide_encoding
from inlm_fem.sensor.data.simulator import COLUMNS, SENSORS
from inlm_fem.sensor.rows import Part, Reader
from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

HEADER = "Time (seconds), CO conc (ppm), Ethylene conc (ppm), sensor readings (16 channels) \n"
PAPER_MEMBER = "ethylene_CO.txt"

_HEADER_PATTERN = re.compile(
    r"^time[^,\n]*, *(\w+) conc[^,\n]*, *(\w+) conc[^,\n]*, *sensor readings.*$", re.I | re.M
)
_PIECE_BYTES = 2**23
_HEAD_BYTES = 4096
_LONGEST_LINE = 2**20
_LINE_END = re.compile(rb"\r\n|\r|\n")
_SPACE, _TAB = ord(" "), ord("\t")


def write_array_file(path: Path, chunks: Iterable[Array]) -> None:
    row = " ".join(["%-7.2f"] * len(COLUMNS)) + "\n"
    with atomic_write(path) as file:
        file.write(HEADER.encode())
        for chunk in chunks:
            file.write((row * len(chunk) % tuple(chunk.ravel().tolist())).encode())


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    member: str | None  # of a zip
    columns: list[str]
    start: int  # the byte after the header
    size: int
    wide: bool  # UTF-16 or UTF-32, which is read as a whole

    @classmethod
    def detect(cls, path: Path) -> Self | None:
        """None if there is no such file, or it has another format."""
        for member in _members(path):
            with _open(path, member, wide=False) as file:
                head = file.read(_HEAD_BYTES)
            if encoding := wide_encoding(head):
                head = head.decode(encoding, "ignore").encode()
            start = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
            # Latin-1 keeps one character to a byte, so the match's end is a place in the file.
            if found := _HEADER_PATTERN.search(head[start:].decode("latin-1").replace("\r", "\n")):
                columns = ["time", *found.groups(), *SENSORS]
                start += found.end()
                return cls(path, member, columns, start, path.stat().st_size, bool(encoding))
        return None

    @property
    def name(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    @property
    def seekable(self) -> bool:
        return not (self.member or self.wide)

    def readers(self, names: Sequence[str], missing: Sequence[float] = ()) -> Iterator[Reader]:
        """One for each stretch of the file. They can run at once, and in other processes."""
        places = [self.columns.index(name) for name in names]
        if self.seekable:
            for offset in range(self.start, self.size, _PIECE_BYTES):
                yield partial(self._read_piece, offset, places, missing)
            return
        with self._open() as file:
            file.seek(self.start)
            while text := file.read(_PIECE_BYTES):
                offset = file.tell() - len(text)
                yield partial(
                    self._parse, text + _rest_of_line(file, self.name), offset, places, missing
                )

    def lines(self) -> Array:
        """The line number of each row."""
        with self._open() as file:
            first = len(_LINE_END.findall(file.read(self.start))) + 1
            lines = enumerate(io.TextIOWrapper(file, "latin-1"), first)
            return np.fromiter((number for number, line in lines if _fields(line)), dtype=int)

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        return _open(self.path, self.member, self.wide)

    def _read_piece(self, offset: int, places: list[int], missing: Sequence[float]) -> Part:
        """The lines that begin after a line end in [offset, offset + _PIECE_BYTES)."""
        with self._open() as file:
            file.seek(offset)
            offset, end = offset + len(_rest_of_line(file, self.name)), offset + _PIECE_BYTES
            text = (
                file.read(max(end - offset, 0)) + _rest_of_line(file, self.name)
                if offset <= end
                else b""
            )
        return self._parse(text, offset, places, missing)

    def _parse(self, text: bytes, offset: int, places: list[int], missing: Sequence[float]) -> Part:
        columns = _parse_regular(text, places)
        if columns is None:
            columns = list(self._parse_line_by_line(text, offset).T[places])
        for column in columns if missing else ():
            column[np.isin(column, missing)] = np.nan
        return Part(columns)

    def _parse_line_by_line(self, text: bytes, offset: int) -> Array:
        rows = []
        for line in re.finditer(rb"[^\r\n]+", text):
            try:
                if fields := _fields(line[0].decode("latin-1")):
                    rows.append(_numbers(fields))
            except ValueError as error:
                with self._open() as file:
                    number = len(_LINE_END.findall(file.read(offset + line.start()))) + 1
                raise InputError(f"{self.name}, line {number}: {error}") from None
        return np.reshape(rows, (-1, len(COLUMNS)))


def _parse_regular(text: bytes, places: list[int]) -> list[Array] | None:
    """By Arrow's CSV parser, which needs one separator between fields but ignores padding."""
    import pyarrow as pa
    from pyarrow import csv

    codes = np.frombuffer(text, np.uint8).copy()
    before_a_number = (codes[:-1] == _SPACE) & (codes[1:] > _SPACE)
    codes[:-1] -= before_a_number.view(np.uint8) * np.uint8(_SPACE - _TAB)
    # The first column is always converted, so that an indented line cannot shift the others.
    wanted = dict.fromkeys([COLUMNS[place] for place in (0, *places)], pa.float64())
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(codes)),
            csv.ReadOptions(column_names=COLUMNS, use_threads=False),
            csv.ParseOptions(delimiter="\t", quote_char=False),
            csv.ConvertOptions(column_types=wanted, include_columns=list(wanted), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    # One large array, which the system can back with huge pages.
    columns = np.empty((len(places), len(table)))
    for column, place in zip(columns, places, strict=True):
        np.concatenate([[], *table[COLUMNS[place]].chunks], out=column)
    return list(columns)


def _fields(line: str) -> list[str]:
    """Nothing for an empty line, a comment, or the header of a file that was appended."""
    return [] if line.lstrip().startswith("#") or _HEADER_PATTERN.match(line) else line.split()


def _numbers(fields: list[str]) -> list[float]:
    if len(fields) != len(COLUMNS):
        raise ValueError(
            f"has {len(fields)} values, not {len(COLUMNS)} (the time, two concentrations and 16 "
            "sensors). If the file was cut short, remove this line"
        )
    numbers = []
    for field in fields:
        try:
            numbers.append(float(field))
        except ValueError:
            raise ValueError(f"{quoted(field)} is not a number") from None
    return numbers


def _rest_of_line(file: IO[bytes], name: str) -> bytes:
    """Not `readline`, which knows no line that ends in a carriage return alone."""
    rest = bytearray()
    while byte := file.read(1):
        rest += byte
        if byte in b"\r\n":
            break
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{name}: has a line of more than {_LONGEST_LINE:,} bytes")
    return bytes(rest)


def _members(path: Path) -> list[str | None]:
    if not path.is_file():
        return []
    if not zipfile.is_zipfile(path):
        return [None]
    with _damage_reported(path), zipfile.ZipFile(path) as archive:
        sizes = {info.filename: info.file_size for info in archive.filelist}
    texts = [name for name in sizes if name.lower().endswith(".txt")]
    if any(sizes[name] > MAX_UNPACKED for name in texts):
        raise InputError(f"{path}: {too_large(MAX_UNPACKED)}")
    texts.sort(key=lambda name: Path(name).name != PAPER_MEMBER)
    return [*texts]


@contextmanager
def _open(path: Path, member: str | None, wide: bool) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stack.enter_context(_damage_reported(path))
        if member:
            file = stack.enter_context(stack.enter_context(zipfile.ZipFile(path)).open(member))
        else:
            file = stack.enter_context(path.open("rb"))
        yield io.BytesIO(decode(file.read(), str(path)).encode()) if wide else file


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: the zip file is damaged or locked ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
