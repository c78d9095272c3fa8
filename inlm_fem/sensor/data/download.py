"""Download one zip file of a known checksum, whole or not at all."""

import hashlib
import http.client
import io
import os
import shutil
import ssl
import tempfile
import time
import urllib.error
import urllib.request
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from inlm_fem.report.progress import note
from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

MAX_BYTES = 2**31
"""Room for the paper's data even if they are repacked without compression."""
_CHUNK = 2**20
_PAUSE_SECONDS = (1, 3, 9)
_BUSY_CODES = (408, 429, 500, 502, 503, 504)
_PASSING_ERRORS = (ConnectionError, TimeoutError, http.client.IncompleteRead, ssl.SSLEOFError)
_TIMEOUT_SECONDS = 60


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "inlm_fem"


def has_checksum(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256.lower()


def download(url: str, path: Path, sha256: str) -> None:
    """A broken connection or a busy server is tried again, after each of a few pauses."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for pause in (*_PAUSE_SECONDS, None):
        # A file with no name: not even kill -9 leaves a part of the download behind.
        with tempfile.TemporaryFile(dir=path.parent) as received:
            try:
                _receive(url, received)
            except _Failure as failure:
                if pause is None or not failure.may_pass:
                    raise InputError(
                        f"{url}: cannot be downloaded ({failure}). Nothing was kept. Try again "
                        "later, or give a mirror with --url"
                    ) from None
                note(f"note: the download failed ({failure}); trying again in {pause:g} s.")
                time.sleep(pause)
            else:
                _check(url, received, sha256)
                _publish(received, path)
                return


class _Failure(Exception):
    def __init__(self, cause: object, may_pass: bool) -> None:
        super().__init__(cause)
        self.may_pass = may_pass


def _receive(url: str, received: BinaryIO) -> None:
    from tqdm import tqdm

    with tqdm(unit="B", unit_scale=True, leave=False, disable=None) as bar:
        for chunk, total in _chunks(url):
            if max(total or 0, received.tell() + len(chunk)) > MAX_BYTES:
                raise _Failure(f"it is larger than the limit of {MAX_BYTES:,} bytes", False)
            received.write(chunk)
            bar.total = total
            bar.update(len(chunk))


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
    except urllib.error.HTTPError as error:
        raise _Failure(error, error.code in _BUSY_CODES) from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        raise _Failure(cause, isinstance(cause, _PASSING_ERRORS)) from None


def _check(url: str, received: BinaryIO, sha256: str) -> None:
    size = received.tell()
    received.seek(0)
    digest = hashlib.file_digest(cast(io.BufferedReader, received), "sha256").hexdigest()
    if digest == sha256.lower():
        return
    if not zipfile.is_zipfile(received):
        raise InputError(
            f"{url}: the {size:,} bytes received are no zip file. They may be the login page of a "
            "network or proxy: open the address in a browser. Nothing was kept"
        )
    raise InputError(
        f"{url}: the {size:,} bytes received have SHA-256 {digest}, not {sha256}. Nothing was "
        "kept. Try again; if the publisher has repacked the file, give its new checksum with "
        "--sha256"
    )


def _publish(received: BinaryIO, path: Path) -> None:
    received.seek(0)
    with atomic_write(path) as file:
        shutil.copyfileobj(received, file, _CHUNK)
