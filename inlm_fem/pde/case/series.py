"""A column of a table as a function of time: ``{ file = "power.csv", field = "watts" }``."""

import numpy as np

from inlm_fem.fem.transient.signals import Series
from inlm_fem.files.tables.reader import read_table
from inlm_fem.pde.case.file import Section
from inlm_fem.support.errors import InputError


def read_series(source: Section, notes: list[str]) -> Series:
    """With no `field`, the table has one column besides that of the times."""
    path, field = source.path("file"), source.get("field")
    table = read_table(path, needed=["t", field] if field else ["t"])
    taken = [exact] if field and (exact := table.match(field, exact=True)) else []
    clock = table.match("t", exact=True) or table.match("time") or table.find("t", taken=taken)
    others = [title for title in table.columns if title != clock]
    if field is None and len(others) != 1:
        raise InputError(f"say which field of {path} to read: {', '.join(others)}")
    times = table.numbers(clock)
    values = table.numbers(table.find(field, taken=[clock]) if field else others[0])
    rows = np.flatnonzero(~np.isnan(times) & ~np.isnan(values))
    if not len(rows):
        raise InputError(f"{path}: has no row with both a time and a value")
    if len(backwards := rows[1:][np.diff(times[rows]) < 0]):
        raise InputError(
            f"{path}, row {table.line(int(backwards[0]))}: the time goes back. Sort the rows by t"
        )
    notes += table.notes
    if missing := len(table) - len(rows):
        notes.append(f"{path}: {missing:,} rows lack a time or a value, and are left out.")
    return Series(times[rows], values[rows], str(path))
