"""The syntax of an Abaqus input file: keyword lines, each followed by its data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inlm_fem.meshes.formats.includes import read_with_includes
from inlm_fem.meshes.formats.numbers import parse_numbers
from inlm_fem.meshes.formats.raw import MeshError
from inlm_fem.meshes.formats.source import Source

_INCLUDE = re.compile(r'\n[ \t]*\*include\s*,\s*\w+\s*=[ \t]*"?([^"\n,]+)"?[^\n]*', re.IGNORECASE)
_COMMENT = re.compile(r"\n[ \t]*\*\*[^\n]*")
_KEYWORD = re.compile(r"\n[ \t]*\*([^\n]*(?:(?<=,)\n[ \t]*[A-Za-z][^\n*]*=[^\n]*)*)")
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')


class _Options(dict[str, str]):
    def __missing__(self, key: str) -> str:
        raise MeshError(f"a keyword lacks its {key.upper()}=")


@dataclass
class Keyword:
    name: str
    """In lower case and without spaces, like the keys of `options`."""
    options: dict[str, str]
    data: str

    def numbers(self, dtype: type = float) -> np.ndarray:
        return parse_numbers(self.data.replace(",", " "), dtype)

    def lines(self) -> list[str]:
        return [line for line in self.data.split("\n") if line.strip(", \t")]

    def rows(self) -> list[list[str]]:
        return [fields(line) for line in self.lines()]


def fields(line: str) -> list[str]:
    return [word for field in _FIELD.findall(line) if (word := field.replace('"', "").strip())]


def keywords(source: Source) -> Iterator[Keyword]:
    parts = _KEYWORD.split(_COMMENT.sub("", read_with_includes(source, _INCLUDE)))
    for header, data in zip(parts[1::2], parts[2::2], strict=True):
        name, *settings = fields(header) or [""]
        pairs = (setting.partition("=") for setting in settings)
        options = _Options({_plain(key): value.strip() for key, _, value in pairs})
        if "input" in options and _plain(name) in ("node", "element"):
            listed = Source(source.path.parent / options["input"])
            data = _COMMENT.sub("", read_with_includes(listed, _INCLUDE))
        yield Keyword(_plain(name), options, data)


def _plain(word: str) -> str:
    return "".join(word.lower().split())
