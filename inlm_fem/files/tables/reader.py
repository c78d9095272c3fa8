"""The one reader of users' tables. See docs/tables.md for what it accepts."""

import os
from collections.abc import Sequence

from inlm_fem.files.packed import unpack, zip_members
from inlm_fem.files.tables.body import Body
from inlm_fem.files.tables.frames import read_parquet
from inlm_fem.files.tables.table import Missing, Table
from inlm_fem.files.tables.text import read_delimited
from inlm_fem.files.tables.workbook import read_workbook
from inlm_fem.files.text import read_bytes
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

_SAVE_AS = "Save it as .xlsx or .csv"


def read_table(
    path: str | os.PathLike[str],
    missing: Missing = None,
    *,
    needed: Sequence[str] = (),
    sheet: str | int | None = None,
) -> Table:
    """Read delimited text, an Excel workbook or Parquet, plain or compressed.

    `missing` gives numbers or words that stand for a missing reading, besides the usual ones.
    The `needed` columns decide which row is the header and, unless `sheet` gives its name or
    number, which sheet is read. One that is lacking is refused only when it is asked for.
    """
    name = str(path)
    content = read_bytes(path)
    try:
        body = _read_body(content, name, needed, sheet)
        if not len(body.lines):
            raise InputError("has no rows of numbers")
    except MemoryError:
        raise InputError(f"{name}: does not fit into this machine's memory. Split it") from None
    except InputError as error:
        problem = str(error).removeprefix(f"{name}: ")
        raise InputError(f"{name}{', ' if problem.startswith('row ') else ': '}{problem}") from None
    return Table(name, body, missing)


def _read_body(content: bytes, name: str, needed: Sequence[str], sheet: str | int | None) -> Body:
    if not zip_members(content).keys() & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
        content = unpack(content, name)
    members = zip_members(content)
    if "xl/workbook.xml" in members:
        return read_workbook(content, needed, sheet)
    if members.keys() & {"xl/workbook.bin", "content.xml"}:
        raise InputError(f"is an OpenDocument (.ods) or binary (.xlsb) workbook. {_SAVE_AS}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"is an old (.xls) or password-protected Excel file. {_SAVE_AS}")
    if sheet is not None:
        raise InputError(f"is no Excel workbook, so it has no sheet {quoted(str(sheet))}")
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return read_parquet(content)
    return read_delimited(content, name, needed)
