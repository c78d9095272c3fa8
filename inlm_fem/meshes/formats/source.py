"""A mesh file, unpacked, and in UTF-8 if an editor saved it otherwise."""

import codecs
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from inlm_fem.files.packed import GB, unpack
from inlm_fem.files.text import decode, read_bytes, wide_encoding

MAX_UNPACKED = GB
# Parsing a gigabyte takes minutes, which a small file should not be able to ask for.
_LIKELY_RATIO, _ALWAYS_UNPACKED_MB = 100, 64
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        stored = read_bytes(path)
        plausible = max(_LIKELY_RATIO * len(stored) // 2**20, _ALWAYS_UNPACKED_MB) * 2**20
        self.content = unpack(stored, str(path), min(plausible, MAX_UNPACKED))
        if self.content.startswith(codecs.BOM_UTF8) or _is_wide_text(self.content):
            # An XML declaration would name the old encoding.
            self.content = re.sub(r"\A<\?xml[^>]*>\s*", "", self.text()).encode()
        self._is_as_stored = self.content is stored

    @property
    def suffix(self) -> str:
        return unpacked_name(self.path).suffix.lower()

    def text(self) -> str:
        return decode(self.content, str(self.path))

    def beside(self, suffix: str) -> "Source | None":
        """The file of the same name with another suffix, packed or not."""
        plain = unpacked_name(self.path).with_suffix(suffix)
        paths = (Path(f"{plain}{packed}") for packed in ("", *_PACKED_SUFFIXES))
        return next((Source(path) for path in paths if path.is_file()), None)

    @contextmanager
    def as_file(self, suffix: str, content: bytes | None = None) -> Iterator[Path]:
        """For libraries that want a path, and go by its suffix. `content` replaces the file's."""
        if content is None and self._is_as_stored and self.path.suffix == suffix:
            yield self.path
            return
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            copy = Path(folder, unpacked_name(self.path).stem + suffix)
            copy.write_bytes(self.content if content is None else content)
            yield copy


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path


def _is_wide_text(content: bytes) -> bool:
    """Binary numbers have zero bytes in the same places, but do not start as readable text."""
    encoding = wide_encoding(content[:64])
    start = content[:64].decode(encoding, errors="replace") if encoding else "\0"
    return "\ufffd" not in start[:-1] and "".join(start.split()).isprintable()
