"""Reading through Arrow gives what reading row by row gives, and written tables read back."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inlm_fem.files.tables import text as table_text
from inlm_fem.files.tables.reader import read_table
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.support.errors import InputError

VALUES = np.random.default_rng(0).standard_normal((900, 3)) * [1, 1e-12, 1e4]
ROWS = [f"well{index % 3},{a!r},{b!r},{c!r}" for index, (a, b, c) in enumerate(VALUES.tolist())]
HEADER = "site,a,b,c"


def table(middle=None, before=(), after=()):
    """`middle` goes between the two ends, which are always read row by row."""
    inserted = [] if middle is None else [middle]
    return "\n".join([*before, HEADER, *ROWS[:600], *inserted, *ROWS[600:], *after]) + "\n"


FAST = {
    "clean": table(),
    "no last line end": table().strip(),
    "windows": "\ufeff" + table().replace("\n", "\r\n"),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "spaces": table().replace(",", "  "),
    "title and footer": table(before=["Meßreihe", "# x"], after=["Total,1,2,3", "", "The end"]),
    "empty line": table(""),
    "empty row": table(",,,"),
    "gaps": table("well1,,NaN,n/a"),
    "other gap": table("well1,1,2,N/a"),
    "thousands": table('well1,1,2,"1,234.5"'),
    "text": table("well1,1,broken,3"),
    "infinity": table("well1,1,inf,3"),
    "padded": table().replace(",", " , "),
    "odd spellings": table("well1,+.5,1d3,0012"),
    "both marks": table("well1;1,5;1;1,500").replace(",", ";").replace("1;5", "1,5"),
    "late thousands": "site;a;b;c\n" + "w;1;2;955\n" * 800 + "w;1;2;1.601\n",
    "clock labels": table().replace("well", "08:0"),
    "numbered labels": table().replace("well", "00"),
    "subtotal": table("Subtotal," + ",".join(f"{total:.6g}" for total in VALUES[:600].sum(0))),
    "per cent": "site,a,b,c\n" + "w,1,2,45 %\n" * 800,
}
SLOW = {
    "comment": table("#well1,1,2,3"),
    "indented comment": table("  # well1,1,2,3"),
    "repeated header": table(HEADER),
    "short row": table("well1,1,2"),
    "short row, spaces": table("well1,1,2").replace(",", " "),
    "long row": table("well1,1,2,3,4"),
    "long row, spaces": table("well1,1,2,3,4").replace(",", " "),
    "two lines": table('"well\n1",1,2,3'),
    "open quote": table('"well1,1,2,3'),
}


def outcome(path):
    try:
        read = read_table(path)
        lines = [read.line(index) for index in range(len(read))]
        return read.matrix("abc").tobytes(), read.as_typed(), lines, read.notes
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("kind", FAST | SLOW)
def test_both_ways_of_reading_agree(tmp_path, monkeypatch, kind):
    path = tmp_path / "large.csv"
    path.write_bytes((FAST | SLOW)[kind].encode())
    row_by_row = outcome(path)
    monkeypatch.setattr(table_text, "LARGE", 1000)
    if kind in FAST:
        monkeypatch.delattr(table_text, "_read_row_by_row")
    assert outcome(path) == row_by_row
    if kind == "clean":
        assert_array_equal(read_table(path).matrix("abc"), VALUES)


def test_a_cut_off_last_row_is_found_without_reading_the_rest(tmp_path, monkeypatch):
    (path := tmp_path / "large.csv").write_text(table(after=["well1,1"]))
    monkeypatch.setattr(table_text, "LARGE", 1000)
    monkeypatch.delattr(table_text, "_read_row_by_row")
    with pytest.raises(InputError, match="row 902: .*cut off"):
        read_table(path)


def test_written_tables_read_back(tmp_path):
    generator = np.random.default_rng(1)
    for trial in range(40):
        texts = ["".join(generator.choice(list("=+-@'\",;\t #%|aé1"), 4)) + "z" for _ in range(8)]
        names, labels = [text.strip() + str(i) for i, text in enumerate(texts[:3])], texts[3:]
        numbers = generator.standard_normal((2, 5)) * 10.0 ** generator.integers(-9, 9, (2, 5))
        numbers[0, trial % 5] = np.nan
        write_csv(tmp_path / "out.csv", dict(zip(names, [labels, *numbers], strict=True)))
        read = read_table(tmp_path / "out.csv")
        assert read.columns == names
        assert read.text(names[0]) == [label.strip() for label in labels]
        assert_array_equal(read.matrix(names[1:]), numbers.T)


def test_text_is_not_written_as_a_formula(tmp_path):
    write_csv(
        tmp_path / "out.csv", {"=A1": ["@x", " +1+1", "-1.5", "a=b"], "n": [-1, 2, None, 4.5]}
    )
    with open(tmp_path / "out.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=A1", "n"], ["'@x", "-1"], ["' +1+1", "2"], ["-1.5", ""], ["a=b", "4.5"]]


def test_a_gap_in_a_single_column_keeps_its_row(tmp_path):
    write_csv(tmp_path / "out.csv", {"prediction": np.array([1.5, np.nan, 2.5])})
    assert_array_equal(read_table(tmp_path / "out.csv").numbers("prediction"), [1.5, np.nan, 2.5])
