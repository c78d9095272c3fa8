import json
from dataclasses import replace

import meshio
import numpy as np
import pandas as pd
import pytest

from inlm_fem.pde.paper import runs as paper_runs
from inlm_fem.pde.paper import study as paper_study
from inlm_fem.pde.paper.claims import check_claims
from inlm_fem.pde.paper.runs import ALPHAS, Run, Runs, paper_run
from inlm_fem.pde.paper.setups import fem_setup, grid_setup


def test_the_runs_match_an_independent_implementation(monkeypatch):
    monkeypatch.setattr(paper_runs, "EXACT_ITERATIONS", 10)
    setup = grid_setup(100)
    for alpha, errors in {0.0: [0.818225, 0.634157], 0.8: [0.736144, 0.397855]}.items():
        run = paper_run(setup, alpha, noisy=False)
        np.testing.assert_allclose(run.errors[[1, 10]], errors, atol=2e-6)
        assert run.residuals[0] == pytest.approx(22.214912)
        assert setup.error(run.at(10)) == run.errors[10]
    # Finite elements solve the same problem, so their iterates are about as good.
    assert paper_run(fem_setup(30), 0.8, noisy=False).errors[10] == pytest.approx(0.398, abs=0.03)


def test_division_is_exact_on_the_grid_and_converges_with_finite_elements():
    def error(setup):
        return setup.error(setup.divide(setup.exact_data), setup.inner)

    assert error(grid_setup(20)) < 1e-9
    assert error(fem_setup(40)) < error(fem_setup(20)) / 2 < 0.05


@pytest.mark.parametrize("make", [grid_setup, fem_setup])
def test_the_stop_is_the_first_iterate_at_the_noise_level(make):
    setup = replace(make(16), noisy_iterations=90)
    assert setup.norm(setup.noisy_data - setup.exact_data) == pytest.approx(
        0.01 * setup.norm(setup.exact_data)
    )
    run = paper_run(setup, 0.8, noisy=True)
    assert run.residuals[run.stop] <= setup.noise_level < run.residuals[: run.stop].min()
    assert setup.error(run.at(run.closest)) == run.errors.min()


def invented_runs(setup, as_the_paper_says):
    """Curves on which every claim about the runs is true, or else every one false."""
    k, exact, noisy = np.arange(501), {}, {}
    for a in ALPHAS:
        if as_the_paper_says:
            clean = np.exp(-k * (1 + a) / 100) + (a == 1) * (k > 10) / (1 + k)
            errors = 0.1 + (k / (150 - 120 * a) - 1) ** 2 / 20
            residuals, stop, field = 0.99, int(20 - 10 * a), (1 + 0.01 * a) * setup.truth
        else:
            clean, errors = (1 + a) * (1 + k), 0.3 + 1 / (10 + k)
            residuals, stop, field = 2 + a, None, a * setup.truth
        iterates = dict.fromkeys(range(501), field)
        exact[a] = Run(clean, clean, iterates, None)
        noisy[a] = Run(errors, np.full(501, residuals * setup.noise_level), iterates, stop)
    return Runs(setup, exact, noisy)


def test_each_claim_can_hold_and_can_fail():
    setup = grid_setup(20)
    runs = invented_runs(setup, True)
    runs.noisy[1.0].errors[100] = 0.9
    assert [claim.claim for claim in check_claims(runs) if not claim.holds] == []

    # The four on division come first, and depend on the set-up alone.
    assert [c.claim for c in check_claims(invented_runs(setup, False))[4:] if c.holds] == []


@pytest.mark.parametrize("fem", [False, True])
def test_the_study_writes_claims_curves_fields_and_figures(tmp_path, monkeypatch, fem):
    setup = replace((fem_setup if fem else grid_setup)(12), noisy_iterations=30)
    monkeypatch.setattr(paper_runs, "EXACT_ITERATIONS", 12)
    monkeypatch.setattr(paper_study, "_setup", lambda *_: setup)
    study = paper_study.run_paper_study(tmp_path, fem=fem, plots=not fem, workers=1)

    claims = json.loads((tmp_path / "claims.json").read_text())
    assert [claim["holds"] for claim in claims] == [claim.holds for claim in study.claims]
    curves = pd.read_csv(tmp_path / "exact_curves.csv").query("iteration == 10")
    (early,) = (claim for claim in claims if "After 10" in claim["claim"])
    np.testing.assert_allclose(curves.relative_error, list(early["measured"].values()))
    fields = meshio.read(tmp_path / "fields.vtu").point_data
    assert setup.error(fields["exact_10_alpha_0.6"]) == early["measured"]["alpha=0.6"]
    assert len(list(tmp_path.glob("figure?_*.png"))) == (0 if fem else 9)
    assert f"of {len(claims)} claims hold" in study.describe()
