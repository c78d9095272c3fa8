"""Users' files as bytes and as text, whatever editor or spreadsheet saved them."""

import codecs
import os
import re
from pathlib import Path

from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import nearest, quoted

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with no byte-order mark, and with lines that end in a line feed."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, or an `InputError` that says why there is none."""
    file = Path(path)
    if os.path.isdir(file):
        raise InputError(f"{path}: is a folder, not a file")
    if os.path.exists(file) and not (file.is_file() or file.is_fifo()):
        raise InputError(f"{path}: is a device, not a file")
    try:
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_neighbour(file)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{quoted(str(path))} cannot be the name of a file") from None


def decode(content: bytes, name: str) -> str:
    """Text from UTF-8, -16 or -32, with or without a mark, and otherwise from Windows-1252.

    Legacy code pages agree on digits and ASCII letters, so taking the wrong one can garble an
    accented name, but never a number.
    """
    if encoding := wide_encoding(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{name}: is neither whole {encoding.upper()} nor other text"
            ) from None
    else:
        text = _decode_narrow(content.removeprefix(codecs.BOM_UTF8))
    # Files that were joined keep a mark at each seam; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    # A few are ordinary: fixed-width exports pad with NUL.
    if len(_CONTROL.findall(text, 0, _SAMPLE)) > 1 + min(len(text), _SAMPLE) // 20:
        raise InputError(f"{name}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the mark or by the zero bytes of ASCII characters."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE]
    zeros = [0 < len(sample) // 8 < sample[place::4].count(0) for place in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_narrow(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Line by line, as a UTF-8 file may have been added to by an older program.
        return "".join(map(_decode_line, content.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")


def _neighbour(file: Path) -> str:
    try:
        meant = nearest(file.name, os.listdir(file.parent))
    except OSError:
        return ""
    return "" if meant is None else f". Did you mean {quoted(meant)}?"
