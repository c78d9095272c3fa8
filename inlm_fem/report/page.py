"""`report.html`: one page that needs no other file, no network and no script.

Every method takes plain text and escapes it, so users' names and paths stay text.
"""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

from inlm_fem._version import __version__
from inlm_fem.files.json_files import plain
from inlm_fem.files.run_folder import RunFolder, versions
from inlm_fem.support.atomic import atomic_write

RESUME_ADVICE = "Run the command again with --resume to go on from this point."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS = 200


class Page:
    """Starts with the verdict of a run's summary; `write` ends it with the settings."""

    def __init__(self, title: str, summary: Mapping[str, Any]) -> None:
        self._title, self._summary = title, plain(summary)
        self._parts: list[str] = []
        self._verdict_parts = 0
        self.problems: list[str] = []

    def verdict(self, figures: Mapping[str, Any]) -> None:
        """Why the run stopped and what to try next, the main figures, and the run's notes."""
        summary = self._summary
        mood, word = ("good", "Converged") if summary.get("converged") else ("bad", "Not converged")
        reason = _text(summary.get("stop_reason", "")).replace("_", " ")
        self._parts.append(
            f'<div class="verdict {mood}"><strong>{word}</strong> <span>Stopped by: {reason}</span>'
            f"<p>{_text(summary.get('message', ''))}</p></div>"
        )
        cards = (
            f"<div><dd>{_text(value)}</dd><dt>{_text(name)}</dt></div>"
            for name, value in figures.items()
            if value is not None
        )
        self._parts.append(f'<dl class="figures">{"".join(cards)}</dl>')
        self.items(summary.get("notes") or ())
        self._verdict_parts = len(self._parts)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def items(self, texts: Sequence[str]) -> None:
        if texts:
            self._parts.append(f"<ul>{''.join(f'<li>{_text(text)}</li>' for text in texts)}</ul>")

    def picture(self, png: bytes, description: str, caption: str = "") -> None:
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._parts.append(
            f'<figure><img alt="{_text(description)}" src="{source}">'
            f"<figcaption>{_text(caption)}</figcaption></figure>"
        )

    def table(self, rows: Sequence[Mapping[str, Any]]) -> None:
        if not rows:
            return
        names = list(dict.fromkeys(name for row in rows for name in row))
        head = _row("th", (name.replace("_", " ") for name in names))
        body = "".join(_row("td", map(row.get, names)) for row in rows[:_MOST_ROWS])
        self._parts.append(f'<div class="wide"><table>{head}{body}</table></div>')
        if len(rows) > _MOST_ROWS:
            self.paragraph(f"The other {len(rows) - _MOST_ROWS:,} are in summary.json.")

    def listing(self, values: Mapping[str, Any], *, digits: int, short: bool = False) -> None:
        """Names and values in columns; narrow ones if both are `short`."""
        pairs = list(_flatten(plain(values)))
        if len(pairs) > _MOST_ROWS:
            pairs[_MOST_ROWS:] = [("…", "see summary.json")]
        rows = (f"<div><dt>{_text(k)}</dt><dd>{_text(v, digits)}</dd></div>" for k, v in pairs)
        self._parts.append(f'<dl class="listing{" short" * short}">{"".join(rows)}</dl>')

    @contextmanager
    def section(self, heading: str, *, first: bool = False) -> Iterator[None]:
        """A part that is drawn. The numbers are saved by now, so a failure costs only this part."""
        start = self._verdict_parts if first else len(self._parts)
        self._parts, later = self._parts[:start], self._parts[start:]
        self.heading(heading)
        try:
            yield
        except OSError:
            raise
        except Exception as error:
            problem = f"'{heading}' could not be drawn ({type(error).__name__}: {error})"
            self.problems.append(problem)
            self.paragraph(problem)
        self._parts += later

    def write(self, folder: RunFolder) -> None:
        self.heading("Settings")
        self.listing(self._summary.get("settings") or {}, digits=10)
        self._parts.append("<details><summary>The rest of the summary</summary>")
        rest = {key: value for key, value in self._summary.items() if key != "settings"}
        self.listing({**rest, "versions": versions()}, digits=6)
        self._parts.append("</details>")
        style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        body = "\n".join(self._parts)
        document = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{_text(self._title)}</title>\n<style>\n{style}</style></head>\n"
            f"<body><main><h1>{_text(self._title)}</h1>\n{body}\n"
            f"<footer>inlm_fem {__version__}</footer></main></body></html>\n"
        )
        with atomic_write(folder.file("report.html"), sync=False) as file:
            file.write(document.encode(errors="replace"))


def _row(tag: str, values: Iterable[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(value)}</{tag}>" for value in values) + "</tr>"


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables under dotted keys, as `--set` takes them."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = {str(index): item for index, item in enumerate(value)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _text(value: Any, digits: int = 4) -> str:
    value = plain(value)
    if value is None or value == []:
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}" if abs(value) >= 10_000 else str(value)
    if isinstance(value, float):
        return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
    if isinstance(value, list):
        return ", ".join(_text(item, digits) for item in value[:64]) + ", …" * (len(value) > 64)
    if isinstance(value, dict):
        return "; ".join(f"{escape(key)}: {_text(item, digits)}" for key, item in value.items())
    return escape(value)
