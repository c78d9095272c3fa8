import pytest

from inlm_fem.files.text import read_text
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import nearest, unknown_name

TEXT = "name = 'Müller'\nunit = '°C'\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_usual_encoding(tmp_path, encoding, line_end):
    (path := tmp_path / "a.txt").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path) == TEXT


def test_a_utf8_file_that_an_older_program_added_to(tmp_path):
    (path := tmp_path / "a.txt").write_bytes(TEXT.encode() + TEXT.encode("cp1252"))
    assert read_text(path) == 2 * TEXT


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "wells.csv").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="wels.csv: no such file. Did you mean 'wells.csv'"):
        read_text(tmp_path / "wels.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="wells.csv: .*UTF-16"):
        read_text(tmp_path / "wells.csv")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("sigam", "sigma"), ("FILE", "file"), ("no", "on"), ("noise", "noise_level"), ("zzz", None)],
)
def test_the_nearest_name(typed, meant):
    assert nearest(typed, ["file", "field", "sigma", "on", "noise_level"]) == meant


def test_the_message_stays_short_and_on_one_line():
    message = unknown_name("column", "s\n" * 999, [f"sensor{i}" for i in range(999)])
    assert "979 more" in message
    assert len(message) < 500
    assert "\n" not in message
