"""Each format gives the same survey, and a faulty file is refused with its row."""

import numpy as np
import pytest

from inlm_fem import InputError
from inlm_fem.pde.survey.formats.known import read_survey
from inlm_fem.pde.survey.layout import find_layout

ELECTRODES = "5# electrodes\n# x z\n0 0\n2 0\n4 0 # loose\n6 0\n8 0\n"
# Two Wenner arrays with k = 4 pi, on 100 and 50 ohm m.
PLACES, R = [[0, 6, 2, 4], [2, 8, 4, 6]], np.array([100, 50]) / (4 * np.pi)
GENERAL = "Line 1\n2.0\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n"


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "line.dat").write_bytes(text.encode(encoding))
    return read_survey(path)


def places(survey):
    return np.where(survey.electrodes < 0, np.nan, survey.positions[survey.electrodes, 0])


@pytest.mark.parametrize(
    "text",
    [
        ELECTRODES + f"2\n#a b m n r\n1 4 2 3 {R[0]}\n2 5 3 4 {R[1]}\n0\n",
        ELECTRODES + f"2\n# U/mV C1 C2 P1 P2 I/mA of each\n{R[0]} 1 4 2 3 1\n{2 * R[1]} 2 5 3 4 2",
        ELECTRODES + f"2\n# a b m n r k rhoa\n1 4 2 3 0 {4 * np.pi} 100\n2 5 3 4 0 {4 * np.pi} 50",
        "Wenner\r\n2\r\n1\r\n2\r\n0\r\n0\r\n0,2,100\r\n2,2,50\r\n0\r\n0\r\n",
        "\n2\n1\n2\n1\n1\nChargeability\nmV/V\n0.1,1\n3 2 100 7\n5 2 50 8\n0,0,0,0",
        "Schlumberger\n2\n7\n2\n1\n0\n3 2 1 100\n5 2 1 50\n",
        GENERAL + f"1\n2\n1\n0\n4 0 0 6 0 2 0 4 0 {R[0]}\n4 2 0 8 0 4 0 6 0 {R[1]}\n0\n0",
        f"ax,bx,mx,nx,r\n0E+00,6,2,4,{R[0]}\n2E+00,8,4,6,{R[1]}\n",
        ELECTRODES + "2\n#a b m n rhoa\n1 4 2 3 100\n2 5 3 4 50\n2\n# x h of each\n0 7\n8 9",
        f"ax,bx,mx,nx,resistance\n0,6,2,4,{R[0]}\n2,8,4,6,{R[1]}\n",
        f"A(x);B(x);M(x);N(x);U (mV);I (mA)\n0;6;2;4;{R[0]};1\n2;8;4;6;{R[1]};1\n".replace(
            ".", ","
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_one_survey_in_many_spellings(tmp_path, text, encoding):
    survey = read(tmp_path, text, encoding)
    assert places(survey).tolist() == PLACES
    assert survey.resistances == pytest.approx(R)


def test_the_unified_format_without_titles(tmp_path):
    survey = read(tmp_path, "3\n0 0\n1 0\n2 0\n2\n1 0 2 3 80 0.05\n1 0 3 0 90 0.02\n")
    assert survey.electrodes.tolist() == [[0, -1, 1, 2], [0, -1, 2, -1]]
    assert (survey.apparent.tolist(), survey.errors.tolist()) == ([80, 90], [0.05, 0.02])


@pytest.mark.parametrize(
    ("code", "row", "expected", "factor"),
    [
        (2, "10 2", [10, np.nan, 12, np.nan], 4),
        (3, "10 2 3", [12, 10, 18, 20], 120),
        (4, "10 2", [12, 10, 14, 16], 12),
        (5, "10 2", [10, 14, 12, 16], 6),
        (6, "10 2 3", [10, np.nan, 16, 18], 48),
        (6, "10 2 -3", [18, np.nan, 12, 10], 48),
        (7, "10 2 3", [10, 24, 16, 18], 24),
    ],
)
def test_the_standard_arrays(tmp_path, code, row, expected, factor):
    """`factor` is the textbook's geometric factor, over pi."""
    survey = read(tmp_path, f"title\n2\n{code}\n1\n0\n0\n{row} 100\n")
    np.testing.assert_array_equal(places(survey)[0], expected)
    assert survey.resistances == pytest.approx([100 / (factor * np.pi)])


def test_a_general_array_with_poles_and_errors(tmp_path):
    errors = "Error estimate for data present\nType of error estimate (0=same unit as data)\n0\n"
    survey = read(tmp_path, GENERAL + f"0\n2\n1\n0\n{errors}3 0 0 2 0 4 0 80 4\n2 0 0 2 0 50 1\n")
    np.testing.assert_array_equal(places(survey), [[0, np.nan, 2, 4], [0, np.nan, 2, np.nan]])
    assert survey.errors == pytest.approx([0.05, 0.02])


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("t\n5\n1\n1\n0\n0\n0 5 100\n2\n2\n0 0\n15 9\n1\n0\n0", (4, 3)),
        ("t\n5\n1\n1\n0\n0\n0 5 100\n1\n2\n0 0\n15 9\n1\n0\n0", (5, 3)),
        (GENERAL + "0\n1\n2\n0\n4 0 0 15 9 5 3 10 6 100\n", (4, 3)),
        (GENERAL + "0\n1\n2\n0\n4 0 0 15 0 5 0 10 0 100\nTopo\n1\n2\n0,0\n12,9", (4, 3)),
    ],
)
def test_topography_by_level_distances_or_along_the_ground(tmp_path, text, step):
    survey = read(tmp_path, text)
    assert survey.positions == pytest.approx(np.outer(range(4), step))
    assert survey.resistances == pytest.approx([100 / (10 * np.pi)])


def test_what_is_not_used_is_named(tmp_path):
    assert "'ip'" in read(tmp_path, ELECTRODES + "1\n#a b m n r ip\n1 4 2 3 5 1").notes[0]
    assert "from row 9 on" in read(tmp_path, "t\n5\n1\n1\n0\n0\n0 5 100\n0\n1\nR\n").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ELECTRODES + "1\n#a b m n r\n1 6 2 3 5", "row 10: electrodes are numbered from 1 to 5"),
        (ELECTRODES + "1\n#a b m n r\n1 4 2 3 five", "row 10, column 'r': 'five'"),
        (ELECTRODES + "2\n#a b m n r\n1 4 2 3 5\n1 4 2 3", "row 11: has 4 values, but 5"),
        (ELECTRODES + "3\n#a b m n r\n1 4 2 3 5", "ends after row 10, before all of its 3"),
        (ELECTRODES + "1\n#a b m n r\n1 4 2 3 5\n2 5 3 4 5", "row 11: .* but more follow"),
        (ELECTRODES + "1\n#a b m n u/kV i\n1 4 2 3 5 1", "unit of the column 'u/kV'"),
        (ELECTRODES.replace("5#", "4#") + "1\n1 4 2 3 5", "row 7: expected the number of readings"),
        ("t\n5\n12\n1\n0\n0\n0 5 100", "row 3: the array 12 is not read"),
        ("t\n5\n1\n1\n0\n0\n0 5 100\n5 5 100\n", "row 8: more readings follow"),
        ("t\n5\n1\n1\n0\n0\n0 5 100\n2\n2\n0 0\n15 20\n", "rises by more than the way along it"),
        (GENERAL + "0\n1\n1\n0\n5 0 0 1 0 2 0 3 0 9", "row 10: a reading has 2, 3 or 4 electrodes"),
        ("Line 1\n" + ELECTRODES + "1\n#a b m n r\n1 4 2 3 5", "row 1: expected the number of"),
        ("ax,bx,mx,nx,r\n0,3,1,2,5\n,3,1,2,5\n", "row 3: the electrode a has no place"),
        ("x,y,value\n1,2,3\n", "lacks the columns ax, bx, mx and nx"),
        ("ax,az,bx,mx,nx,r\n0,0,3,1,2,5\n", "the column bz is missing"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"line.dat.*{message}"):
        read(tmp_path, text)


X, TURN = np.arange(12.0), np.linspace(0, 2 * np.pi, 12, endpoint=False)
GRID = np.array([(x, y, 0.0) for y in range(3) for x in range(4)])


@pytest.mark.parametrize(
    ("positions", "shape", "last"),
    [
        (np.c_[X, 0 * X, np.sin(X)], "profile", (11, np.sin(11))),
        (np.c_[X, np.sin(X), 0 * X], "profile", (11, np.sin(11))),
        (np.c_[5e5 + 0.6 * X, 6e6 - 0.8 * X, 100 + X / 11], "profile", (11, 101)),
        (np.c_[X, (X - 5.5) ** 2 / 5], "profile", (11, 6.05)),
        (np.c_[2 * np.cos(TURN), np.sin(TURN), 0 * X], "closed", (np.sqrt(3), -0.5)),
        (np.c_[X // 6, -1 - X % 6], "profile", (1, -6)),
        (GRID, "volume", (3, 2, 0)),
    ],
)
def test_the_shape_follows_from_the_positions(positions, shape, last):
    layout = find_layout(positions, None)
    assert (layout.shape, tuple(layout.positions[-1])) == (shape, pytest.approx(last))
