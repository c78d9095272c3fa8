"""The unified data format of BERT and pyGIMLi: electrodes, readings, and perhaps a surface.

Each block is a count, a line with # that names the columns, and the rows.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from inlm_fem.files.tables.table import Table
from inlm_fem.pde.survey.formats.lines import NUMBER, Lines, Row, coordinates, refuse, table_of
from inlm_fem.pde.survey.formats.values import TITLES, title_and_unit, with_values
from inlm_fem.pde.survey.survey import Survey, half_space
from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

_ELECTRODES = ({"a", "c1"}, {"b", "c2"}, {"m", "p1"}, {"n", "p2"})
_AXES = {"x", "y", "z", "h", "d"}
_LENGTHS = {"": 1, "m": 1, "cm": 0.01, "mm": 0.001}
# Unlike in a table, rho is the resistance here.
_TITLES = TITLES | {"rhoa": "rhoa|ra", "r": "r|rho|z"}


def is_unified(text: str) -> bool:
    """Whether a count is followed by a row of two to four numbers, or by the readings' titles."""
    if re.search(r"(?im)^[ \t]*\d+[ \t]*(#.*)?\n#[ \t]*a[ \t]+b[ \t]+m[ \t]+n\s", text):
        return True
    lines = (line.partition("#")[0].strip() for line in text[:20_000].split("\n"))
    first, second, *_ = *filter(None, lines), "", ""
    row = rf"{NUMBER}(\s+{NUMBER}){{1,3}}"
    return first.isdecimal() and bool(re.fullmatch(row, second.replace(",", ".")))


def read_unified(text: str, name: str) -> Survey:
    lines = Lines(text, name)
    positions = _points(_block(lines, "electrodes", _point_titles))
    table = _block(lines, "readings", _reading_titles)
    titles = [_title_among(table, names) for names in _ELECTRODES]
    electrodes = table.matrix(titles)
    is_known = np.asarray(np.isin(electrodes, np.arange(len(positions) + 1)).all(axis=1))
    refuse(table, ~is_known, f"electrodes are numbered from 1 to {len(positions)}; 0 is far away")
    surface = None
    _skip_comments(lines)
    if _cells(lines.peek()) not in ([], ["0"]):
        if len(_cells(lines.peek())) > 1:
            lines.take("")
            raise lines.error(f"the file counts {len(table):,} readings, but more follow")
        surface = _points(_block(lines, "surface points", _point_titles))
    survey = Survey(table, positions, electrodes.astype(int) - 1, surface=surface)
    survey = with_values(survey, set(titles), _TITLES)
    if surface is None or positions[:, -1].any() or survey.apparent is None:
        return survey
    # The electrodes are listed as on a flat ground, and so are these resistivities.
    flat = half_space(positions, survey.electrodes)
    return replace(survey, resistances=survey.apparent * flat, apparent=None)


def write_unified(path: Path, survey: Survey, columns: Mapping[str, np.ndarray]) -> None:
    """The survey's electrodes and surface, with these columns for the readings."""

    def points(rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip("xz" if rows.shape[1] == 2 else "xyz", rows.T, strict=True))

    blocks = {"electrodes": points(survey.positions), "simulated readings": columns}
    if survey.surface is not None:
        blocks["surface points"] = points(survey.surface)
    lines = []
    for name, block in blocks.items():
        rows = [" ".join(f"{v:.10g}" for v in row) for row in zip(*block.values(), strict=True)]
        lines += [f"{len(rows)} # {name}", f"# {' '.join(block)}", *rows]
    with atomic_write(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _block(lines: Lines, what: str, titles: Callable[[list[str], int], list[str]]) -> Table:
    _skip_comments(lines)
    if len(_cells(lines.peek())) > 1:
        lines.take("")
        raise lines.error(f"expected the number of {what}. Is the count before it too small?")
    count = lines.whole(f"the number of {what}")
    if not count:
        raise lines.error(f"there are no {what}")
    comments = _skip_comments(lines)
    rows: list[Row] = []
    while len(rows) < count:
        if cells := _cells(lines.take(f"all of its {count:,} {what} are listed")):
            rows.append((lines.number, cells))
    return table_of(lines.name, titles(comments, len(rows[0][1])), rows)


def _skip_comments(lines: Lines) -> list[str]:
    comments = []
    while lines.peek().startswith("#"):
        comments.append(lines.take("").lstrip("#").partition("#")[0])
    return comments


def _cells(line: str) -> list[str]:
    return line.partition("#")[0].split()


def _point_titles(comments: list[str], width: int) -> list[str]:
    for words in map(str.split, comments):
        if words and {title_and_unit(word)[0] for word in words[: min(width, 2)]} <= _AXES:
            return words[:width]
    return ["x", "z"] if width < 3 else ["x", "y", "z"]


def _reading_titles(comments: list[str], width: int) -> list[str]:
    for words in map(str.split, comments):
        if all(names & {word.casefold() for word in words[:width]} for names in _ELECTRODES):
            return words[:width]  # A remark may follow them.
    return ["a", "b", "m", "n", "rhoa", "err"][: max(width, 4)]


def _title_among(table: Table, names: set[str]) -> str:
    return next(title for title in table.columns if title.casefold() in names)


def _points(table: Table) -> np.ndarray:
    """x and the height, or x, y and the height. A depth d lowers that."""
    columns = {}
    for title in table.columns:
        axis, unit = title_and_unit(title)
        if axis in _AXES:
            if unit not in _LENGTHS:
                raise InputError(f"{table.name}: positions are in m, cm or mm")
            columns[axis] = coordinates(table, [title])[:, 0] * _LENGTHS[unit]
    if "x" not in columns:
        raise InputError(f"{table.name}: the positions have no column x")
    height = columns.get("z", columns.get("h", 0 * columns["x"])) - columns.get("d", 0)
    return np.column_stack([*(columns[axis] for axis in "xy" if axis in columns), height])
