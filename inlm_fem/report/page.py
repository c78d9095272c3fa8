"""`report.html`: one page that needs no other file, no network and no script.

Every method takes plain text and escapes it, so users' names and paths stay text. A page gets
mailed, so it names files without the folders that they lie in.
"""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from html import escape
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from inlm_fem._version import __version__
from inlm_fem.files.json_files import plain
from inlm_fem.files.run_folder import RunFolder, versions
from inlm_fem.report.figures import save
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.tiles import Rows
from inlm_fem.support.atomic import atomic_write

RESUME_ADVICE = "Run the command again with --resume to go on from this point."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS = 200
_NUMBER = re.compile(r"[-+\d.,e ±%]{1,40}")


class Page:
    """Starts with the warnings of a run's summary; `write` ends it with the settings."""

    def __init__(self, title: str, summary: Mapping[str, Any]) -> None:
        self._title, self._summary = title, plain(summary)
        self._parts: list[str] = []
        self._verdict_parts = 0
        self.problems: list[str] = []
        if warnings := self._summary.get("warnings"):
            self._parts.append('<div class="verdict warning"><strong>Warnings</strong>')
            self.items(warnings)
            self._parts.append("</div>")

    def verdict(self, figures: Mapping[str, Any]) -> None:
        self.outcome()
        self.figures(figures)

    def outcome(self) -> None:
        """Why the run stopped."""
        summary = self._summary
        mood, word = ("good", "Converged") if summary.get("converged") else ("bad", "Not converged")
        reason = _text(summary.get("stop_reason", "")).replace("_", " ")
        rule = "" if reason == "converged" else f"<span>Stopped by: {reason}</span>"
        self._parts.append(
            f'<div class="verdict {mood}"><strong>{word}</strong> {rule}'
            f"<p>{_text(summary.get('message', ''))}</p></div>"
        )

    def figures(self, figures: Mapping[str, Any]) -> None:
        """The main figures, and the run's notes."""
        cards = (
            f"<div><dd>{_text(value)}</dd><dt>{_text(name)}</dt></div>"
            for name, value in figures.items()
            if value is not None
        )
        self._parts.append(f'<dl class="figures">{"".join(cards)}</dl>')
        self.items(self._summary.get("notes") or ())
        self._verdict_parts = len(self._parts)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def items(self, texts: Sequence[str]) -> None:
        if texts:
            self._parts.append(f"<ul>{''.join(f'<li>{_text(text)}</li>' for text in texts)}</ul>")

    def picture(self, png: bytes, description: str, caption: str = "") -> None:
        self._figure([[_image(png, description)]], caption)

    def draw(
        self, renderer: Renderer, folder: RunFolder, rows: Rows, caption: str = "", name: str = ""
    ) -> None:
        """Each tile on its own, so that a row can wrap. With a `name`, the sheet is saved too."""
        pngs, sheet = renderer.draw(rows, with_sheet=bool(name))
        if name:
            save(sheet, folder, name)
        images = iter(pngs)
        self._figure([[_image(next(images), tile.title) for tile in row] for row in rows], caption)

    def _figure(self, rows: list[list[str]], caption: str) -> None:
        shown = "".join(f'<div class="row">{"".join(row)}</div>' for row in rows)
        self._parts.append(f"<figure>{shown}<figcaption>{_text(caption)}</figcaption></figure>")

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
        rows = (f"<div><dt>{_key(k)}</dt><dd>{_text(v, digits)}</dd></div>" for k, v in pairs)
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
        folders = _folders(self._summary)
        title = folders.sub("", _text(self._title))
        body = "\n".join(p if p.startswith("<figure>") else folders.sub("", p) for p in self._parts)
        document = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title>\n<style>\n{style}</style></head>\n"
            f"<body><main><h1>{title}</h1>\n{body}\n"
            f"<footer>inlm_fem {__version__}</footer></main></body></html>\n"
        )
        with atomic_write(folder.file("report.html"), sync=False) as file:
            file.write(document.encode(errors="replace"))


def _image(png: bytes, description: str) -> str:
    """Those of a row grow and shrink by the same factor."""
    width = int.from_bytes(png[16:20])
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return f'<img alt="{_text(description)}" style="--width: {width}" src="{source}">'


def _folders(summary: Mapping[str, Any]) -> re.Pattern[str]:
    """Matches the working and home folders, those of the summary's files, and all above them."""
    paths: list[PurePath] = []
    for known in (Path.cwd, Path.home):
        with suppress(OSError, RuntimeError):
            paths.append(known() / "file")
    for _, value in _flatten(summary):
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str):
                paths += filter(PurePath.is_absolute, (PurePosixPath(text), PureWindowsPath(text)))
    folders = {str(folder) for path in paths for folder in path.parents if folder.name}
    names = (re.escape(escape(name)) for name in sorted(folders, key=len, reverse=True))
    either_slash = (re.sub(r"\\\\|/", r"[\\\\/]", name) for name in names)
    return re.compile(rf"(?<![\w.<)])(?:{'|'.join(either_slash) or '(?!)'})[\\/]")


def _key(name: str) -> str:
    """It may wrap after a dot, and nowhere else."""
    return "<wbr>".join(map(_text, re.split(r"(?<=\w\.)(?=[a-z_]+(?:\.|$))", name)))


def _row(tag: str, values: Iterable[Any]) -> str:
    """A number stays on one line, with its error and its exponent."""
    cells = (
        f"<{tag}{' class=number' * bool(_NUMBER.fullmatch(text))}>{text}</{tag}>"
        for text in map(_text, values)
    )
    return f"<tr>{''.join(cells)}</tr>"


def _flatten(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables under dotted keys, as `--set` takes them."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        names = [item.get("name") if isinstance(item, dict) else None for item in value]
        is_named = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
        value = dict(zip(names if is_named else map(str, range(len(value))), value, strict=True))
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
