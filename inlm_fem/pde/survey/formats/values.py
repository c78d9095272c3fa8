"""The readings in a table's columns: resistances, voltages with currents, or resistivities."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from inlm_fem.files.tables.names import split_unit
from inlm_fem.files.tables.table import Table
from inlm_fem.pde.survey.survey import Survey
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

# Each quantity's titles, without letter case and separators, and its units.
TITLES = {
    "rhoa": "rhoa|ra|apparentresistivity|appres|resistivity|rho",
    "r": "r|resistance|z",
    "u": "u|v|voltage|vp|vmn",
    "i": "i|current|in|iab",
    "k": "k",
    "err": "err|error|std|relativeerror",
    "valid": "valid",
}
_UNITS: dict[str, dict[str, float]] = {
    "rhoa": {"ohmm": 1, "ωm": 1, "ohmmeter": 1, "ohmmetre": 1},
    "r": {"ohm": 1, "ohms": 1, "ω": 1, "v/a": 1, "kohm": 1e3},
    "u": {"v": 1, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6},
    "i": {"a": 1, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6},
    "k": {"m": 1},
    "err": {"1": 1, "%": 0.01, "ohm": 1, "ω": 1},
}


def title_and_unit(title: str) -> tuple[str, str]:
    """In plain spelling, from I/mA or I (mA)."""
    name, unit = split_unit(title)
    name, unit = (name, unit) if unit else title.partition("/")[::2]
    return plain(name), plain(unit)


def plain(text: str) -> str:
    return re.sub(r"[\s_.·*()\[\]-]", "", text).casefold()


def with_values(survey: Survey, taken: set[str], titles: Mapping[str, str] = TITLES) -> Survey:
    """From the columns that are not `taken`. One of zeros is a placeholder, and counts as none."""
    table, found, units = survey.table, {}, {}
    used = set(taken)
    for quantity, spellings in titles.items():
        for spelling in spellings.split("|"):
            title = next((t for t in table.columns if title_and_unit(t)[0] == spelling), None)
            if title is None or title in used or quantity in found:
                continue
            used.add(title)
            units[quantity] = plain(table.unit(title)) or title_and_unit(title)[1]
            values = table.numbers(title) * _factor(table, title, quantity, units[quantity])
            if np.nan_to_num(values).any():
                found[quantity] = values
    resistances = _resistances(found)
    errors = found.get("err")
    if errors is not None and units["err"] in ("ohm", "ω"):
        if resistances is None:
            raise InputError(f"{table.name}: has errors in ohms, but no resistances")
        with np.errstate(all="ignore"):
            errors = errors / np.abs(resistances)
    notes = [*table.notes, *survey.notes]
    if unused := [quoted(title) for title in table.columns if title not in used]:
        notes.append(f"{table.name}: columns not used: {', '.join(unused[:10])}.")
    return replace(
        survey,
        resistances=resistances,
        apparent=found.get("rhoa") if resistances is None else None,
        errors=errors,
        is_rejected=found["valid"] == 0 if "valid" in found else None,
        notes=tuple(notes),
    )


def _resistances(found: Mapping[str, np.ndarray]) -> np.ndarray | None:
    with np.errstate(all="ignore"):
        if "r" in found:
            return found["r"]
        if "u" in found and "i" in found:
            return found["u"] / found["i"]
        return found["rhoa"] / found["k"] if "rhoa" in found and "k" in found else None


def _factor(table: Table, title: str, quantity: str, unit: str) -> float:
    known = _UNITS.get(quantity, {})
    if unit and unit not in known:
        raise InputError(
            f"{table.name}: the unit of the column {quoted(title)} is none of {', '.join(known)}"
        )
    return known.get(unit, 1)
