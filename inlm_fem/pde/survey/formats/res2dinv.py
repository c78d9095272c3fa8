"""Res2DInv's .dat: a standard array by place and spacing, or a general one by its electrodes."""

import re

import numpy as np

from inlm_fem.files.tables.table import Table
from inlm_fem.pde.survey.formats.lines import NUMBER, Lines, Row, coordinates, refuse, table_of
from inlm_fem.pde.survey.survey import Survey, half_space, numbered
from inlm_fem.support.suggest import quoted

_GENERAL, _ALONG_THE_GROUND = 11, 2
_FAR = np.nan
# For each standard array, the places of a, b, m and n in spacings: one part, plus n times another.
_ARRAYS = {
    1: ((0, 3, 1, 2), None),  # Wenner
    2: ((0, _FAR, 1, _FAR), None),  # pole-pole
    3: ((1, 0, 1, 2), (0, 0, 1, 1)),  # dipole-dipole
    4: ((1, 0, 2, 3), None),  # Wenner beta
    5: ((0, 2, 1, 3), None),  # Wenner gamma
    6: ((0, _FAR, 0, 1), (0, 0, 1, 1)),  # pole-dipole
    7: ((0, 1, 0, 1), (0, 2, 1, 1)),  # Wenner-Schlumberger
}
_PLACES = [f"{name}{axis}" for name in "abmn" for axis in "xz"]


def is_res2dinv(text: str) -> bool:
    """Whether a title is followed by the spacing, the array's code and another number."""
    rest = [line for line in map(str.strip, text[:20_000].split("\n")[1:]) if line[:1] not in ";"]
    alone = rf"{NUMBER}([\s,;]+([^\d\s,;.+-].*)?)?"
    return len(rest) > 3 and all(re.fullmatch(alone, line) for line in rest[:3])


def read_res2dinv(text: str, name: str) -> Survey:
    # The title may be empty.
    lines = Lines(re.sub(r"(?m)^;.*", "", "title\n" + text.partition("\n")[2]), name)
    lines.take("the title")
    lines.take("the spacing")
    array, is_resistance = lines.whole("the array's code"), False
    if array != _GENERAL and array not in _ARRAYS:
        raise lines.error(f"the array {array} is not read. Export it as a general array, 11")
    if array == _GENERAL:
        lines.whole("the code of the array within")
    if _skip_words(lines) or array == _GENERAL:
        is_resistance = bool(lines.whole("the type of measurement, 0 or 1"))
    count, x_kind = lines.whole("the number of readings"), lines.whole("the type of x")
    values, notes = ["r" if is_resistance else "rhoa"], []
    if has_ip := lines.whole("the flag for IP, 0 or 1"):
        for what in ("name", "unit", "times"):
            lines.take(f"the {what} of the IP values")
        notes.append(f"{name}: the IP values are not used.")
    remarks = _skip_words(lines)
    if has_errors := "error" in remarks:
        lines.whole("the type of the errors")
    elif remarks:
        raise lines.error(f"expected the first reading, not {quoted(remarks)}")
    if not count:
        raise lines.error("there are no readings")
    rows = [_row(lines, f"all of its {count:,} readings are listed") for _ in range(count)]
    read = _general if array == _GENERAL else _standard
    table, places = read(lines, rows, array, x_kind, _Values(values[0], has_ip, has_errors))
    positions, electrodes = numbered(places)
    is_taped = array == _GENERAL and x_kind == _ALONG_THE_GROUND
    measured = table.numbers(values[0])
    # The file's resistivities know nothing of the topography.
    factors = 1 if is_resistance else half_space(positions * [1, not is_taped], electrodes)
    with np.errstate(all="ignore"):
        resistances = measured * factors
        errors = np.abs(table.numbers("err") / measured) if has_errors else None
    positions, surface = _on_the_ground(lines, positions, is_taped, array == _GENERAL, notes)
    return Survey(table, positions, electrodes, resistances, None, errors, None, surface, (*notes,))


class _Values:
    """The columns after the places: the reading, any IP values, and then the errors of these."""

    def __init__(self, reading: str, has_ip: int, has_errors: bool) -> None:
        self._reading, self._has_ip, self._has_errors = reading, has_ip, has_errors

    def titles(self, width: int) -> list[str]:
        kinds = 1 + self._has_errors
        gates = [f"ip{gate or ''}" for gate in range(max(width // kinds - 1, 1))]
        gates = gates if self._has_ip else []
        errors = ["err", *(f"{gate}_err" for gate in gates)] * self._has_errors
        return [self._reading, *gates, *errors]


def _standard(
    lines: Lines, rows: list[Row], array: int, x_kind: int, values: _Values
) -> tuple[Table, np.ndarray]:
    first, per_level = _ARRAYS[array]
    titles = ["x", "spacing", *["level"] * bool(per_level)]
    table = table_of(lines.name, titles + values.titles(len(rows[0][1]) - len(titles)), rows)
    x, spacing, *level = coordinates(table, titles).T[:, :, None]
    offsets = spacing * (first + np.abs(level[0]) * per_level if level else np.array(first))
    refuse(table, spacing[:, 0] <= 0, "the spacing must be positive")
    length = np.nanmax(offsets, axis=1, keepdims=True)
    if level:  # A negative level turns the array round.
        offsets = np.where(level[0] < 0, length - offsets, offsets)
    along = x + offsets - (length / 2 if x_kind == 1 else 0)
    return table, np.stack([along, np.zeros(along.shape)], axis=2)


def _general(
    lines: Lines, rows: list[Row], array: int, x_kind: int, values: _Values
) -> tuple[Table, np.ndarray]:
    """A row starts with its number of electrodes. Three lack b, and two lack n as well."""
    filled = []
    for number, (count, *cells) in rows:
        gaps = {"4": (), "3": (2,), "2": (2, 6)}.get(count.partition(".")[0])
        if gaps is None:
            lines.number = number
            raise lines.error(f"a reading has 2, 3 or 4 electrodes, not {quoted(count)}")
        for gap in gaps:
            cells[gap:gap] = "", ""
        filled.append((number, cells))
    table = table_of(lines.name, _PLACES + values.titles(len(filled[0][1]) - 8), filled)
    return table, coordinates(table, _PLACES, may_lack=True).reshape(-1, 4, 2)


def _on_the_ground(
    lines: Lines, positions: np.ndarray, is_taped: bool, is_general: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """The electrodes' true places, and the surface if it is listed after the readings."""
    _skip_words(lines)
    if len(_cells(lines.peek())) > 2 and set(_cells(lines.peek())) != {"0"}:
        lines.take("")
        raise lines.error("more readings follow than the file counts")
    kind, surface = lines.whole("the flag for topography") if lines else 0, None
    if kind:
        count = lines.whole("the number of heights")
        rows = [_row(lines, f"all of its {count:,} heights are listed") for _ in range(count)]
        if kind > _ALONG_THE_GROUND or count < 2:
            raise lines.error("topography has the flag 1 or 2, and at least two heights")
        surface = coordinates(table_of(lines.name, ["x", "z"], rows), ["x", "z"])
        surface = surface[np.argsort(surface[:, 0], kind="stable")]
        if re.fullmatch(r"\d+", lines.peek()):
            lines.take("the number of the height at the first electrode")
    while lines:
        if set(_cells(lines.take(""))) - {"0"}:
            notes.append(
                f"{lines.name}: the settings from row {lines.number} on, "
                "such as fixed regions or a water layer, are not used."
            )
            break
    if surface is None:
        return _level_distances(lines, positions) if is_taped else positions, None
    is_taped = is_taped or (kind == _ALONG_THE_GROUND and not is_general)
    level = _level_distances(lines, surface) if kind == _ALONG_THE_GROUND else surface
    along = _lengths(surface) if is_taped and kind != _ALONG_THE_GROUND else surface[:, 0]
    x = positions[:, 0]
    x = x + np.interp(x, along, level[:, 0] - along) if is_taped else x
    return np.column_stack([x, np.interp(x, *level.T)]), level


def _level_distances(lines: Lines, points: np.ndarray) -> np.ndarray:
    """From distances along the ground, in their order."""
    steps, rises = np.diff(points, axis=0).T
    if (np.abs(rises) > steps).any():
        place = points[np.argmax(np.abs(rises) > steps), 0]
        raise lines.error(f"after x = {place:g}, the ground rises by more than the way along it")
    level = points[0, 0] + np.cumsum(np.r_[0, np.sqrt(steps**2 - rises**2)])
    return np.column_stack([level, points[:, 1]])


def _lengths(points: np.ndarray) -> np.ndarray:
    return points[0, 0] + np.cumsum(np.r_[0, np.hypot(*np.diff(points, axis=0).T)])


def _skip_words(lines: Lines) -> str:
    """The lines that explain what follows."""
    words = []
    while lines and not re.match(NUMBER, lines.peek()):
        words.append(lines.take("").casefold())
    return " ".join(words)


def _row(lines: Lines, what: str) -> Row:
    cells = _cells(lines.take(what))
    return lines.number, cells


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").split()
