from reconstructions import made_up, unit_mesh

from inlm_fem.pde.report.advice import pde_advice


def test_advice_follows_the_result():
    found = made_up(unit_mesh("quad"), extras=["std"])
    assert not any("lower" in text or "uncertainty" in text for text in pde_advice(found))
    found = made_up(unit_mesh("quad"))
    found.coefficient[0] = -1
    assert sum("lower" in text or "uncertainty" in text for text in pde_advice(found)) == 2
