"""A run's folder: claimed before the solve, and never shared with another run."""

import errno
import json
import platform
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from inlm_fem._version import __version__
from inlm_fem.files.json_files import plain, read_json, write_json
from inlm_fem.files.ledger import Ledger, read_header
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.support.errors import InputError

RESULTS = Path("results")
CHECKPOINT = "checkpoint.npz"
SUMMARY = "summary.json"

# A user's file of such a name is found before the solve, not when it is in the way.
_USUAL_NAMES = (
    *(CHECKPOINT, SUMMARY, "history.csv", "result.vtu", "iterations.pvd", "model.json"),
    *("reconstruction.png", "prediction.png", "convergence.png", "report.html"),
)
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LIBRARIES = ("numpy", "scipy", "skfem", "meshio", "pyamg", "pandas", "dask")


class RunFolder:
    """The folder that one run writes to. Use it in a `with` block, which holds its lock.

    With `out=None` it is a fresh `results/NAME-001`; to resume, the latest such folder with the
    same first input, by preference with the same `settings` too. `inputs` are the files that the
    run reads, which it will neither replace nor remove.
    """

    def __init__(
        self,
        out: str | Path | None,
        name: str = "run",
        *,
        inputs: Iterable[str | Path] = (),
        settings: Any = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> None:
        if resume and overwrite:
            raise InputError("--resume continues a run and --overwrite replaces it: give only one")
        self._out = None if out is None else Path(out).expanduser()
        self._name = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:60] or "run"
        self._inputs = [Path(path).resolve() for path in inputs]
        self._header = {
            "name": self._name,
            "source": str(self._inputs[0]) if self._inputs else None,
            "settings": json.dumps(plain(settings), sort_keys=True),
        }
        self._resume, self._overwrite = resume, overwrite
        self._created: list[Path] = []
        self._written: set[str] = set()
        self.path = self._out or RESULTS
        self.resumed = False

    def __enter__(self) -> Self:
        try:
            self._claim()
        except OSError as error:
            self._remove_created()
            raise InputError(
                f"{self.path}: results cannot be written there ({_cause(error)}). "
                "Choose another folder with --out"
            ) from None
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None and self.resumed and SUMMARY in self._written:
                # Such as the pictures of the broken run, when this one draws none.
                self._remove(self._ledger.files - self._written - {CHECKPOINT})
        finally:
            self._release()
        if isinstance(error, OSError) and error.errno in _NO_SPACE:
            raise InputError(
                f"{self.path}: {_cause(error)}. The files written so far are whole. "
                "Free some space and run again"
                + (" with --resume" if (self.path / CHECKPOINT).exists() else "")
            ) from None

    @property
    def checkpoint(self) -> Path:
        return self.file(CHECKPOINT)

    def file(self, name: str) -> Path:
        """Record `name` (with / for a subfolder) as this run's, and return where to write it."""
        if not self._written and not self.resumed:
            # Only now, so that a run refused for its input has cost no earlier results.
            self._remove(self._ledger.files)
            self._ledger.restart(self._header)
        path = self.path / name
        if name not in self._ledger.files:
            _refuse_if_there(path)
        self._ledger.add(name)
        self._written.add(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write_json(self, name: str, content: Mapping[str, Any] | list[Mapping[str, Any]]) -> None:
        write_json(self.file(name), content)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self.write_json(SUMMARY, {**summary, "versions": versions()})

    def write_history(self, history: Sequence[Mapping[str, Any]]) -> None:
        """A row for each iterate. A value that an iterate lacks is left empty."""
        names = dict.fromkeys(name for row in history for name in row)
        write_csv(self.file("history.csv"), {n: [row.get(n) for row in history] for n in names})

    def _claim(self) -> None:
        existing = self._out or (self._latest() if self._resume else None)
        if existing:
            self.path = existing
            self._make(existing)
        else:
            self._make_fresh()
        self._ledger = Ledger(self.path)
        try:
            self._check_earlier_run()
            self._try_writing()
            if not self._ledger.files:
                self._ledger.restart(self._header)
        except BaseException:
            self._release()
            raise

    def _numbered(self) -> dict[int, Path]:
        pattern = re.compile(re.escape(self._name) + r"-(\d+)")
        entries = RESULTS.iterdir() if RESULTS.is_dir() else ()
        return {int(match[1]): path for path in entries if (match := pattern.fullmatch(path.name))}

    def _latest(self) -> Path | None:
        headers = {path: read_header(path) for _, path in sorted(self._numbered().items())}
        same = [path for path, header in headers.items() if header == self._header]
        alike = [
            path
            for path, header in headers.items()
            if header and header.get("source") == self._header["source"]
            if (path / CHECKPOINT).exists()
        ]
        return next(reversed(same or alike), None)

    def _make(self, path: Path) -> None:
        self._created += [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)

    def _make_fresh(self) -> None:
        self._make(RESULTS)
        number = max(self._numbered(), default=0)
        while True:
            number += 1
            self.path = RESULTS / f"{self._name}-{number:03d}"
            with suppress(FileExistsError):  # Of two runs at once, only one can make it.
                self.path.mkdir(parents=True)
                self._created.insert(0, self.path)
                return

    def _adopt_copied_run(self) -> None:
        """`cp run/* elsewhere` leaves the hidden ledger behind, yet these are a run's files."""
        with suppress(InputError):
            if "inlm_fem" in read_summary(self.path).get("versions", ()):
                for pattern in (*_USUAL_NAMES, "iterations/step_*.vtu"):
                    for path in self.path.glob(pattern):
                        self._ledger.add(path.relative_to(self.path).as_posix())

    def _check_earlier_run(self) -> None:
        if not self._ledger.files:
            self._adopt_copied_run()
        earlier = {name for name in self._ledger.files if (self.path / name).exists()}
        self.resumed = self._resume and CHECKPOINT in earlier
        # A run that was killed before its first checkpoint is resumed by starting again.
        again = self._resume and self._ledger.header == self._header
        if earlier and not (self.resumed or again or self._overwrite):
            resuming = ", --resume to continue it" if CHECKPOINT in earlier else ""
            raise InputError(
                f"{self.path}: already holds the results of a run. Give --overwrite to "
                f"replace it{resuming}, or choose another folder with --out"
            )
        for name in sorted({*earlier, *_USUAL_NAMES}):
            path = self.path / name
            is_input = path.resolve() in self._inputs
            if name in earlier and is_input:
                raise InputError(
                    f"{path}: this run reads it, and would remove it with the rest of the earlier "
                    "run. Choose another folder with --out"
                )
            if name not in earlier and not is_input:
                _refuse_if_there(path)

    def _try_writing(self) -> None:
        probe = self.path / ".probe.0.tmp"
        try:
            probe.write_bytes(b"\n")
        finally:
            probe.unlink(missing_ok=True)

    def _remove(self, names: Iterable[str]) -> None:
        root = self.path.resolve()
        for name in names:
            path = self.path / name
            if path.parent.resolve().is_relative_to(root) and not path.is_dir():
                path.unlink(missing_ok=True)
        self._tidy()

    def _tidy(self) -> None:
        """Remove the half-written files of a killed run, and subfolders that are now empty."""
        listed = {self.path / name for name in self._ledger.files}
        for folder in {path.parent for path in listed}:
            for partial in folder.glob(".*.tmp"):
                if partial.with_name(partial.name[1:].rsplit(".", 2)[0]) in listed:
                    partial.unlink(missing_ok=True)
            if folder != self.path:
                with suppress(OSError):
                    folder.rmdir()

    def _release(self) -> None:
        unused = not any((self.path / name).exists() for name in self._ledger.files)
        self._ledger.close(remove=unused)
        self._remove_created()

    def _remove_created(self) -> None:
        for folder in self._created:
            with suppress(OSError):  # It is not empty.
                folder.rmdir()


def read_summary(path: str | Path) -> dict[str, Any]:
    """The summary of a run, given its folder or its `summary.json`."""
    path = Path(path)
    return read_json(path / SUMMARY if path.is_dir() else path)


def versions() -> dict[str, str]:
    """Our release, Python's, and those of the libraries that this run has used."""
    used = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    found = {name: version for name, version in used.items() if version}
    return {"inlm_fem": __version__, "python": platform.python_version(), **found}


def _refuse_if_there(path: Path) -> None:
    if path.exists():
        raise InputError(
            f"{path}: a run may write a file of this name, and will not replace one that no run "
            "wrote. Move it away, or choose another folder with --out"
        )


def _cause(error: OSError) -> str:
    if error.errno in _NO_SPACE:
        return f"the disk is full ({error.strerror})"
    if isinstance(error, FileExistsError | NotADirectoryError):
        return "a file stands where a folder is needed"
    return error.strerror or str(error)
