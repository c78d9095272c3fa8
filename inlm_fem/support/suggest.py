"""The nearest right name for a mistyped one."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_LISTED = 20
_SIMILAR = 0.6
_LONGEST = 80


def nearest(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that was most likely meant, or None if none is near."""
    typed = name.casefold()[:_LONGEST]
    scores = {known: _similarity(typed, known.casefold()[:_LONGEST]) for known in names}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and scores[best] >= _SIMILAR else None


def unknown_name(kind: str, name: str, names: Iterable[str]) -> str:
    """Whole sentences for an error: the wrong name, the nearest right one, and the choices."""
    known = list(dict.fromkeys(map(str, names)))
    message = f"unknown {kind} {quoted(name)}."
    if (meant := nearest(name, known)) is not None:
        message += f" Did you mean {quoted(meant)}?"
    if not known:
        return f"{message} There are none."
    more = f" and {len(known) - _LISTED:,} more" if len(known) > _LISTED else ""
    return f"{message} Choices: {', '.join(map(quoted, known[:_LISTED]))}{more}."


def quoted(text: str) -> str:
    """A user's text as it may stand in a message: short, on one line, no control characters."""
    return repr(text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "...")


def _similarity(typed: str, known: str) -> float:
    ratio = SequenceMatcher(None, typed, known).ratio()
    # The ratio is harsh on swapped letters in short words, and on abbreviations.
    swapped = sorted(typed) == sorted(known)
    abbreviated = min(len(typed), len(known)) >= 3 and (typed in known or known in typed)
    return max(ratio, _SIMILAR + 0.1 * ratio) if swapped or abbreviated else ratio
