"""A plain table, in which each row has the positions of its electrodes."""

import re
from pathlib import Path

import numpy as np

from inlm_fem.files.tables.reader import read_table
from inlm_fem.files.tables.table import Table
from inlm_fem.pde.survey.formats.lines import coordinates, refuse
from inlm_fem.pde.survey.formats.values import plain, title_and_unit, with_values
from inlm_fem.pde.survey.survey import Survey, numbered
from inlm_fem.support.errors import InputError

_NAMES = {"a": "a|c1|spa1", "b": "b|c2|spa2", "m": "m|p1|spa3", "n": "n|p2|spa4"}


def read_positions(path: Path, missing: float | str | None, sheet: str | int | None) -> Survey:
    table = read_table(path, missing, sheet=sheet)
    titles = position_titles(table)
    if not {("a", "x"), ("m", "x")} <= titles.keys():
        raise InputError(
            f"{path}: is not in the unified data format or Res2DInv's, "
            "and as a table it lacks the columns ax, bx, mx and nx"
        )
    axes = "xyz" if any(axis == "y" for _, axis in titles) else "xz"
    places = np.zeros((len(table), 4, len(axes)))
    for index, name in enumerate(_NAMES):
        own = [axis for axis in axes if any(axis == other for _, other in titles)]
        if (name, "x") not in titles:
            places[:, index] = np.nan
            continue
        if lacking := [axis for axis in own if (name, axis) not in titles]:
            raise InputError(f"{path}: the column {name}{lacking[0]} is missing")
        given = coordinates(table, [titles[name, axis] for axis in own], may_lack=True)
        is_partial = np.isnan(given).any(axis=1) & ~np.isnan(given[:, 0])
        refuse(table, is_partial, f"the electrode {name} lacks a coordinate")
        refuse(table, np.isnan(given[:, 0]) & (name in "am"), f"the electrode {name} has no place")
        places[:, index, [axes.index(axis) for axis in own]] = given
    notes = [
        f"{path}: {n} is at infinity, as it has no column." for n in "bn" if (n, "x") not in titles
    ]
    if "x" not in plain(titles["a", "x"]):
        notes.append(f"{path}: the electrodes' columns are taken as metres along the line.")
    return with_values(Survey(table, *numbered(places), notes=(*notes,)), {*titles.values()})


def position_titles(table: Table) -> dict[tuple[str, str], str]:
    """By electrode and axis: ax, xa, A(x), C1_x, or a alone for its place along the line."""
    titles = {}
    for bare in (True, False):
        for title in table.columns[::-1]:
            name, unit = title_and_unit(title)
            name, unit = (name + unit, "") if unit in ("x", "y", "z") else (name, unit)
            for electrode, spellings in _NAMES.items():
                pattern = f"(?:{spellings})" if bare else f"([xyz])?(?:{spellings})(?(1)|([xyz]))"
                if (found := re.fullmatch(pattern, name)) and unit in ("", "m"):
                    titles[electrode, "x" if bare else found[1] or found[2]] = title
    return titles
