"""Every table and key of a case file, and the check that a case keeps to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inlm_fem.engine.loss import LOSSES
from inlm_fem.fem.solvers.linear import METHODS
from inlm_fem.pde.case import values as kinds
from inlm_fem.pde.case.values import either, field, list_of, number, positive, text, whole, word
from inlm_fem.pde.physics.interface import Kind, all_physics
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
    has_short_form: bool = False  # a single table then stays one
    any_key: kinds.Check | None = None  # where the user names the keys


_numbers = list_of(number, "numbers")
_selector = either(text, list_of(text, "names or tag numbers"))
_noise_level = either(kinds.non_negative, word("estimate"))
_automatic = word("auto")
_tolerance = kinds.restricted(
    number, lambda value: 1e-9 <= value < 1, "a share from 1e-9 to below 1"
)

_POINT_SOURCES = Schema(
    {"at": _numbers, "strength": either(number, field)},
    needs=(("at",), ("strength",)),
    repeated=True,
)
_vector = list_of(field, "fields")
_KINDS = {
    "field": field,
    "vector": _vector,
    "tensor": lambda value: (
        list_of(_vector, "rows of fields") if isinstance(value, list) else field
    )(value),
    "points": _POINT_SOURCES,
}


def _rules(keys: Mapping[str, Kind]) -> dict[str, Any]:
    return {k: kinds.choice(*v) if isinstance(v, tuple) else _KINDS[v] for k, v in keys.items()}


_PHYSICS = all_physics()
_CONDITIONS = _rules({key: kind for each in _PHYSICS for key, kind in each.boundary_keys.items()})
_DRIVES = _rules({key: each.keys[key] for each in _PHYSICS for key in each.drives})
_ROLES = [k for each in _PHYSICS for k, kind in each.keys.items() if kind in ("field", "tensor")]
_BOUNDARY = Schema(
    {"on": _selector, "where": text, **_CONDITIONS},
    rivals=(("on", "where"), *(group for each in _PHYSICS for group in each.rivals)),
    needs=(("on", "where"), tuple(key for key in _CONDITIONS if key != "ambient")),
    repeated=True,
)
_PRIOR = Schema(
    {
        "kind": kinds.choice("l2", "h1", "matern", "edges"),
        "length": either(positive, list_of(positive, "them")),
        "std": positive,
        "angle": number,
    }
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
                "interval": kinds.restricted(
                    _numbers, lambda ends: len(ends) == 2, "[left, right]"
                ),
                "axisymmetric": kinds.flag,
            },
            rivals=(("file", "box", "grid", "interval"), ("file", "cells", "grid")),
            needs=(("file", "box", "grid", "interval"),),
        ),
        **{each.table: Schema(_rules(each.keys)) for each in _PHYSICS},
        "time": Schema({"initial": field, "start": number, "tolerance": _tolerance}),
        "boundary": _BOUNDARY,
        "experiment": Schema(
            {"name": text, **_DRIVES, "boundary": _BOUNDARY},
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
        "survey": Schema(
            {
                "file": kinds.file_name,
                "relative_error": kinds.restricted(
                    positive, lambda value: value < 1, "a fraction, as 0.03 for 3 %"
                ),
                "shape": kinds.choice("profile", "closed", "volume"),
                "surface": number,
                "depth": positive,
                "known": Schema({}, any_key=positive),
                "far": _selector,
                **dict.fromkeys(("initial", "lower", "upper", "truth"), field),
            },
            needs=(("file",),),
        ),
        "unknown": Schema(
            {
                "coefficient": kinds.choice(*_ROLES),
                "space": kinds.choice("constant", "nodes", "cells", "regions", "time"),
                "log": kinds.flag,
                "initial": field,
                "lower": either(kinds.limit, field),
                "upper": either(kinds.limit, field),
                "truth": field,
                "name": text,
                "on": _selector,
                "prior": _PRIOR,
            },
            needs=(("coefficient", "name"),),
            repeated=True,
            has_short_form=True,
        ),
        "prior": _PRIOR,
        "data": Schema(
            {
                "file": kinds.file_name,
                "field": either(text, list_of(text, "names, one for each experiment")),
                "sigma": positive,
                "noise_level": _noise_level,
                "missing": either(number, text),
                "sheet": kinds.sheet,
                "reference": kinds.file_name,
                "where": text,
                "columns": Schema({}, any_key=text),
                "reads": text,
                "hold_out": whole(2),
                "outliers": kinds.choice("set aside", "keep"),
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
                "penalty": either(kinds.non_negative, word("prior")),
                "loss": kinds.choice(*LOSSES),
                "linear_solver": kinds.choice(*METHODS),
                "coarse": kinds.flag,
                "scheduler": text,
            }
        ),
        "output": Schema(
            {"every": whole(0), "uncertainty": kinds.flag, "inclusions": kinds.flag},
        ),
        "constants": Schema({}, any_key=number),
    },
    needs=(("mesh", "survey"), ("unknown", "survey")),
)


def validate(table: Any, schema: Schema = CASE, name: str = "") -> dict[str, Any]:
    """The table with its keys in order and its values in normal form. `name` is its dotted path."""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, not {_shown(table)}")
    if schema.any_key:
        return {k: _validate_value(v, schema.any_key, dotted(name, k)) for k, v in table.items()}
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
    if isinstance(rule, Schema) and rule.repeated and not is_short_form(value, rule):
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


def is_short_form(value: object, schema: Schema) -> bool:
    return schema.has_short_form and isinstance(value, dict)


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
