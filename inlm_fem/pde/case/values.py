"""The kinds of value that a case file holds.

Each check returns the value in its normal form, or raises `Expected`.
"""

import math
import os
from collections.abc import Callable
from numbers import Real
from typing import Any

from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

Check = Callable[[Any], Any]


class Expected(ValueError):
    """The argument says what should have stood there: "a positive number"."""


def number(value: Any) -> float:
    """Quotes around a number are forgiven."""
    if isinstance(value, Real | str) and not isinstance(value, bool):
        try:
            if math.isfinite(float(value)):
                return float(value)
        except (ValueError, OverflowError):
            pass
    raise Expected("a finite number")


def restricted(check: Check, holds: Callable[[Any], bool], description: str) -> Check:
    def restricted_check(value: Any) -> Any:
        try:
            if holds(checked := check(value)):
                return checked
        except Expected:
            pass
        raise Expected(description)

    return restricted_check


positive = restricted(number, lambda value: value > 0, "a positive number")
non_negative = restricted(number, lambda value: value >= 0, "a number that is not negative")


def whole(least: int, most: float = math.inf) -> Check:
    span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
    check = restricted(
        number,
        lambda value: value.is_integer() and least <= value <= most,
        f"a whole number {span}",
    )
    return lambda value: int(check(value))


def flag(value: Any) -> bool:
    spellings = {"true": True, "false": False}
    if str(value).lower() not in spellings:
        raise Expected("true or false")
    return spellings[str(value).lower()]


def text(value: Any) -> str:
    """A name may look like a number, as that of the experiment 1 does."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | int) and not isinstance(value, bool) and str(value).strip():
        return str(value)
    raise Expected("text in quotes")


def sheet(value: Any) -> str | int:
    """A workbook's sheet, by name or by number."""
    return value if type(value) is int else text(value)


def file_name(value: Any) -> str:
    name = text(value)
    if not name.isprintable():
        raise Expected("a file's name. Write its folders with /, since \\ starts an escape")
    return name


def choice(*options: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise Expected(" or ".join(f'"{option}"' for option in options))
        if value.strip().lower() not in options:
            raise InputError(unknown_name("value", value, options))
        return value.strip().lower()

    return check


def word(spelling: str) -> Check:
    return restricted(text, lambda value: value == spelling, f'"{spelling}"')


def list_of(check: Check, description: str) -> Check:
    def list_check(value: Any) -> list:
        try:
            if isinstance(value, list | tuple) and value:
                return [check(item) for item in value]
        except Expected:
            pass
        raise Expected(f"a list of {description}")

    return list_check


def either(*checks: Check) -> Check:
    def check(value: Any) -> Any:
        wanted = []
        for alternative in checks:
            try:
                return alternative(value)
            except Expected as expected:
                wanted.append(str(expected))
        raise Expected(", or ".join(wanted))

    return check


def limit(value: Any) -> float:
    """A bound, which may be infinite."""
    return value if isinstance(value, float) and math.isinf(value) else number(value)


def field(value: Any) -> float | str | dict[str, Any]:
    """A number, a formula, a table of these by region, or a file and its field."""
    if isinstance(value, str):
        return value
    try:
        if not isinstance(value, dict) or not value:
            return number(value)
        if not any(isinstance(value.get(key), str | os.PathLike) for key in ("file", "field")):
            return {str(region): either(number, text)(item) for region, item in value.items()}
    except Expected:
        raise Expected(
            'a finite number, a formula in quotes, numbers by region as in { steel = 50, "2" = 1 }'
            ', or { file = "...", field = "..." }'
        ) from None
    checks = {"file": file_name, "field": text}
    for key in value.keys() - checks.keys():
        raise InputError(unknown_name("key", key, checks))
    return {key: checks[key](item) for key, item in value.items()}
