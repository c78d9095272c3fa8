"""Cases with [electrodes], from the files to the inclusions."""

import runpy

import disc_tank
import numpy as np
import pytest
from disc_tank import HEADER, usual_rows, write_case, write_rows

from inlm_fem import InputError, reconstruct, run_case, simulate
from inlm_fem.apps.pde import main

PLASTIC, METAL = (-0.4, 0.2, 0.25, 1e-3), (0.45, -0.3, 0.18, 1e3)
PLAIN = {"output.inclusions": False}


def assert_finds(reconstruction, *objects, distance=0.04, size=0.2):
    found = reconstruction.summary["inclusions"]
    assert len(found) == len(objects)
    for inclusion, (x, y, radius, contrast) in zip(found, objects, strict=True):
        assert inclusion["sign"] == np.sign(contrast - 1) == np.sign(inclusion["contrast"] - 1)
        assert inclusion["centre"] == pytest.approx([x, y], abs=distance)
        assert inclusion["size"] == pytest.approx(np.pi * radius**2, rel=size)
    marked = reconstruction.mesh.cell_volumes @ (reconstruction.cell_data["inclusion"] != 0)
    assert marked == pytest.approx(sum(inclusion["size"] for inclusion in found))


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def save(path, rows):
    np.savetxt(path, rows, "%.17g", ",", header=HEADER, comments="")
    return str(path)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("tank"), [PLASTIC, METAL], drift=1.04)


@pytest.fixture(scope="module")
def result(case):
    return reconstruct(case)


def test_plastic_and_metal_are_found_and_the_water_is_calibrated(result):
    assert result.result.converged
    assert_finds(result, PLASTIC, METAL)
    assert result.summary["background"] == pytest.approx(2.08, rel=0.01)
    assert result.summary["readings"] == len(result.measured) == 512
    assert np.std(result.predicted - result.measured) < 0.02 * np.std(result.measured)


@pytest.mark.parametrize(
    "changes",
    [
        {"data.reference": None},
        {"data.reference": None, "electrodes.contact_impedance": "fit", "unknown.log": False},
        {"data.sigma": 2e-4, "prior.kind": "matern", "unknown.initial": 50},
        {"unknown.space": "cells", "mesh.order": 1},
    ],
    ids=["absolute", "absolute, fitted contacts", "sigma", "cells"],
)
def test_other_settings_find_them_too(case, changes):
    assert_finds(reconstruct(case, changes), PLASTIC, METAL, size=0.3)


def test_a_shuffled_subset_without_two_electrodes_and_a_differently_written_reference(
    case, tmp_path
):
    rng = np.random.default_rng(0)
    data, water = table(case.parent / "target.csv"), table(case.parent / "water.csv")
    data = rng.permutation(data[(data[:, :4] > 2).all(axis=1)])[:250]
    plain = reconstruct(case, {"data.file": save(tmp_path / "data.csv", data)})
    assert_finds(plain, PLASTIC, METAL, distance=0.06, size=0.3)
    water = rng.permutation(water)[:, [1, 0, 2, 3, 4, 5]] * [1, 1, 1, 1, 2, -2]
    files = {
        "data.file": str(tmp_path / "data.csv"),
        "data.reference": save(tmp_path / "w.csv", water),
    }
    assert reconstruct(case, files | PLAIN).result.x == pytest.approx(plain.result.x, abs=1e-6)


def test_a_reference_row_is_not_mixed_with_its_reverse(case, tmp_path):
    water = table(case.parent / "water.csv")
    reverse = water[:, [1, 0, 2, 3, 4, 5]] * [1, 1, 1, 1, 1, -1.1]
    both = save(tmp_path / "both.csv", np.vstack([water, reverse]))
    found = reconstruct(case, {"data.file": both, "data.reference": both} | PLAIN)
    assert found.predicted == pytest.approx(found.measured, abs=1e-9)


def test_rows_that_do_not_check_each_other(case, tmp_path):
    data = table(case.parent / "target.csv")[:256]
    data = data[data[:, 2] > data[:, 0] + 1]
    found = reconstruct(case, {"data.file": save(tmp_path / "data.csv", data)})
    assert_finds(found, PLASTIC, METAL, size=0.3)


def test_the_units_of_the_voltages_do_not_matter(case, result, tmp_path):
    changes = {"electrodes.contact_impedance": 1e4}
    for key, name in {"data.file": "target.csv", "data.reference": "water.csv"}.items():
        changes[key] = save(tmp_path / name, table(case.parent / name) * [1, 1, 1, 1, 1e-3, 1e3])
    scaled = reconstruct(case, changes | PLAIN)
    assert scaled.result.x + np.log(1e6) == pytest.approx(result.result.x, abs=1e-5)


@pytest.mark.parametrize("changes", [{}, {"data.file": "water.csv"}, {"data.reference": None}])
def test_an_empty_tank_shows_nothing(tmp_path, changes):
    found = reconstruct(write_case(tmp_path, [], noise=3e-4, drift=1.05), changes)
    assert found.result.converged
    assert_finds(found)


@pytest.mark.parametrize("contrast", [0.5, 3.0])
def test_one_weak_object_shows_as_one_with_its_contrast(tmp_path, contrast):
    weak = (0.3, 0.3, 0.35, contrast)
    found = reconstruct(write_case(tmp_path, [weak], noise=3e-5))
    assert_finds(found, weak, size=0.3)
    assert found.summary["inclusions"][0]["contrast"] == pytest.approx(contrast, rel=0.3)


def test_a_small_object_is_told_from_its_neighbour(tmp_path):
    pair = (0.1, 0.1, 0.22, 1e-3), (0.5, 0.1, 0.12, 1e-3)
    assert_finds(reconstruct(write_case(tmp_path, pair)), *pair, size=0.3)


def test_an_object_may_reach_into_the_wall(tmp_path):
    (found,) = reconstruct(write_case(tmp_path, [(0.9, 0, 0.3, 20)])).summary["inclusions"]
    # The part of that disc which lies in the tank.
    assert found["centre"] == pytest.approx([0.8, 0], abs=0.04)
    assert found["size"] == pytest.approx(0.19, rel=0.2)


@pytest.mark.parametrize("reference", ["water.csv", None])
def test_each_contact_impedance_is_fitted(tmp_path, reference):
    impedances = np.random.default_rng(0).uniform(0.02, 0.2, 16)
    case = write_case(tmp_path, [PLASTIC], impedances=impedances)
    changes = {"electrodes.contact_impedance": "fit", "data.reference": reference}
    found = reconstruct(case, changes | PLAIN).summary["contact_impedance"]
    errors = np.abs(found / impedances - 1)
    assert np.median(errors) < 0.05
    # Without a reference, the object's blur takes a share in the contacts next to it.
    assert errors.max() < (0.06 if reference else 0.3)


def test_simulate_fills_in_the_voltages_in_the_order_of_the_rows(case, tmp_path):
    rows, order = usual_rows(), np.random.default_rng(0).permutation(512)[:50]
    write_rows(tmp_path / "plan.csv", rows, np.zeros(512), order)
    columns = simulate(case, {"unknown.truth": 2, "data.file": str(tmp_path / "plan.csv")})
    assert list(columns) == HEADER.split(",")
    assert np.array_equal(columns["m"], rows.electrodes[order, 2] + 1)
    assert columns["voltage"] == pytest.approx(disc_tank.voltages(rows, facets=2)[order])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,17,3,4,1,0.1", "row 4 .*no electrode 17. They are numbered 1 to 16"),
        ("1,2,0,4,1,0.1", "row 4 .*no electrode 0"),
        ("1,2,3.5,4,1,0.1", "row 4 .*no electrode 3.5"),
        ("2,2,3,4,1,0.1", "row 4 .*a = b"),
        ("1,2,4,4,1,0.1", "row 4 .*m = n"),
        ("1,,3,4,1,0.1", "row 4 .*b is empty"),
        ("1,2,3,4,0,0.1", "row 4 .*current"),
        ("1,9,3,4,1,0.1", r"row 4 \(a, b, m, n = 1, 9, 3, 4\): the reference .*water.csv lacks"),
    ],
)
def test_a_bad_row_is_named(case, tmp_path, row, message):
    (tmp_path / "bad.csv").write_text(f"{HEADER}\n1,2,3,4,1,-0.1\n1,2,4,5,1,\n{row}\n")
    with pytest.raises(InputError, match=f"bad.csv, {message}"):
        reconstruct(case, {"data.file": str(tmp_path / "bad.csv")})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"electrodes.on": "e1"}, "electrodes.on: selects only"),
        ({"electrodes.on": ["e*", "e3"]}, "overlap"),
        ({"electrodes.contact_impedance": [1, 2]}, "2 values, but there are 16"),
        ({"unknown.coefficient": "reaction"}, "unknown.coefficient"),
        ({"equation.source": 1}, "equation.source"),
    ],
)
def test_a_bad_key_is_named(case, changes, message):
    with pytest.raises(InputError, match=message):
        reconstruct(case, changes)


def test_voltages_of_the_wrong_sign_are_refused(case, tmp_path):
    flipped = save(tmp_path / "w.csv", table(case.parent / "water.csv") * [1, 1, 1, 1, 1, -1])
    for key in ("data.reference", "data.file"):
        with pytest.raises(InputError, match="sign"):
            reconstruct(case, {key: flipped})


def test_the_example(tmp_path):
    assert main(["init", "tank", "--out", str(tmp_path / "tank")]) == 0
    disc, bar = reconstruct(tmp_path / "tank").summary["inclusions"]
    assert disc["centre"] + bar["centre"] == pytest.approx([-0.04, 0.025, 0.04, -0.02], abs=0.002)
    assert [disc["size"], bar["size"]] == pytest.approx([np.pi * 0.025**2, 0.024 * 0.06], rel=0.1)


def test_a_resumed_run_equals_an_unbroken_one(case, result, tmp_path):
    file = tmp_path / "state.npz"
    reconstruct(case, PLAIN, checkpoint=file, callback=lambda state: state.iteration == 2)
    resumed = reconstruct(case, checkpoint=file, resume=True)
    assert resumed.summary["inclusions"] == result.summary["inclusions"]


@pytest.mark.parametrize(
    "limits", [["model._MOST_ENTRIES"], ["noise.MOST_PAIRS", "instrument.MOST_PAIRS"]]
)
def test_a_case_too_large_for_dense_matrices(case, monkeypatch, limits):
    for limit in limits:
        monkeypatch.setattr(f"inlm_fem.pde.electrodes.{limit}", 10)
    assert_finds(reconstruct(case), PLASTIC, METAL, distance=0.06, size=0.9)


def test_a_measured_target_with_one_kind_of_object(shared, tmp_path):
    folder, tool = shared / "cases/tank", runpy.run_path(str(shared / "tools/tank_score.py"))
    found = run_case(folder, {"data.file": "target3.csv"}, out=tmp_path / "run", plots=False)
    assert [inclusion["sign"] for inclusion in found.summary["inclusions"]] == [1]
    image = tool["image"](str(tmp_path / "run/result.vtu"))
    assert tool["score"](image, np.load(folder / "truth3.npz")["inclusion"]) > 0.93
