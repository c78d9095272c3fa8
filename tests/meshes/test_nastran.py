import numpy as np
import pytest
from mesh_samples import extent, read_written
from mesh_texts import NASTRAN

from inlm_fem.support.errors import InputError


def test_nastran(tmp_path):
    mesh = read_written(tmp_path, "a.bdf", NASTRAN)
    assert [mesh.cell_volumes[mesh.region(tag)].sum() for tag in (7, 8)] == [2, 0.5]
    assert extent(mesh, 9) == ([0, 0], [2, 0])
    assert mesh.notes[1:] == ("Its card 'PSHELL' was left out.",)


def test_a_deck_without_its_end_gets_a_note(tmp_path):
    mesh = read_written(tmp_path, "a.bdf", NASTRAN.partition("PSHELL")[0])
    assert mesh.measure == 2.5 and "no ENDDATA" in mesh.notes[0]


def test_grids_in_systems_that_rest_on_each_other(tmp_path):
    cards = [
        "CORD2C,1,,1.,0.,0.,1.,0.,1.\n,1.,1.,0.",  # At (1, 0, 0), with its x along y.
        "CORD2S,2,1,0.,0.,2.,0.,0.,3.\n,1.,-90.,2.",  # Two above that, not turned.
        "CORD1R,3,1,3,2",  # At grid 1, with x, y, z along z, -y, x.
        "GRDSET,,1",
        "GRID,1,0,0.,0.,0.\nGRID,2,2,1.,90.,180.\nGRID,3,,2.,-90.,0.\nGRID,4,3,1.,-4.,1.",
        "CTETRA,1,1,1,2,3,4",
    ]
    points = read_written(tmp_path, "a.bdf", "\n".join(cards)).points
    assert np.allclose(points, [(0, 0, 0), (0, 0, 2), (3, 0, 0), (1, 4, 1)])


def test_axisymmetric_elements_and_an_unquoted_include(tmp_path):
    (tmp_path / "more.bdf").write_text("CTRAX3,2,8,2,5,3\n")
    mesh = read_written(tmp_path, "a.nas", NASTRAN.replace("CTRIA3,2,8,2,5,3", " include more.bdf"))
    assert mesh.measure == 2.5 and "Axisymmetric" in mesh.notes[0]


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("GRID,9,5,0.,0.,0.", "system 5, which no CORD1 or CORD2 defines"),
        ("GRID,9,5,0.,0.,0.\nCORD1R,5,1,2,9", "system 5 is defined in terms of itself"),
        ("GRID,9,5,0.,0.,0.\nCORD1R,5,1,2,2", "lie on a line"),
        ("CTRIAX6,9,1,1,,2,,3", "CTRIAX6 are not supported"),
        ("=,*1,=,*1.", "repeats cards"),
    ],
)
def test_what_would_change_the_geometry_is_refused(tmp_path, card, cause):
    with pytest.raises(InputError, match=cause):
        read_written(tmp_path, "a.bdf", NASTRAN.replace("ENDDATA", f"{card}\nENDDATA"))
