"""The columns of a data table by what they mean, and the rows that ``data.where`` keeps."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from inlm_fem.files.tables.names import matches, unit_key
from inlm_fem.files.tables.numbers import is_number
from inlm_fem.files.tables.reader import read_table
from inlm_fem.pde.case.file import Section
from inlm_fem.pde.formulas import Formula
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

_SAME_UNIT = (("x", "y", "z", "r"), ("value", "ux", "uy", "uz", "sigma"))
_TIMES = ("t", "time", "timestamp", "datetime", "date", "Zeit", "Datum")


class Columns:
    """A column is asked for by its `meaning`, which is its title unless the case renames it."""

    def __init__(self, section: Section, meanings: Sequence[str], needed: Sequence[str]) -> None:
        self._section, self._renamed = section, dict(section.get("columns", {}))
        for meaning in self._renamed.keys() - meanings:
            raise section.error("columns", unknown_name("key", meaning, meanings))
        if "field" in section and "value" in self._renamed:
            raise section.error("field", "give this, or value in data.columns, not both")
        if "field" in section:
            self._renamed["value"] = str(np.atleast_1d(section.get("field"))[0])
        self.path = section.path("file")
        self.table = read_table(
            self.path,
            # A number marks the readings only: a coordinate may well be -200.
            missing if isinstance(missing := section.get("missing"), str) else None,
            needed=[self.name(each) for each in needed],
            sheet=section.get("sheet"),
        )
        self._titles: dict[str, str] = {}
        # Exact spellings first, so that `t` does not take the column T, nor `T` the column t.
        for is_exact in (True, False):
            for meaning in (each for each in meanings if each not in self._titles):
                taken = self._titles.values()
                if title := self.table.match(self.name(meaning), exact=is_exact, taken=taken):
                    self._titles[meaning] = title
        self._used: set[str] = set()

    def __contains__(self, meaning: str) -> bool:
        return meaning in self._titles or meaning in self._renamed

    def name(self, meaning: str) -> str:
        return self._renamed.get(meaning, meaning)

    def title(self, meaning: str) -> str:
        if meaning not in self._titles:
            try:
                self.table.find(self.name(meaning), taken=self._titles.values())
            except InputError as error:
                key = (
                    'field = "..."' if meaning == "value" else f'columns = {{ {meaning} = "..." }}'
                )
                advice = f" Name the column in [data], as {key}"
                raise InputError(f"{error}{advice * (meaning not in self._renamed)}") from None
        self._used.add(self._titles[meaning])
        return self._titles[meaning]

    def numbers(self, meaning: str) -> np.ndarray:
        title = self.title(meaning)
        for group in (group for group in _SAME_UNIT if meaning in group):
            titles = (self._titles.get(each) for each in group)
            self.table.check_same_unit(*(t for t in titles if t is not None and t in self._used))
        return self.table.numbers(title)

    def text(self, meaning: str) -> list[str]:
        return self.table.text(self.title(meaning))

    def unused(self) -> list[str]:
        return [title for title in self.table.columns if title not in self._used]

    def extent_notes(self, axis: str, points: np.ndarray, nodes: np.ndarray) -> list[str]:
        """Where the header states a unit, positions far outside the mesh or in one spot of it."""
        unit, size = self.table.unit(self.title(axis)), np.ptp(nodes, axis=0)
        placed = points[~np.isnan(points).any(axis=1)]
        if not unit_key(unit) or not len(placed):
            return []
        low, high = nodes.min(axis=0), nodes.max(axis=0)
        spans = " by ".join(f"{start:g} to {end:g}" for start, end in zip(low, high, strict=True))
        advice = (
            f"The table gives positions in {unit}, and the mesh spans {spans}. Units are not "
            "converted: both must have the same"
        )
        outside = np.maximum(low - points, points - high).max(axis=1) > size.max() / 2
        self.refuse(outside, f"the point lies far outside the mesh. {advice}")
        if 0 < np.ptp(placed, axis=0).max() < size.max() / 200:
            return [f"{self.path}: all positions lie in one spot of the mesh. {advice}."]
        return []

    def time_notes(self, places: np.ndarray, rows: np.ndarray) -> list[str]:
        """If a column of times is not used, although some of the `places` are read repeatedly."""
        unused = [title for title in self.unused() if self.table.columns.count(title) == 1]
        for index in dict.fromkeys(
            k for name in _TIMES for k in matches(name, unused, name == "t")
        ):
            times = np.unique(self.table.text(unused[index]), return_inverse=True)[1][rows]
            moments = np.unique(np.column_stack([places, times]), axis=0)
            if len(moments) > len(np.unique(places, axis=0)):
                return [
                    f"{self.path}: the readings are of several times (column "
                    f"{quoted(unused[index])}), but the model is steady, so all are fitted as one "
                    "state. Choose a time with data.where, or give the equation a storage term."
                ]
        return []

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        rows = np.flatnonzero(wrong)
        if len(rows):
            more = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
            raise InputError(f"{self.path}, row {self.table.line(int(rows[0]))}: {problem}{more}")

    def kept_rows(self, constants: dict[str, float]) -> np.ndarray:
        """Where ``data.where`` holds. It names columns by their titles or by their meanings."""
        section, table = self._section, self.table
        if "where" not in section:
            return np.ones(len(table), dtype=bool)
        words = {re.split(r"[ /\[(]", title)[0]: title for title in table.columns}
        titles = {**words, **self._titles, **{title: title for title in table.columns}}
        codes: dict[str, float] = {}

        def code(text: str) -> float:
            """Text as a number that no reading has."""
            key = label_key(text)
            return (
                float(key)
                if is_number(key) and "," not in key
                else codes.setdefault(key, -1e300 * (1 + len(codes) / 2**30))
            )

        def column(title: str) -> np.ndarray:
            self._used.add(title)
            if not codes or table.holds_numbers(title):
                return table.numbers(title)
            return np.array([code(cell) for cell in table.text(title)])

        label = section.label("where")
        names = [name for name in titles if name.isidentifier()]
        condition = Formula(
            section.get("where"), (), label, constants=constants, variables=names, code=code
        )
        if not condition.is_condition:
            raise section.error("where", f'{condition.text!r} is not a condition such as "x > 0"')
        holds = condition.evaluate(*(column(titles[name]) for name in condition.names)) != 0
        if not holds.any():
            raise section.error("where", f"{condition.text!r} holds in no row of {self.path}")
        return np.broadcast_to(holds, len(table))


def label_key(label: str) -> str:
    """A spreadsheet may turn the name 1 into 1.0."""
    return unicodedata.normalize("NFKC", label).strip().casefold().removesuffix(".0")
