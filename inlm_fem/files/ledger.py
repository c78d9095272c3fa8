"""The hidden file that says which run a folder holds, and which files that run wrote.

It has one JSON value a line: a header, then a name for each file, appended before that file is
written. A run that is killed at any moment has therefore listed all it left behind. The ledger is
also the folder's lock, which the system releases when the process ends, however it ends.
"""

import errno
import json
import os
import sys
from pathlib import Path, PurePosixPath
from typing import Any

from inlm_fem.files.json_files import FORMAT
from inlm_fem.support.errors import InputError

NAME = ".inlm-run"


class Ledger:
    """A folder's ledger, locked from construction until `close`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self._file = open(self.path, "a+b", buffering=0)  # noqa: SIM115
        try:
            self._lock()
            self._file.seek(0)
            self.header, self.files = _parse(self._file.read(), folder)
        except BaseException:
            self._file.close()
            raise

    def restart(self, header: dict[str, Any]) -> None:
        """Forget the listed files, and record a new run."""
        self._file.truncate(0)
        self.header, self.files = header, set()
        self._append({"format": FORMAT, **header})

    def add(self, name: str) -> None:
        if name not in self.files:
            self._append(name)
            self.files.add(name)

    def close(self, *, remove: bool = False) -> None:
        if sys.platform == "win32":  # Windows removes no open file.
            self._file.close()
        if remove:
            self.path.unlink(missing_ok=True)
        self._file.close()

    def _append(self, value: Any) -> None:
        # The line break comes first, to end a line that a full disk cut short.
        line = b"\n" + json.dumps(value).encode()
        while line:
            line = line[self._file.write(line) :]

    def _lock(self) -> None:
        descriptor = self._file.fileno()
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(2**30)  # Far past the end, so that others can read the header.
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file between our opening and locking it.
            held = os.path.samestat(os.fstat(descriptor), self.path.stat())
        except OSError as error:
            # Some network file systems have no locks, which is no reason to refuse the run.
            held = error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
        if not held:
            raise InputError(
                f"{self.path.parent}: another run is writing to this folder right now. "
                "Wait for it, or choose another folder with --out"
            )


def read_header(folder: Path) -> dict[str, Any]:
    """What a folder's ledger says of its run, without locking it. Empty if there is none."""
    try:
        return _parse((folder / NAME).read_bytes(), folder)[0]
    except (OSError, InputError):
        return {}


def _parse(content: bytes, folder: Path) -> tuple[dict[str, Any], set[str]]:
    header: dict[str, Any] = {}
    files = set()
    for line in content.splitlines():
        try:
            value = json.loads(line)
        except (ValueError, RecursionError):
            continue
        if isinstance(value, dict):
            header = value
        elif isinstance(value, str) and _stays_inside(value):
            files.add(value)
    if header.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{folder}: holds a run of a newer release. Upgrade inlm_fem to open it")
    return header, files


def _stays_inside(name: str) -> bool:
    """Listed files get removed, and a folder may come from anybody."""
    path = PurePosixPath(name)
    return bool(path.parts) and not (
        path.is_absolute() or ".." in path.parts or set(name) & {*"\\:\0"}
    )
