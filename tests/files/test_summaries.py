"""Totals and means are no readings, and readings are not mistaken for them."""

import numpy as np
import pytest

from inlm_fem.files.tables.reader import read_table

VALUES = np.random.default_rng(0).uniform(1, 90, (12, 3)).round(2)
FIRST, SECOND = VALUES[:5], VALUES[5:]


def rows(values, label="well"):
    return [(f"{label} {number}", row) for number, row in enumerate(values)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(labelled_rows, labels=True):
        lines = [
            ["id", *"abc"],
            *([label, *(f"{v:.6g}" for v in row)] for label, row in labelled_rows),
        ]
        (path := tmp_path / "a.csv").write_text("\n".join(",".join(c[not labels :]) for c in lines))
        return read_table(path)

    return write_and_read


def subtotalled(label):
    return [*rows(FIRST), (label, FIRST.sum(0)), *rows(SECOND), (label, SECOND.sum(0))]


SUMMED_UP = {
    "mean and deviation": [*rows(VALUES), ("Mean", VALUES.mean(0)), ("SD", VALUES.std(0, ddof=1))],
    "deviation alone": [*rows(VALUES), ("s.d.", VALUES.std(0))],
    "further statistics": [*rows(VALUES), ("Average", VALUES.mean(0)), ("95% CI", [1, 2, 3])],
    "total of other rows": [*rows(VALUES), ("Total 2024", [1, 2, 3])],
    "median": [*rows(VALUES), ("Median value", np.median(VALUES, axis=0))],
    "subtotals": [*subtotalled("Subtotal"), ("Total", VALUES.sum(0))],
    "subtotals of groups": subtotalled("North total"),
    "subtotals in another language": [*subtotalled("Välisumma"), ("Yhteensä", VALUES.sum(0))],
    "a subtotal that is out of date": [*subtotalled("Subtotal")[:-1], ("Subtotal", [1, 2, 3])],
    "subtotals with no label": subtotalled(""),
    "means above their rows": [
        ("Mean A", FIRST.mean(0)),
        *rows(FIRST),
        ("Mean B", SECOND.mean(0)),
        *rows(SECOND),
    ],
    "total on top": [("Total", VALUES.sum(0)), *rows(VALUES)],
    "sums and means": [*rows(VALUES), ("all wells", [*VALUES.sum(0)[:2], VALUES[:, 2].mean()])],
    "another language": [*rows(VALUES), ("Keskiarvo", VALUES.mean(0)), ("Suurin", VALUES.max(0))],
}


@pytest.mark.parametrize("kind", SUMMED_UP)
def test_they_are_left_out_with_a_note(read, kind):
    table = read(SUMMED_UP[kind])
    np.testing.assert_array_equal(table.matrix("abc"), VALUES)
    assert "left out as a summary" in table.notes[0]


def test_a_total_in_a_table_of_numbers_alone(read):
    assert len(read([*rows(VALUES), ("", VALUES.sum(0))], labels=False)) == len(VALUES)


@pytest.mark.parametrize("label", ["SD", "SE 4", "N", "Total station 2", "max load", ""])
def test_readings_with_such_names_are_kept(read, label):
    assert len(read([*rows(FIRST), (label, SECOND[0]), *rows(FIRST), (label, SECOND[1])])) == 12


def test_a_label_that_the_numbers_belie_is_pointed_out(read):
    table = read([*rows(FIRST), ("Total", [1, 2, 3]), *rows(SECOND)])
    assert len(table) == 13
    assert "row 7 ('Total, 1, 2, 3') is kept" in table.notes[0]


def test_no_reading_is_lost_by_chance(read):
    random = np.random.default_rng(1)
    for trial in range(150):
        values = random.normal(trial % 3 * 5, 2, (random.integers(2, 30), 3)).round(trial % 4)
        assert len(read(rows(values))) == len(values)
    corners = [[0.25, 0.25, 1], [0.75, 0.25, 2], [0.25, 0.75, 3], [0.75, 0.75, 4]]
    assert len(read(rows([*corners, [0.5, 0.5, 2.5]]))) == 5
