"""What a case makes of its table: sheets, units, times, and columns that pass through."""

import pandas as pd
import pytest
from small_cases import PLATE, write_case

from inlm_fem.pde.case.data import DataFile
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.runs.simulate import simulate
from inlm_fem.support.errors import InputError


@pytest.fixture
def read(tmp_path):
    def readings_and_notes(text=None, **data):
        path = write_case(tmp_path, PLATE)
        if text:
            (tmp_path / "readings.csv").write_text(text, encoding="utf-8")
        case = load_case(path, {f"data.{key}": value for key, value in data.items()})
        domain = Domain(case)
        readings = DataFile(case.section("data"), domain, [""]).present_readings()
        return readings.values.tolist(), " ".join(domain.notes)

    return readings_and_notes


def test_the_sheet_is_found_or_given(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, column, rows in (("log", "volts", 9), ("May", "value", 1), ("June", "value", 2)):
            frame = pd.DataFrame({"x": 1.0, "y": 0.5, column: [rows] * rows})
            frame.to_excel(book, sheet_name=name, index=False)
    assert read(file="book.xlsx")[0] == [2, 2]
    assert read(file="book.xlsx", sheet="May")[0] == read(file="book.xlsx", sheet=2)[0] == [1]


def test_a_word_may_mark_missing_readings_and_a_number_spares_the_positions(read):
    assert read("x,y,value\n1,0.5,ERR\n1,0.25,3\n", missing="ERR")[0] == [3]
    assert read("x,y,value\n1,0.5,1\n1,0.25,3\n", missing=1)[0] == [3]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("x,y,value [K],sigma [mK]\n1,0.5,3,2", "is in K, but .* is in mK"),
        ("x,y,value,sigma\nm,m,kPa,Pa\n1,0.5,3,2", "is in kPa, but .* is in Pa"),
        ("x,y,value,sigma\n1,0.5,3,2 %", "'sigma' is in %"),
        ("x / m,y / cm,value\n1,0.5,3", "is in m, but .* is in cm"),
        ("x [mm],y [mm],value\n1000,500,3", "row 2.*in mm, and the mesh spans 0 to 2 by 0 to 1"),
    ],
)
def test_units_that_disagree_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_spellings_of_one_unit_agree(read):
    assert read("x (m),y (metres),value (°C),sigma (K)\n1,0.5,3,2")[0] == [3]
    assert read("x,y,value (µm),sigma (um)\n1,0.5,3,2")[0] == [3]


def test_positions_in_one_spot_of_the_mesh_are_pointed_out(read):
    assert "in km, and the mesh spans" in read("x [km],y [km],value\n0.001,0,3\n0.002,0,4")[1]


def test_several_times_at_one_place_are_pointed_out(read):
    text = "Time,x,y,value\n08:00,1,0.5,3\n09:00,1,0.5,4\n"
    assert "several times (column 'Time')" in read(text)[1]
    assert "several times" not in read(text, where="Time == '09:00'")[1]
    assert "several times" not in read(text.replace("09:00,1", "09:00,1.5"))[1]


def test_a_simulation_writes_other_columns_as_typed(tmp_path):
    path = write_case(tmp_path, PLATE)
    (tmp_path / "readings.csv").write_text("id;x;y;note;note\n001;1,5;0,50;a;1e3\n")
    columns = simulate(path, out=tmp_path / "made")
    header, row = (tmp_path / "made/simulated.csv").read_text().split()
    assert header == "id,x,y,note,note.1,value"
    assert row == f"001,1.5,0.5,a,1e3,{columns['value'][0]}"
    assert columns["x"].tolist() == [1.5]
