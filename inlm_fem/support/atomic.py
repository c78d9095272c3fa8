"""Files that are either whole or as they were."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, sync: bool = True) -> Iterator[BinaryIO]:
    """Write beside `path` and rename at the end, so a kill or a full disk leaves the old file.

    `sync` also guards against a power cut, at the price of waiting for the disk.
    """
    target = Path(path)
    # A fixed name: what a killed run left is reused by the next write instead of piling up.
    partial = target.with_name(f".{target.name}.partial.tmp")
    try:
        with partial.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
