"""Titles of columns: the name in one, its unit, and which of them a wanted name means."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:m|s|g|A|V|W|K|Pa|N|J|S|Hz|Ω|[Oo]hms?|[lL]|mol|bar)|pp[mbt]|%|°[CF]?|℃"
    r"|[Dd]eg(?:rees?)? ?[CF]?|C|min|h|d|ft|in|psi|rad|(?:milli|centi|kilo)?met(?:er|re)s?"
    r"|sec(?:ond)?s?|minutes|hours|days|feet|[Vv]olts?|[Kk]elvin|[Cc]elsius|a\.u\.|counts|dB|rpm)"
    r"(?:(?:\^-?|-)\d|(?<=m)[23]|⁻?[¹²³])?"  # Powers; but s1 and V2 are names of sensors.
)
UNIT = rf"(?:1/|10\^?-?\d+ )?{_SYMBOL}(?:(?:[/*·. ]|/\(){_SYMBOL}\)?){{0,5}}"
"""A pattern for the usual units. In brackets, anything counts as one."""

_APPENDED = re.compile(rf"([^(\[]+?)(?:\s*[/,]\s*|[ _]in[ _]|[\s_]+)({UNIT})")
_BRACKETED = re.compile(r"(.+?)(?: ?/| in)? ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
# Not the label 1A.
_QUANTITY = re.compile(
    rf"[+\u2212-]?[\d.,]+(?:[eE][+-]?\d+)?(?![A-Za-z]$)\s?({UNIT}|‰|% ?[rR][hHF])"
)
# COMSOL adds the time or the parameter: "T (K) @ t=0".
_CONDITION = re.compile(r"\s@\s.*")
_LONGEST = 120
_SPELLINGS = {
    r"°C|[Dd]eg(?:rees?)? ?C|[Cc]elsius|[Kk]elvin|^C$": "K",
    r"[Dd]eg(?:rees?)? ?F": "°F",
    r"[Oo]hms?": "Ω",
    r"[Vv]olts?": "V",
    r"met(?:er|re)s?": "m",
    r"milli": "m",
    r"centi": "c",
    r"kilo": "k",
    r"feet": "ft",
    r"l\b(?<!mol)": "L",
}


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit, if any, in ``x [m]``, ``x (m)``, ``x / m``, ``x in m`` or ``x_m``."""
    if len(title) > _LONGEST:
        return title, ""
    title = _CONDITION.sub("", " ".join(title.split()))
    if match := _APPENDED.fullmatch(title) or _BRACKETED.fullmatch(title):
        return match[1], match[match.lastindex or 0].strip().removeprefix("in ")
    return title, ""


def unit_key(unit: str) -> str | None:
    """The same for all spellings of a unit, and for °C and K. None for an unknown one."""
    unit = unicodedata.normalize("NFKC", unit).replace("μ", "u")
    for spelling, symbol in _SPELLINGS.items():
        unit = re.sub(spelling, symbol, unit)
    return re.sub(r"[\s*·.^()]", "", unit) if re.fullmatch(UNIT, unit) else None


def unit_after_number(cell: str) -> str:
    """The unit of a cell such as ``45 %``; empty for any other."""
    match = _QUANTITY.fullmatch(cell.strip()[:_LONGEST])
    return match[1] if match else ""


def matches(name: str, titles: Sequence[str], exact: bool = False) -> list[int]:
    """The titles that fit under the strictest comparison under which any does.

    The name as it is spelt comes first, then that with a unit. Unless `exact`, other letter case,
    spaces and underscores follow.
    """
    name = unicodedata.normalize("NFC", name.strip())
    for key in (str,) if exact else (str, _loose):
        for spellings in (titles, map(_bare, titles)):
            wanted = key(name)
            if found := [index for index, title in enumerate(spellings) if key(title) == wanted]:
                return found
    return []


def count_named(needed: Iterable[str], titles: Sequence[str]) -> int:
    """How many of the needed columns these titles name."""
    titles, joined = [title.strip() for title in titles], _loose("".join(titles))
    return sum(_loose(name) in joined and bool(matches(name, titles)) for name in needed)


def _bare(title: str) -> str:
    name, unit = split_unit(title)
    # "sigma (%)" is another quantity than sigma.
    return title if "%" in unit else name


def _loose(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())
