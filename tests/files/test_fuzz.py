"""Mangled files are read or refused, and never crash. INLM_FEM_FUZZ=99 tries 99 times as many."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from mangling import mangled, refused_share
from sensor_samples import curved_table

from inlm_fem.files.tables import text as table_text
from inlm_fem.files.tables.reader import read_table
from inlm_fem.sensor.data.provide import write_simulation
from inlm_fem.sensor.data.sources import open_source
from inlm_fem.sensor.model_file import SensorModel
from inlm_fem.sensor.train import train
from inlm_fem.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROWS = "a,0.5,-1.25,45 %\nb,0.25,2,46 %\nc,1.125,3e5,50 %\nd,7,n/a,51 %\n"
TABLE = f"Plate\nid,x / m,y [m],value\n,m,m,\n{ROWS}Total,8.875,300000.75,\n"
TABLES = [TABLE, TABLE.replace(",", ";").replace(".", ","), "% x y value (K) @ t=0\n1 2 3\n4 5 6\n"]
CELL_PARTS = [*',;\t "\n\r#%.-e0', "", "Total", "NaN", "1e999", "1,234", "[", "(", "é", "\0", "x"]


def everything(path):
    table = read_table(path, "ERR", needed=["x", "y", "value"])
    names = table.number_columns()
    lines = [table.line(index) for index in range(len(table))]
    units = [table.unit(name) for name in names]
    return table.matrix(names).tobytes(), table.as_typed(), lines, units, table.notes


def test_text_tables(tmp_path):
    files = mangled([text.encode() for text in TABLES], CELL_PARTS, 150)
    assert 0 < refused_share(everything, files, tmp_path / "a.csv") < 1


def test_large_tables_are_read_as_small_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(table_text, "HEAD_ROWS", 40)
    monkeypatch.setattr("inlm_fem.files.tables.layout.HEAD_ROWS", 40)
    monkeypatch.setattr(table_text, "_TAIL_ROWS", 8)
    text = "id,x,y,value\n" + ROWS.replace(" %", "") * 25
    samples = [text, text.replace(",", " "), text.replace(",", ";").replace(".", ",")]

    def outcome(large):
        monkeypatch.setattr(table_text, "LARGE", large)
        try:
            return everything(tmp_path / "a.csv")
        except InputError:
            return None

    for content in mangled([text.encode() for text in samples], CELL_PARTS, 30):
        (tmp_path / "a.csv").write_bytes(content)
        assert outcome(100) == outcome(10**6), content


def test_workbooks_and_packed_tables(tmp_path):
    book, sheet = openpyxl.Workbook(), "xl/worksheets/sheet1.xml"
    for row in (["x", "y", "value"], [1, 2.5, 3], [4, None, "=A3"], [7, 8, 9]):
        book.active.append(row)
    book.save(whole := io.BytesIO())
    archive = zipfile.ZipFile(whole)

    def with_sheet(content):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
            for name in archive.namelist():
                new.writestr(name, content if name == sheet else archive.read(name))
        return packed.getvalue()

    sheets = mangled([archive.read(sheet)], ["", "9", "99999", "Z", "-", "e", "s", "<c/>"], 20)
    packed = [whole.getvalue(), gzip.compress(TABLE.encode()), curved_table(9).to_parquet()]
    files = [*map(with_sheet, sheets), *mangled(packed, ["\0", "\x7f"], 20)]
    assert 0 < refused_share(everything, files, tmp_path / "a.xlsx") < 1


def test_the_sensor_array_format(tmp_path):
    text = write_simulation(4, 0, tmp_path / "simulated").read_bytes()
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", text)

    def read(path):
        source = open_source(path)
        assert len(source.columns(["s1", "s16"])[0]) == len(source.lines())

    files = mangled([text, text, packed.getvalue(), text.decode().encode("utf-16")], CELL_PARTS, 80)
    assert 0 < refused_share(read, files, tmp_path / "a.txt") < 1


def test_model_files(tmp_path):
    frame = curved_table(40)
    for name, options in {"a": {}, "b": {"hidden": 1, "max_iterations": 1}}.items():
        train(frame, "y", **options).model.save(tmp_path / name)
    parts = ["", "[]", "{}", "null", "true", "1e999", "9" * 400, '"a"', "-", "0", "[[1]]", "NaN"]
    files = mangled([(tmp_path / name).read_bytes() for name in "ab"], parts, 100)

    def predict(path):
        assert np.shape(SensorModel.load(path).predict(frame)) == (len(frame),)

    assert 0 < refused_share(predict, files, tmp_path / "model.json") < 1
