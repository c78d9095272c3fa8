"""Read a survey, in whichever format its content shows."""

from pathlib import Path

from inlm_fem.files.tables.reader import read_table
from inlm_fem.files.text import read_text
from inlm_fem.pde.survey.formats.positions import position_titles, read_positions
from inlm_fem.pde.survey.formats.res2dinv import is_res2dinv, read_res2dinv
from inlm_fem.pde.survey.formats.unified import is_unified, read_unified
from inlm_fem.pde.survey.survey import Survey
from inlm_fem.support.errors import InputError


def read_survey(
    path: Path, missing: float | str | None = None, sheet: str | int | None = None
) -> Survey:
    """`missing` and `sheet` are for tables."""
    text = _text(path)
    if is_unified(text):
        return read_unified(text, str(path))
    if is_res2dinv(text):
        return read_res2dinv(text, str(path))
    return read_positions(path, missing, sheet)


def is_survey_file(path: Path) -> bool:
    text = _text(path)
    try:
        return is_unified(text) or is_res2dinv(text) or len(position_titles(read_table(path))) > 1
    except InputError:
        return False


def _text(path: Path) -> str:
    """Empty for a workbook, or for what cannot be read: the reader of tables says why."""
    try:
        return read_text(path)
    except InputError:
        return ""
