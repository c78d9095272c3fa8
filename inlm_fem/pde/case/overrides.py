"""``--set key=value``: changes to a case that leave its file alone."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from inlm_fem.pde.case.schema import CASE, Schema, dotted, is_short_form, unknown_key
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

Overrides = Mapping[str, Any] | Iterable[str]

MAX_DEPTH = 20
TOO_DEEP = f"keys or brackets are nested too deep: the limit is {MAX_DEPTH}"


def parse_overrides(overrides: Overrides | None) -> dict[str, Any]:
    """Values by dotted key, from a mapping or from texts ``key=value``. None removes a key."""
    if isinstance(overrides, Mapping):
        return {key: _plain(value) for key, value in overrides.items()}
    parsed: dict[str, Any] = {}
    for assignment in [overrides] if isinstance(overrides, str) else overrides or ():
        key, text = split_assignment(assignment)
        parsed.pop(key, None)  # the order counts where one key lies within another
        parsed[key] = parse_value(text)
    return parsed


def split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{assignment!r} should read key=value, as in solver.inertia=0.6")
    return key.strip(), text.strip()


def parse_value(text: str) -> Any:
    """A TOML value or, since the shell eats quotes, bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text or None


def refuse_deep(value: object, depth: int = 0) -> None:
    """Copying and printing recurse, and no key of a case lies deep."""
    if depth > MAX_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            refuse_deep(entry, depth + 1)


def apply_overrides(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables = deepcopy(tables)
    for key, value in overrides.items():
        steps = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        try:
            refuse_deep(value, len(steps))
            _assign(tables, CASE, "", [step.strip('"') for step in steps], deepcopy(value))
        except InputError as error:
            raise InputError(f"cannot set {key[:100]}: {error}") from None
    return tables


def _assign(
    table: dict[str, Any], schema: Schema | None, name: str, steps: list[str], value: Any
) -> None:
    """Inside a field's own table, there is no `schema`."""
    key, *rest = steps
    if schema and not schema.any_key and key not in schema.keys:
        raise InputError(unknown_key(key, schema, name))
    if value is None and not (rest and key in table):
        table.pop(key, None)
        return
    for group in schema.rivals if schema else ():
        if key in group:
            for rival in set(group) - {key}:
                table.pop(rival, None)
    if not rest:
        table[key] = value
        return
    inner = schema.keys[key] if schema and isinstance(schema.keys.get(key), Schema) else None
    if (
        inner
        and inner.repeated
        and not (is_short_form(table.get(key, {}), inner) and rest[0] in inner.keys)
    ):
        entries = table.get(key, [])
        table[key] = entries if isinstance(entries, list) else [entries]
        _assign_entry(table[key], inner, dotted(name, key), rest, value)
        return
    if isinstance(table.get(key), list) and not inner:
        raise InputError(f"{dotted(name, key)} is a list: set it as a whole")
    if not isinstance(table.get(key), dict):
        table[key] = {}
    _assign(table[key], inner, dotted(name, key), rest, value)


def _assign_entry(entries: list, schema: Schema, name: str, steps: list[str], value: Any) -> None:
    if not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{name} is not an array of tables")
    is_name = any(str(entry.get("name")) == steps[0] for entry in entries) and len(steps) > 1
    if steps[0] in schema.keys and len(entries) <= 1 and not is_name:
        steps = ["0", *steps]  # with one entry there is nothing to choose
    index = _entry_index(entries, name, steps[0])
    if len(steps) == 1:
        entries[index : index + 1] = [] if value is None else [value]
        return
    if index == len(entries):
        entries.append({})
    _assign(entries[index], schema, dotted(name, index), steps[1:], value)


def _entry_index(entries: list[dict[str, Any]], name: str, step: str) -> int:
    """By position from 0, where one past the end adds an entry, or else by the entry's name."""
    if re.fullmatch(r"[0-9]{1,9}", step) and int(step) <= len(entries):
        return int(step)
    names = [str(entry.get("name")) for entry in entries]
    if step in names:
        return names.index(step)
    if meant := [index for index, entry in enumerate(entries) if entry.get("coefficient") == step]:
        return meant[0]
    if any("name" in entry for entry in entries) and not step.isdigit():
        raise InputError(unknown_name(name, step, names))
    raise InputError(
        f"{name} has {len(entries)} entries, counted from 0: write {name}.0 for the first, "
        f"or {name}.{len(entries)} to add one"
    )


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value
