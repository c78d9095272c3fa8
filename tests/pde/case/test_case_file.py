"""Keys, overrides and the fingerprint: all that needs no mesh."""

import re

import numpy as np
import pytest
from small_cases import PLATE, WELLS, write_case

from inlm_fem.pde.case.file import load_case
from inlm_fem.support.errors import InputError


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[equation]", "[equaton]", "Did you mean 'equation'"),
        ("sigma", "sigam", "[data]: unknown key 'sigam'. Did you mean 'sigma'"),
        ("sigma = 0.01", "inertia = 0.5", "belongs in [solver]"),
        ("sigma = 0.01", "sigma = 0", "data.sigma = 0: expected a positive number"),
        ("sigma = 0.01", "sigma = nan", "expected a positive number"),
        ("sigma = 0.01", "sigma = true", "expected a positive number"),
        ("sigma = 0.01", "sigma = 1\nnoise_level = 1", "sigma or noise_level, not both"),
        ("sigma = 0.01", "sigma = 0,01", "Decimals take a point"),
        ('"reaction"', '"reactoin"', "Did you mean 'reaction'"),
        ('"reaction"', "reaction", "Put text and formulas in quotes"),
        ('"reaction"', "“reaction”", "straight quotes"),
        ('coefficient = "reaction"', "", "[unknown]: coefficient or name is missing"),
        ('"readings.csv"', r'"data\new.csv"', "Write its folders with /"),
        ('"readings.csv"', r'"C:\Users\a.csv"', "Write folders with /"),
        ("value = 1", "value = 1\nflux = 2", "[boundary.0]: give value or flux, not both"),
        ("value = 1", "", "value or flux or transfer or rate or"),
        ("source = 100", "source = [1, 2]", "equation.source = [1, 2]: expected a finite number"),
        ("source = 100", 'source = { file = "a", feild = "b" }', "Did you mean 'field'"),
        ("cells = [16, 8]", "grid = 10", "give box or grid, not both"),
        ("box = [[0, 0], [2, 1]]\ncells = [16, 8]", "grid = 1000000", "from 2 to 4,000"),
        ("source = 100", "source = " + "[" * 5000, "nested too deep"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load_case(write_case(tmp_path, PLATE.replace(old, new)))
    assert str(error.value).startswith(str(tmp_path / "case.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(tmp_path, encoding):
    clean = load_case(write_case(tmp_path, PLATE))
    clean.path.write_bytes(("# 20 °C" + PLATE).replace("\n", "\r\n").encode(encoding))
    assert load_case(clean.path).tables == clean.tables


def test_unambiguous_slips_are_forgiven(tmp_path):
    clean = load_case(write_case(tmp_path, PLATE))
    sloppy = PLATE.replace("[[boundary]]", "[boundary]").replace("0.01", '"0.01"')
    sloppy = sloppy.replace("[16, 8]", "[16.0, 8]").replace('"reaction"', '"Reaction"')
    assert load_case(write_case(tmp_path, sloppy)).tables == clean.tables


@pytest.mark.parametrize(
    ("assignment", "steps", "value"),
    [
        ("solver.inertia=0.6", ["solver", "inertia"], 0.6),
        ("solver.inertia = [0, 0.5]", ["solver", "inertia"], [0, 0.5]),
        ("solver.inertia=.5", ["solver", "inertia"], 0.5),
        ("solver.inertia.alpha=0.5", ["solver", "inertia"], {"alpha": 0.5}),
        ("data.file=other data.csv", ["data", "file"], "other data.csv"),
        (
            "data.noise_level=estimate",
            ["data"],
            {"file": "readings.csv", "noise_level": "estimate"},
        ),
        ("data.sigma=", ["data"], {"file": "readings.csv"}),
        ("unknown.log=False", ["unknown", "log"], False),
        ("unknown.truth=1 + (x == 0)", ["unknown", "truth"], "1 + (x == 0)"),
        ("unknown.truth.field=k", ["unknown", "truth"], {"field": "k"}),
        ("mesh.file=a.msh", ["mesh"], {"file": "a.msh"}),
        ("boundary.0.value=3", ["boundary"], [{"on": "all", "value": 3}]),
        ("boundary[0].flux=3", ["boundary"], [{"on": "all", "flux": 3}]),
        ("boundary.value=3", ["boundary", 0, "value"], 3),
        ('boundary.1={on="top", flux=2}', ["boundary", 1], {"on": "top", "flux": 2}),
        ("experiment.east.source=2", ["experiment", 1, "source"], 2),
        ("experiment.2.boundary.0.flux=5", ["experiment", 2, "boundary", 0, "flux"], 5),
        ("experiment.west=", ["experiment", 0, "name"], "east"),
    ],
)
def test_overrides(tmp_path, assignment, steps, value):
    found = load_case(write_case(tmp_path, WELLS), [assignment]).tables
    for step in steps:
        found = found[step]
    assert found == value


def test_overrides_from_python(tmp_path):
    changes = {"solver.damping": np.array([1, 0.5]), "data.file": tmp_path, "data.sigma": None}
    tables = load_case(write_case(tmp_path, WELLS), changes).tables
    assert tables["solver"] == {"damping": [1, 0.5]}
    assert tables["data"] == {"file": str(tmp_path)}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("solver.inertia", "should read key=value"),
        ("solver.inertai=1", "Did you mean 'inertia'"),
        ("inertia=1", "belongs in [solver]"),
        ("solver.inertia=fast", "solver.inertia = 'fast': expected a number"),
        ("boundary.5.value=1", "counted from 0"),
        ("experiment.wets.source=1", "Did you mean 'west'"),
        ("mesh.box.0=1", "set it as a whole"),
        ("mesh=3", "mesh must be a table"),
    ],
)
def test_bad_overrides(tmp_path, assignment, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_case(write_case(tmp_path, WELLS), [assignment])


def test_the_fingerprint_follows_what_changes_the_numbers(tmp_path):
    path = write_case(tmp_path, PLATE, readings={"x": [1.0], "y": [0.5], "value": [2.0]})
    first = load_case(path).fingerprint()
    harmless = ["solver.max_iterations=7", "solver.scheduler=local", "output.every=2"]
    assert load_case(path, harmless).fingerprint() == first
    assert load_case(write_case(tmp_path, "# A comment" + PLATE)).fingerprint() == first
    assert load_case(path, ["data={sigma=0.01, file='readings.csv'}"]).fingerprint() == first
    assert load_case(path, ["equation.source=101"]).fingerprint() != first
    write_case(tmp_path, PLATE, readings={"x": [1.1], "y": [0.5], "value": [2.0]})
    assert load_case(path).fingerprint() != first
