"""Every table and key of a case file, and the check that a case keeps to them."""

from dataclasses import dataclass
from typing import Any

from inlm_fem.fem.solvers.linear import METHODS
from inlm_fem.pde.case import values as kinds
from inlm_fem.pde.case.values import either, field, list_of, number, positive, text, whole, word
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

MAX_GRID = 4_000


@dataclass(frozen=True)
class Schema:
    """A table. Of a group of `rivals` at most one key may stand; of one of `needs`, one must."""

    keys: dict[str, Any]  # a check, or the Schema of a table within
    rivals: tuple[tuple[str, ...], ...] = ()
    needs: tuple[tuple[str, ...], ...] = ()
    repeated: bool = False  # an array of tables


_numbers = list_of(number, "numbers")
_selector = either(text, list_of(text, "names or tag numbers"))
_noise_level = either(kinds.non_negative, word("estimate"))
_automatic = word("auto")

_POINT_SOURCES = Schema(
    {"at": _numbers, "strength": number}, needs=(("at",), ("strength",)), repeated=True
)
_ONE_PLACE_ONE_KIND = (("on", "where"), ("value", "flux", "transfer"))
_BOUNDARY = Schema(
    {
        "on": _selector,
        "where": text,
        "value": field,
        "flux": field,
        "transfer": field,
        "ambient": field,
    },
    rivals=_ONE_PLACE_ONE_KIND,
    needs=_ONE_PLACE_ONE_KIND,
    repeated=True,
)
_SAFEGUARD = Schema({"alpha": kinds.non_negative, "rho": positive}, needs=(("alpha",),))


def _inertia(value: Any) -> Any:
    if isinstance(value, dict):
        return validate(value, _SAFEGUARD)
    return either(kinds.non_negative, list_of(kinds.non_negative, "them"), _automatic)(value)


CASE = Schema(
    {
        "mesh": Schema(
            {
                "file": kinds.file_name,
                "box": either(_numbers, list_of(_numbers, "two corners")),
                "cells": either(whole(1), list_of(whole(1), "them")),
                "grid": whole(2, MAX_GRID),
                "order": whole(1, 2),
                "refine": whole(0),
                "regions": text,
            },
            rivals=(("file", "box", "grid"), ("file", "cells", "grid")),
            needs=(("file", "box", "grid"),),
        ),
        "equation": Schema(
            {
                "diffusion": field,
                "reaction": field,
                "source": field,
                "point_sources": _POINT_SOURCES,
            }
        ),
        "boundary": _BOUNDARY,
        "experiment": Schema(
            {"name": text, "source": field, "point_sources": _POINT_SOURCES, "boundary": _BOUNDARY},
            needs=(("name",),),
            repeated=True,
        ),
        "electrodes": Schema(
            {
                "on": _selector,
                "contact_impedance": either(positive, list_of(positive, "them"), word("fit")),
            },
            needs=(("on",),),
        ),
        "unknown": Schema(
            {
                "coefficient": kinds.choice("reaction", "diffusion", "source"),
                "space": kinds.choice("nodes", "cells", "regions"),
                "log": kinds.flag,
                "initial": field,
                "lower": either(kinds.limit, field),
                "upper": either(kinds.limit, field),
                "truth": field,
            },
            needs=(("coefficient",),),
        ),
        "prior": Schema(
            {
                "kind": kinds.choice("l2", "h1", "matern", "edges"),
                "length": positive,
                "std": positive,
            }
        ),
        "data": Schema(
            {
                "file": kinds.file_name,
                "field": either(text, list_of(text, "names, one for each experiment")),
                "sigma": positive,
                "noise_level": _noise_level,
                "missing": number,
                "reference": kinds.file_name,
            },
            rivals=(("sigma", "noise_level"),),
        ),
        "solver": Schema(
            {
                "noise_level": _noise_level,
                "tau": positive,
                "inertia": _inertia,
                "damping": either(positive, list_of(positive, "them"), _automatic),
                "cg_steps": either(whole(1), _automatic),
                "cg_tolerance": positive,
                "max_iterations": whole(0),
                "bounds": kinds.restricted(
                    list_of(kinds.limit, "numbers"), lambda pair: len(pair) == 2, "[lower, upper]"
                ),
                "seed": whole(0),
                "linear_solver": kinds.choice(*METHODS),
                "scheduler": text,
            }
        ),
        "output": Schema(
            {"every": whole(0), "uncertainty": kinds.flag, "inclusions": kinds.flag},
        ),
    },
    needs=(("mesh",), ("unknown",)),
)


def validate(table: Any, schema: Schema = CASE, name: str = "") -> dict[str, Any]:
    """The table with its keys in order and its values in normal form. `name` is its dotted path."""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, not {_shown(table)}")
    for key in table:
        if key not in schema.keys:
            raise InputError(unknown_key(key, schema, name))
    for group in schema.rivals:
        if len(given := [key for key in group if key in table]) > 1:
            raise InputError(_within(name, f"give {given[0]} or {given[1]}, not both"))
    checked = {
        key: _validate_value(table[key], rule, dotted(name, key))
        for key, rule in schema.keys.items()
        if key in table
    }
    for group in schema.needs:
        if not any(key in table for key in group):
            wanted = f"the table [{group[0]}]" if schema is CASE else " or ".join(group)
            raise InputError(_within(name, f"{wanted} is missing"))
    return checked


def _validate_value(value: Any, rule: Any, name: str) -> Any:
    if isinstance(rule, Schema) and rule.repeated:
        # [boundary] for [[boundary]] can mean one thing only.
        entries = value if isinstance(value, list | tuple) else [value]
        return [validate(entry, rule, f"{name}.{index}") for index, entry in enumerate(entries)]
    if isinstance(rule, Schema):
        return validate(value, rule, name)
    try:
        return rule(value)
    except kinds.Expected as expected:
        raise InputError(f"{name} = {_shown(value)}: expected {expected}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_key(key: str, schema: Schema, name: str) -> str:
    """Says where the key belongs, if it is a right key in the wrong table."""
    homes = [f"[{table}]" for table, inner in CASE.keys.items() if key in inner.keys]
    if homes:
        place = f"in [{name}]" if name else "outside a table"
        return f"the key {key!r} stands {place}, but belongs in {' or '.join(homes)}"
    return _within(name, unknown_name("table" if schema is CASE else "key", key, schema.keys))


def dotted(name: str, key: str | int) -> str:
    return f"{name}.{key}" if name else str(key)


def _within(name: str, message: str) -> str:
    return f"[{name}]: {message}" if name else message


def _shown(value: Any) -> str:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."
