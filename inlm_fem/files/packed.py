"""Compressed files, unpacked up to a stated limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO, NamedTuple

from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

GB = 2**30
MAX_UNPACKED = 4 * GB
ZIP_MAGIC = b"PK\x03\x04"
_BLOCK = 2**22
_KEPT_UNSEEN = 2**28
"""Bytes. More is kept only once the whole is known to be within the limit."""


class _Packing(NamedTuple):
    magic: bytes | tuple[bytes, ...]
    open: Callable[[IO[bytes]], io.BufferedIOBase | IO[bytes]]
    limit: int


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if len(names) != 1:
        listed = ", ".join(map(quoted, names[:5]))
        raise InputError(f"holds {len(names)} files ({listed}). Unpack the one that is meant")
    return archive.open(names[0])


# bzip2 and xz unpack several times more slowly, and a refusal should take seconds.
_PACKINGS = (
    _Packing(b"\x1f\x8b", gzip.open, MAX_UNPACKED),
    _Packing(ZIP_MAGIC, _only_member, MAX_UNPACKED),
    _Packing(tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open, GB),
    _Packing(b"\xfd7zXZ", lzma.open, GB),
)


def unpack(content: bytes, name: str, limit: int = MAX_UNPACKED) -> bytes:
    """What a gzip, bzip2, xz or zip file holds; any other content as it is.

    `name` stands in the messages. `limit`, in bytes, may lower that of the format.
    """
    packing = next((packing for packing in _PACKINGS if content.startswith(packing.magic)), None)
    if packing is None:
        return content
    try:
        with packing.open(io.BytesIO(content)) as file:
            return _read_up_to(file, min(limit, packing.limit))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: unpacks to more than fits into memory") from None
    except Exception as error:  # Each format has exceptions of its own.
        raise InputError(
            f"{name}: cannot be unpacked; it may be damaged or cut off ({error})"
        ) from None


def too_large(limit: int) -> str:
    most = f"{limit / GB:g} GB" if limit >= GB else f"{limit / 2**20:g} MB"
    return f"unpacks to more than {most}. Unpack or split it first"


def zip_members(content: bytes) -> dict[str, int]:
    """The unpacked size of each file in a zip; none for other content, or a damaged zip."""
    if not content.startswith(ZIP_MAGIC):
        return {}
    try:
        return {
            info.filename: info.file_size for info in zipfile.ZipFile(io.BytesIO(content)).filelist
        }
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return {}


def _read_up_to(file: io.BufferedIOBase | IO[bytes], limit: int) -> bytes:
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        size += len(block)
        if size > limit:
            raise InputError(too_large(limit))
        if size <= _KEPT_UNSEEN:
            blocks.append(block)
    if size <= _KEPT_UNSEEN:
        return b"".join(blocks)
    blocks.clear()
    file.seek(0)
    return file.read(size)
