"""The columns of a data table by what they mean, and the rows that ``data.where`` keeps."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from inlm_fem.files.tables.numbers import is_number
from inlm_fem.files.tables.reader import Table, read_table
from inlm_fem.pde.case.file import Section
from inlm_fem.pde.formulas import Formula
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name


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
        self.table: Table = read_table(self.path, needed=[self.name(each) for each in needed])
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
        return self.table.numbers(self.title(meaning))

    def text(self, meaning: str) -> list[str]:
        return self.table.text(self.title(meaning))

    def unused(self) -> list[str]:
        return [title for title in self.table.columns if title not in self._used]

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
        words = {title.split(" ")[0].split("/")[0].split("[")[0]: title for title in table.columns}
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
            if title in table.number_columns() or not codes:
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
