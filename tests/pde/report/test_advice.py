import pytest
from reconstructions import made_up, unit_mesh

from inlm_fem.pde.report.advice import pde_advice


@pytest.mark.parametrize("changes", [{}, {"sigma": None}])
def test_a_faulty_reading_is_pointed_out_and_noise_is_not(changes):
    found = made_up(unit_mesh("quad"), **changes)
    assert "far worse" not in " ".join(pde_advice(found))
    found.measured[7] = 12.25
    assert "than the rest: 1. The worst has the value 12.25" in next(pde_advice(found))


def test_advice_follows_the_result():
    found = made_up(unit_mesh("quad"), extras=["std"])
    assert not any("lower" in text or "uncertainty" in text for text in pde_advice(found))
    found = made_up(unit_mesh("quad"))
    found.coefficient[0] = -1
    assert sum("lower" in text or "uncertainty" in text for text in pde_advice(found)) == 2
