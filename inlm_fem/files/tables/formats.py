"""Tables that are not plain text: compressed files, Excel workbooks and Parquet."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from inlm_fem.files.tables.body import Body, Column, gather
from inlm_fem.files.tables.layout import filled_width, find_layout
from inlm_fem.files.tables.numbers import reads_either_way
from inlm_fem.files.tables.rows import Row, is_marked
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

if TYPE_CHECKING:
    from pandas import DataFrame, Series

MAX_UNPACKED = 4 * 2**30
_ZIP = b"PK\x03\x04"
_SAVE_AS = "Save it as .xlsx or .csv"


def unpack(content: bytes) -> bytes:
    """What a gzip, bzip2, xz or zip file holds; any other content as it is."""
    openers: dict[bytes | tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
        b"\x1f\x8b": gzip.open,
        tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
        b"\xfd7zXZ": lzma.open,
        _ZIP: _only_member,
    }
    opener = next((opener for magic, opener in openers.items() if content.startswith(magic)), None)
    if opener is None or _is_workbook(content):
        return content
    unpacked = io.BytesIO()
    try:
        with opener(io.BytesIO(content)) as file:
            while (block := file.read(1 << 24)) and unpacked.tell() <= MAX_UNPACKED:
                unpacked.write(block)
    except InputError:
        raise
    except Exception as error:  # Each format has exceptions of its own.
        raise InputError(f"cannot be unpacked; it may be damaged or cut off ({error})") from None
    if unpacked.tell() > MAX_UNPACKED:
        raise InputError(f"unpacks to more than {MAX_UNPACKED >> 30} GB. Unpack or split it first")
    return unpacked.getvalue()


def read_binary(content: bytes) -> Body | None:
    """The table in a workbook or a Parquet file; None for any other content."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"is an old (.xls) or password-protected Excel file. {_SAVE_AS}")
    if _is_workbook(content):
        return _read_workbook(content)
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return _read_parquet(content)
    return None


def frame_columns(frame: "DataFrame") -> list[Column]:
    return [
        series.to_numpy(float, na_value=np.nan) if series.dtype.kind in "iuf" else _Texts(series)
        for _, series in frame.items()
    ]


class _Texts(Sequence[str]):
    """A column's cells as text, made on demand: millions of unused dates then cost nothing."""

    def __init__(self, series: "Series") -> None:
        self._series = series

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(_Texts(self._series.iloc[index]))
        return self[index : index + 1][0]

    def __iter__(self) -> Iterator[str]:
        pairs = zip(self._series.tolist(), self._series.isna().tolist(), strict=True)
        return ("" if gap else str(value) for value, gap in pairs)


def _is_workbook(content: bytes) -> bool:
    try:
        return content.startswith(_ZIP) and (
            "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
        )
    except (zipfile.BadZipFile, NotImplementedError, ValueError):  # `unpack` will say so.
        return False


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError(f"is an OpenDocument (.ods) or binary (.xlsb) workbook. {_SAVE_AS}")
    if len(names) != 1:
        listed = ", ".join(map(quoted, names[:5]))
        raise InputError(f"holds {len(names)} files ({listed}). Unpack the one that is meant")
    return archive.open(names[0])


def _read_workbook(content: bytes) -> Body:
    """Of several sheets, the one with most cells: the others are usually notes or summaries."""
    import openpyxl  # Not through pandas, which turns #DIV/0! into a missing reading.

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _sheet_rows(sheet) for sheet in shown}
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"cannot be read as an Excel workbook ({error})") from None
    bodies = {}
    for name, rows in sheets.items():
        with suppress(InputError):
            bodies[name] = gather(rows, find_layout(rows, ""))
    if not bodies:
        raise InputError("has no sheet with rows of numbers")
    name = max(bodies, key=lambda name: len(bodies[name].lines) * len(bodies[name].columns))
    if len(bodies) > 1:
        bodies[name].notes.append(f"of its sheets, only the largest, {quoted(name)}, is read.")
    return bodies[name]


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    texts = (list(map(_cell_text, values)) for values in sheet.iter_rows(values_only=True))
    filled = [(line, cells) for line, cells in enumerate(texts, 1) if "".join(cells).strip()]
    width = max((filled_width(cells) for _, cells in filled), default=0)
    return [
        Row(line, (cells + [""] * width)[:width], is_marked(cells[0])) for line, cells in filled
    ]


def _cell_text(value: object) -> str:
    text = "" if value is None else str(value)
    # A further digit tells a stored 1.234 from a typed one, whose point may separate thousands.
    return text + "0" if isinstance(value, float) and reads_either_way(text) else text


def _read_parquet(content: bytes) -> Body:
    import pandas

    try:
        frame = pandas.read_parquet(io.BytesIO(content))
    except Exception as error:  # Arrow's exceptions share no base but this.
        raise InputError(f"cannot be read as a Parquet file ({error})") from None
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(name).strip() for name in frame.columns]
    return Body(header, frame_columns(frame), np.arange(1, len(frame) + 1))
