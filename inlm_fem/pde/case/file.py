"""A case file, read and checked, with the files that it names."""

import hashlib
import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from inlm_fem.files.text import read_text
from inlm_fem.pde.case.overrides import (
    TOO_DEEP,
    Overrides,
    apply_overrides,
    parse_overrides,
    refuse_deep,
)
from inlm_fem.pde.case.schema import dotted, validate
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

# These say where and how long to compute, so a run may be resumed under other values.
_NOT_IN_FINGERPRINT = ("scheduler", "max_iterations")
_LONG_KEY = re.compile(r"""[\s\[]*+(?:(?:[\w-]++|"[^"]*+"|'[^']*+')\s*+\.\s*+){100}""")


@dataclass(frozen=True)
class Section:
    """One table of a case, which knows its own name and file for messages."""

    source: Path
    name: str
    values: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def section(self, key: str) -> "Section":
        """The table within; an empty one where the case has none."""
        return Section(self.source, dotted(self.name, key), self.get(key, {}))

    def sections(self, key: str) -> list["Section"]:
        """The entries of an array of tables, or the one table of its short form."""
        if isinstance(self.get(key), dict):
            return [self.section(key)]
        return [
            Section(self.source, f"{dotted(self.name, key)}.{index}", entry)
            for index, entry in enumerate(self.get(key, []))
        ]

    def label(self, key: str) -> str:
        return f"{self.source}: {dotted(self.name, key)}"

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.label(key)}: {message}")

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Name the key in any bad input that the block finds."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.source}: "):
                raise
            raise self.error(key, str(error)) from None

    def path(self, key: str) -> Path:
        """The file that the key names, which must exist."""
        if key not in self:
            raise self.error(key, "this key is missing")
        path = _resolve(self.source, self.values[key])
        if os.path.isfile(path):
            return path
        if os.path.isdir(path):
            raise self.error(key, f"{path} is a folder, not a file")
        if os.path.isdir(path.parent):
            names = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
            raise self.error(key, f"in {path.parent}/: {unknown_name('file', path.name, names)}")
        raise self.error(key, f"there is no file {path}. Paths are relative to the case file")


@dataclass(frozen=True)
class Case:
    """`tables` holds the file's keys, after the overrides."""

    path: Path
    tables: dict[str, Any]
    overrides: dict[str, Any]

    def __contains__(self, table: str) -> bool:
        return table in self.tables

    @property
    def name(self) -> str:
        """The file's own name or, for a plain ``case.toml``, its folder's."""
        return self.path.resolve().parent.name if self.path.stem == "case" else self.path.stem

    def section(self, name: str) -> Section:
        return Section(self.path, "", self.tables).section(name)

    def sections(self, name: str) -> list[Section]:
        return Section(self.path, "", self.tables).sections(name)

    def files(self) -> list[Path]:
        """Each existing file that the case names, once."""
        paths = dict.fromkeys(_resolve(self.path, name) for name in _file_names(self.tables))
        return [path for path in paths if os.path.isfile(path)]

    def fingerprint(self) -> str:
        """Changes with whatever in the case or its files would change the iterates."""
        solver = self.tables.get("solver", {})
        solver = {key: solver[key] for key in solver if key not in _NOT_IN_FINGERPRINT}
        settings = {**self.tables, "solver": solver, "output": {}}
        digest = hashlib.sha256(json.dumps(dict(sorted(settings.items()))).encode())
        for path in self.files():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()


def load_case(path: str | Path, overrides: Overrides | None = None) -> Case:
    """Read and check a case file.

    `overrides` is a mapping such as ``{"solver.inertia": 0.6}``, in which None removes a key, or
    a list of texts as ``--set`` takes them.
    """
    path = Path(path).expanduser()
    if (path / "case.toml").is_file():
        path = path / "case.toml"
    return _checked(path, _read_tables(path), {}, overrides)


def with_overrides(case: Case, overrides: Overrides) -> Case:
    return _checked(case.path, case.tables, case.overrides, overrides)


def _checked(
    path: Path, tables: dict[str, Any], earlier: dict[str, Any], overrides: Overrides | None
) -> Case:
    changes = parse_overrides(overrides)
    tables = apply_overrides(tables, changes)
    try:
        return Case(path, validate(tables), {**earlier, **changes})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_tables(path: Path) -> dict[str, Any]:
    """A survey's own file stands for the case that names nothing else."""
    try:
        return _read_toml(path)
    except InputError:
        from inlm_fem.pde.survey.formats.known import is_survey_file

        if path.suffix == ".toml" or not is_survey_file(path):
            raise
    return {"survey": {"file": path.name}}


def _read_toml(path: Path) -> dict[str, Any]:
    lines = read_text(path).replace("\xa0", " ").split("\n")  # as pasted from a web page
    try:
        # Python's parser takes time and memory in the square of a dotted key's length.
        if any(map(_LONG_KEY.match, lines)):
            raise RecursionError
        refuse_deep(tables := tomllib.loads("\n".join(lines)))
        return tables
    except (RecursionError, InputError):
        raise InputError(f"{path}: not a case file: {TOO_DEEP}") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:100] if place else ""
        shown = f": {line!r}{_advice(line)}" if line else ""
        raise InputError(f"{path}: not valid TOML. {error}{shown}") from None


def _advice(line: str) -> str:
    usual_slips = {
        r"\\": "Write folders with / instead of \\",
        r"[“”„‘’]": 'Use straight quotes, "',
        r"[^\x00-\x7f]": "Retype the line: it has a character from a word processor",
        r"=\s*-?\d+,\d": "Decimals take a point",
        r"=\s*-?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side",
        r"=\s*(True|False)": "Write true and false in lower case",
        r"=\s*[^\s\"'\[{]*[A-Za-z]{2}": "Put text and formulas in quotes",
    }
    found = (advice for slip, advice in usual_slips.items() if re.search(slip, line))
    return next((f". {advice}" for advice in found), "")


def _resolve(source: Path, name: str) -> Path:
    # A case written on Windows should run anywhere.
    return source.parent / os.path.expanduser(name.replace("\\", "/"))


def _file_names(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for entry in value:
            yield from _file_names(entry)
    elif isinstance(value, dict):
        for key, entry in value.items():
            if key in ("file", "reference") and isinstance(entry, str):
                yield entry
            yield from _file_names(entry)
