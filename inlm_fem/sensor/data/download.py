"""Download one file of a known checksum, whole or not at all."""

import hashlib
import http.client
import os
import shutil
import tempfile
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

_CHUNK = 2**20
_TIMEOUT_SECONDS = 60


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "inlm_fem"


def has_checksum(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256.lower()


def download(url: str, path: Path, sha256: str) -> None:
    from tqdm import tqdm

    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    # A file with no name: not even kill -9 leaves a part of the download behind.
    with (
        tempfile.TemporaryFile(dir=path.parent) as received,
        tqdm(unit="B", unit_scale=True, leave=False, disable=None) as bar,
    ):
        for chunk, total in _chunks(url):
            digest.update(chunk)
            received.write(chunk)
            bar.total = total
            bar.update(len(chunk))
        if digest.hexdigest() != sha256.lower():
            raise InputError(
                f"{url}: the {received.tell():,} bytes received have SHA-256 {digest.hexdigest()}, "
                f"not {sha256}. Nothing was kept. Try again; if the publisher has repacked the "
                "file, give its new checksum with --sha256"
            )
        _publish(received, path)


def _chunks(url: str) -> Iterator[tuple[bytes, int | None]]:
    """Each with the announced size of the whole."""
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            announced = response.headers.get("Content-Length", "")
            total, count = int(announced) if announced.isdigit() else None, 0
            while chunk := response.read(_CHUNK):
                count += len(chunk)
                yield chunk, total
            if total is not None and count < total:
                raise ConnectionError(f"the connection broke after {count:,} of {total:,} bytes")
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if type(error) is urllib.error.URLError else error
        raise InputError(
            f"{url}: cannot be downloaded ({cause}). Nothing was kept. Try again, or give a "
            "mirror with --url"
        ) from None


def _publish(received: BinaryIO, path: Path) -> None:
    received.seek(0)
    with atomic_write(path) as file:
        shutil.copyfileobj(received, file, _CHUNK)
