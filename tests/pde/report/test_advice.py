from reconstructions import made_up, unit_mesh

from inlm_fem.pde.report.advice import pde_advice


def test_advice_follows_the_result():
    found = made_up(unit_mesh("quad"), extras=["std"])
    assert not any("lower" in text or "uncertainty" in text for text in pde_advice(found))
    found = made_up(unit_mesh("quad"))
    found.coefficient[0] = -1
    assert sum("lower" in text or "uncertainty" in text for text in pde_advice(found)) == 2


def test_advice_on_an_own_form_names_no_case_key():
    found = made_up(unit_mesh("quad"))
    found.summary.update(settings={"solver": {}}, values={"b": {"value": 1.0, "std": 0.7}})
    advice = " ".join(pde_advice(found))
    assert "uncertainty=True" in advice and "of b is over half" in advice
    assert "output." not in advice and "prior." not in advice and "[constants]" not in advice
