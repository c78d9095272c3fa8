"""Standard output and error that a name from a user's file cannot take over."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO, cast

# All controls but the tab and the line feed, and the marks that reverse the direction of text.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With control characters written out, as in ``\\x1b``."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


class _Escaping:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextmanager
def escaped_output() -> Iterator[None]:
    """Whatever is printed to standard output in this block is `printable`."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name may not exist in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    with redirect_stdout(sys.stdout and cast(TextIO, _Escaping(sys.stdout))):
        yield
