"""Tables that pandas holds or reads: DataFrames and Parquet."""

import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inlm_fem.files.tables.body import Body
from inlm_fem.files.tables.columns import Column
from inlm_fem.support.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame, Series

MAX_CELLS = 500_000_000
"""Of a Parquet file: 4 GB of numbers, which may be packed into a few kilobytes."""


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


def read_parquet(content: bytes) -> Body:
    import pandas
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(io.BytesIO(content))
        if shape.num_rows * shape.num_columns > MAX_CELLS:
            raise InputError(f"has more than {MAX_CELLS:,} cells, the limit. Split it")
        frame = pandas.read_parquet(io.BytesIO(content))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Arrow's exceptions share no base but this.
        raise InputError(f"cannot be read as a Parquet file ({error})") from None
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(name).strip() for name in frame.columns]
    return Body(header, frame_columns(frame), np.arange(1, len(frame) + 1))
