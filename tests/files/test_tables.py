"""Tables as people save them give the result of the clean file, or a message with the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from inlm_fem.files.packed import unpack
from inlm_fem.files.tables.reader import read_table
from inlm_fem.support.errors import InputError

NAMES = ["x", "y", "value"]
VALUES = [[0.5, -1.25, 1234.5], [0.25, 2.0, 12.0], [0.125, 3.5, 0.001]]
BODY = "0.5,-1.25,1234.5\n0.25,2,12\n0.125,3.5,0.001\n"
CLEAN = "x,y,value\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", " ")


def with_first_column(text, *cells, separator=","):
    return "".join(
        f"{c}{separator}{row}\n" for c, row in zip(cells, text.split("\n"), strict=False)
    )


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "readings.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n "),
    "tabs that align": SPACED.replace(" ", "\t").replace("0.5\t", "0.5\t\t").replace("\t2", " 2"),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, spaces": GERMAN.replace(";", " "),
    "decimal commas, quoted": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "one decimal comma": CLEAN.replace(",", ";").replace("3.5", "3,5"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03").replace("0.001", "1.0D-3"),
    "typographic": CLEAN.replace("-", "\u2212").replace("12\n", "１２\n"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Meßreihe, 20 °C\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": "Plate test\n\n" + CLEAN,
    "padded title": "Plate test,,\n,,\n" + CLEAN,
    "title of three words": "Plate test report\n" + SPACED,
    "title with numbers": "Run 3 of 5\n" + SPACED,
    "details": "Operator,Ann\nSerial,1234\nDate,2024-01-02\nGain,10,dB\n\n" + CLEAN,
    "title with commas": "Plate, north side, 3 May\n" + GERMAN,
    "group names": "position,position,reading\n" + CLEAN,
    "units": "x,y,value\nm,m,K\n" + BODY,
    "units of three kinds": "x,y,value\nmm,m,°C\n" + BODY,
    "units in brackets": "x,y,value\n[furlong],[chain],[widget]\n" + BODY,
    "logger": with_first_column(
        "x,y,value\nRN,Volts,Deg C\nSmp,Smp,Avg\n" + BODY, "t", "TS", *"abcd"
    ),
    "no units": "x,y,value\n-,-,-\n" + BODY,
    "units of one": "x,y,value\n1,1,K\n" + BODY,
    "underlined": "x y value\n--- --- -----\n" + BODY.replace(",", " "),
    "units in names": "x [m],y [m],Value (K)\n" + BODY,
    "units after a slash": "x / m,y/mm,value / W/(m K)\n" + BODY,
    "units after a word": "x in m,y_m,value in °C\n" + BODY,
    "units in nested brackets": "x (m),y/[m],value (W/(m K))\n" + BODY,
    "units between spaces": "x / m  y [m]  value (W/(m K))\n" + BODY.replace(",", " "),
    "comsol in time": "% x  y  value (K) @ t=0, k=2\n" + BODY.replace(",", "  "),
    "merged cells": workbook(data=[["place", None, "value"], ["x", "y"], *VALUES]),
    "case and spaces": " X ,Y\u00a0,VALUE\n" + BODY,
    "comments": "# a, b, c\n" + CLEAN.replace("0.25", "# moved\n#9,9,9\n0.25") + "# end\n",
    "header as numpy writes it": "# " + SPACED,
    "header in a comment": "# Plate\n# " + CLEAN,
    "header as comsol writes it": "% Nodes: 3\n% x  y  value (K)\n" + BODY.replace(",", "  "),
    "code fence": "```csv\n" + CLEAN + "```\n",
    "empty rows": CLEAN.replace("0.25", "\n  \n,,\n0.25") + ",,\n\n",
    "empty columns": with_first_column(CLEAN, *[""] * 4).replace("\n", ",,\n"),
    "some trailing separators": CLEAN.replace("12\n", "12,\n"),
    "optional remarks": CLEAN.replace("value", "value,remark").replace("12\n", "12,loose\n"),
    "remark of two lines": CLEAN.replace("value", "value,r").replace("12\n", '12,"a\nb"\n'),
    "dates": with_first_column(CLEAN, "when", "01/02/2024", "31.01.2024", "2024-01-02 10:00"),
    "names with marks": with_first_column(CLEAN, "id", "#1", "#2", "#3"),
    "names with spaces": with_first_column(
        CLEAN.replace(",", "\t"), "well name", "well 1", "well 2", "well 3", separator="\t"
    ),
    "pandas index": with_first_column(CLEAN, "", 0, 1, 2),
    "r row names": "x y value\n" + with_first_column(BODY, '"1"', '"2"', '"3"').replace(",", " "),
    "footer": CLEAN + "\nExported by the logger\n",
    "footer, spaces": SPACED + "End of data\n",
    "total": CLEAN + "Total,4.25,1246.501\n",
    "mean beside names": with_first_column(CLEAN + "1,2,3", "well", "a", "b", "c", "Mean"),
    "joined files": CLEAN.replace("0.25", "x,y,value\n0.25"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(GERMAN.encode("utf-16")),
    "zip": zipped(a=CLEAN),
    "xlsx": workbook(data=[["Plate"], [], [None, *NAMES], *([None, *row] for row in VALUES)]),
    "xlsx with text cells": workbook(data=[row.split(";") for row in GERMAN.split()]),
    "parquet": pd.DataFrame(VALUES, columns=NAMES).to_parquet(),
    "parquet with an index": pd.DataFrame(VALUES, columns=NAMES).set_index("x").to_parquet(),
}


@pytest.mark.parametrize("kind", SAME)
def test_it_reads_as_the_clean_file(read, kind):
    assert_array_equal(read(SAME[kind]).matrix(NAMES), VALUES)


REFUSED = {
    "text": ("Title\n\n" + CLEAN.replace("12\n", "broken\n"), "row 5, column 'value': 'broken'"),
    "text in the first row": (CLEAN.replace("0.5,", "about 1,"), "row 2, column 'x'"),
    "text in the last row": (CLEAN + "1,2,?!\n", "row 5, column 'value'"),
    "spreadsheet error": (CLEAN.replace("0.25", "#DIV/0!"), "row 3, column 'x'"),
    "infinity": (CLEAN.replace("12\n", "-inf\n"), "row 3.*infinite"),
    "overflow": (CLEAN.replace("12\n", "1e999\n"), "row 3.*infinite"),
    "a power": (CLEAN.replace("12\n", "10³\n"), "row 3.*not a number"),
    "underscore": (CLEAN.replace("12\n", "1_2\n"), "row 3.*not a number"),
    "accountant": (CLEAN.replace("-1.25", "(1.25)"), "row 2.*minus sign"),
    "comma or thousands": ('x,y,value\n1,2,"1,234"\n3,4,5\n', "row 2.*'1,234' is ambiguous"),
    "point or thousands": ("x;y;value\n1;2;955\n3;4;1.360\n", "row 3.*'1.360' is ambiguous"),
    "both marks": ("x;y;value\n1;2;1,5\n1;2;1.5\n3;4;1.360\n", "row 4.*ambiguous"),
    "bare decimal commas": (CLEAN.replace(".", ","), "row 2: has 6 cells.*3 columns.*quotation"),
    "one bare decimal comma": (CLEAN.replace("3.5", "3,5"), "row 4: has 4 cells"),
    "short row": (CLEAN.replace("0.25,", ""), "row 3: has 2 cells"),
    "gap between spaces": (SPACED.replace(" 2 ", "  "), "row 3: has 2 cells.*NaN"),
    "cut off": (CLEAN[:-9], "row 4: has 2 cells.*cut off"),
    "open quote": (
        CLEAN.replace("value", "value,r").replace("34.5", '34.5,"a'),
        "row 2: a quotation mark is not closed",
    ),
    "row after two lines": ('x,y,value,r\n1,2,3,"a\nb"\n1,2,no,c\n', "row 4, column 'value'"),
    "twice the same name": ("x,y,value,value\n1,2,3,4\n", "2 columns are called 'value'"),
    "two near names": ("x,y,Value,VALUE\n1,2,3,4\n", "could be 'Value' or 'VALUE'"),
    "mistyped": (CLEAN.replace("value", "vaule"), "Did you mean 'vaule'"),
    "per cent": (CLEAN.replace("value", "value (%)"), "unknown column 'value'"),
    "header of two rows": ("x,y,value\nell,chain,widget\n" + BODY, "Row 2 was taken as"),
    "no header": (BODY, "has no header"),
    "other code page": (CLEAN.replace("value", "значение").encode("cp1251"), "UTF-8"),
    "header only": ("x,y,value\n", "no rows of numbers"),
    "empty": ("", "is empty"),
    "binary": (bytes(range(256)) * 4, "not a text file"),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(99), r"Save it as \.xlsx"),
    "opendocument": (zipped(**{"content.xml": "", "mimetype": ""}), r"\.ods"),
    "several files": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "cut gzip": (SAME["gzip"][:-12], "cut off"),
    "cut xlsx": (SAME["xlsx"][:-99], "cut off"),
    "cut parquet": (SAME["parquet"][:-99], "Parquet"),
    "text in xlsx": (workbook(data=[[], NAMES, *VALUES, [1, 2, "no"]]), "row 6, column 'value'"),
    "formula": (workbook(data=[NAMES, [1, 2, "=A2"], [3, 4, "=A3"]]), "row 2.*no saved value"),
    "error in xlsx": (workbook(data=[NAMES, *VALUES, [1, 2, "#REF!"]]), "row 5, column 'value'"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_it_is_refused_with_the_cause(read, kind):
    content, cause = REFUSED[kind]
    with pytest.raises(InputError, match=rf"readings\.csv[:,] .*{cause}"):
        read(content).matrix(NAMES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,value\n1,1.360\n2,955\n", [1.36, 955]),
        ("x;value\n1;1,360\n2;2,500\n", [1.36, 2.5]),
        ("x;value\n0,5;1.360\n2;955\n", [1360, 955]),
        ('x,value\n0.5,"1,360"\n2,955\n', [1360, 955]),
        ("x;value\n0,5;1.360\n2;0.5\n", [1.36, 0.5]),
        ("x;value\n1;1.360\n2;1.000.000\n", [1360, 1e6]),
        ("value\n1,5\n2,5\n", [1.5, 2.5]),
        ("x,value\n1,5\n2,5\n", [5, 5]),
        (workbook(data=[["x", "value"], ["0,5", 1.234], ["1,5", 955]]), [1.234, 955]),
    ],
    ids=range(9),
)
def test_a_doubtful_mark_is_settled_by_the_column_and_then_the_table(read, content, expected):
    assert_array_equal(read(content).numbers("value"), expected)


def test_missing_readings(read):
    cells = ["", "NaN", "n/a", "#N/A", "#NV", "-", "-200", "-200,0", "Fehler", "-20,5"]
    text = "value;x\n" + "".join(f"{cell};1\n" for cell in cells)
    assert_array_equal(
        read(text, missing=[-200, "fehler"]).numbers("value"), [np.nan] * 9 + [-20.5]
    )


def test_rows_keep_the_line_numbers_of_the_file(read):
    table = read("Title\n\n" + CLEAN.replace("0.25", "# moved\n\n0.25"))
    assert [table.line(index) for index in range(len(table))] == [4, 7, 8]


def test_what_is_left_out_is_said(read):
    assert read(CLEAN).notes == []
    assert "row 5 ('Total, 4.25, 1246.501') is left out" in read(SAME["total"]).notes[0]
    assert "row 2 ('m, m, K') is skipped" in read(SAME["units"]).notes[0]
    assert "row 5 ('#9, 9, 9') is left out" in read(SAME["comments"]).notes[0]
    table = read("x;value\n0,5;1.360\n")
    table.numbers("value")
    assert "1.360 is read as 1360" in table.notes[0]
    table = read(workbook(about=[["gain", "bias"], [1, 2]], data=[NAMES, *VALUES]))
    assert_array_equal(table.matrix(NAMES), VALUES)
    assert "only the largest, 'data'" in table.notes[0]


def test_a_unit_in_every_cell_is_taken_off(read):
    table = read("id;wet;T;x\n1A;45,5 %;20°C;1\n2A;n/a;21°C;2\n3A;50%;22;3\n")
    assert table.number_columns() == ["wet", "T", "x"]
    assert_array_equal(table.numbers("wet"), [45.5, np.nan, 50])
    assert "45,5 % is read as 45.5" in table.notes[-1]
    assert table.as_typed()["wet"] == ["45.5 %", "n/a", "50%"]
    with pytest.raises(InputError, match="row 4, column 'T': '22' lacks the °C"):
        table.numbers("T")


def test_a_column_that_is_almost_numbers_is_not_dropped_in_silence(read):
    table = read("site,lead,x\na,<0.1,1\nb,<0.1,2\nc,0.3,3\n")
    assert table.number_columns() == ["x"]
    (note,) = table.notes
    assert "'lead' is not used" in note


def test_units(read):
    table = read("x / mm,y,value,z\n,[m],,\n1,2,3 mK,4\n")
    assert [table.unit(name) for name in [*NAMES, "z"]] == ["mm", "m", "mK", ""]


def test_a_stray_cell_far_to_the_right_costs_nothing(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [NAMES, *VALUES]:
        book.active.append(row)
    book.active["XFD3"] = "loose"
    book.save(buffer)
    assert read(buffer.getvalue()).columns == [*NAMES, "column4"]


@pytest.mark.parametrize(
    ("limit", "kind"),
    [("workbook.MAX_MB", "xlsx"), ("workbook.MAX_CELLS", "xlsx"), ("frames.MAX_CELLS", "parquet")],
)
def test_limits_are_stated(read, monkeypatch, limit, kind):
    monkeypatch.setattr(f"inlm_fem.files.tables.{limit}", 0)
    with pytest.raises(InputError, match="limit"):
        read(SAME[kind])


def test_sensor_names_are_not_taken_for_units(read):
    assert read("s1,s2,V3\nohm,kOhm,mV\n" + BODY).columns == ["s1", "s2", "V3"]


def test_a_first_row_that_resembles_units_is_kept(read):
    assert read("well,x,y\nA,1,1\nB,2,3\n").text("well") == ["A", "B"]


def test_labels_stay_as_typed(read):
    table = read("value,test\n1, 007 \n2,NA\n3,Mu\u0308ller\n4,max\n5,max\n")
    assert table.text("test") == ["007", "NA", "Müller", "max", "max"]


def test_names(read):
    table = read("T,t,Flow rate,a,a\n1,2,3,4,5\n")
    assert table.matrix(["t", "T", "flow_rate"]).tolist() == [[2, 1, 3]]
    assert table.find("FLOWRATE") == "Flow rate"
    assert "a" in table
    assert "sigma" not in table


def test_tables_without_names(read):
    assert_array_equal(read("Plate\n" + BODY).matrix(["column1", "column2", "column3"]), VALUES)
    assert_array_equal(read("0,1,2\n" + BODY).matrix(["0", "1", "2"]), VALUES)
    assert_array_equal(read(SAME["dates"].replace("x,y,value", "1,2,3")).matrix("123"), VALUES)


def test_number_columns_leave_out_dates_but_not_a_column_with_one_bad_cell(read):
    table = read(",Date,site,s1,s2,s3\n0,45292,a,1,,2\n1,45293,b,bad,,3\n2,45294,c,4,,5\n")
    assert table.number_columns() == ["s1", "s3"]


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip"])
def test_an_archive_is_not_unpacked_past_the_limit(kind, monkeypatch):
    whole = unpack(SAME[kind], "a")
    with pytest.raises(InputError, match="^a: unpacks to more than"):
        unpack(SAME[kind], "a", limit=len(whole) - 1)
    monkeypatch.setattr("inlm_fem.files.packed._KEPT_UNSEEN", 9)
    assert unpack(SAME[kind], "a", limit=len(whole)) == whole


def test_the_exact_spelling_wins(read):
    assert read("t,T (°C)\n1,2\n").matrix(["t", "T"]).tolist() == [[1, 2]]
    table = read("x,T / K\n1,2\n")
    assert table.match("t") == table.match("T", exact=True) == "T / K"
    assert table.match("t", exact=True) is None
    assert table.match("t", taken=["T / K"]) is None


NEEDS_NAMES = {
    "descriptions": "x,y,value\nEast,North,Head\nm,m,m\n" + BODY,
    "settings": "a,b,c\n1,2,3\n\n" + CLEAN,
    "many settings": "".join(f"gain{k};{k}\n" for k in range(60)) + CLEAN,
    "name over a unit": "place,,value\nx,y,K\n" + BODY,
    "other sheet": workbook(log=[["a", "b"], *[[1, 2]] * 50], data=[NAMES, *VALUES]),
}


@pytest.mark.parametrize("kind", SAME | NEEDS_NAMES)
def test_the_needed_columns_decide_the_header_and_the_sheet(read, kind):
    assert_array_equal(read((SAME | NEEDS_NAMES)[kind], needed=NAMES).matrix(NAMES), VALUES)


def test_columns_that_are_not_needed_take_their_names_from_the_same_row(read):
    assert read(NEEDS_NAMES["descriptions"], needed=["x"]).columns == NAMES


def test_a_sheet_can_be_chosen(read):
    book = workbook(May=[NAMES, [1, 2, 3]], June=[NAMES, *VALUES])
    assert len(read(book, sheet="may")) == len(read(book, sheet=2)) == 1
    with pytest.raises(InputError, match="unknown sheet 'Juny'. Did you mean 'June'"):
        read(book, sheet="Juny")
    with pytest.raises(InputError, match="The sheet 'June' was read, and not 'Sheet', 'May'"):
        read(book).find("z")
    with pytest.raises(InputError, match="no Excel workbook"):
        read(CLEAN, sheet="May")


def test_columns_pass_through_as_typed(read):
    assert read("id;x;n;n\n007;0,5;a;1e3\n08;1.250;b,c;n/a\n09;1,25;;2\n").as_typed() == {
        "id": ["007", "08", "09"],
        "x": ["0.5", "1250", "1.25"],
        "n": ["a", "b,c", ""],
        "n.1": ["1e3", "n/a", "2"],
    }


def test_the_air_quality_file_as_published(shared):
    path = shared / "data/sensors/AirQualityUCI.csv"
    expected = pd.read_csv(path, sep=";", decimal=",").iloc[:9357, 2:15].replace(-200, np.nan)
    table = read_table(path, missing=-200)
    assert table.number_columns() == list(expected)
    assert_array_equal(table.matrix(list(expected)), expected)
