"""The pilot runs of `edges` can be resumed."""

import numpy as np
from small_cases import plate_case

from inlm_fem import reconstruct
from inlm_fem.pde.priors.edges import EdgesPrior, _Weighted

EDGES = {"prior.kind": "edges", "data.outliers": "keep"}


def test_a_run_broken_off_in_a_pilot_does_not_repeat_the_earlier_ones(tmp_path, monkeypatch):
    case, checkpoint = plate_case(tmp_path), tmp_path / "kept" / "state.npz"
    checkpoint.parent.mkdir()
    whole = reconstruct(case, EDGES)
    adapt, guides = EdgesPrior.adapt, []

    def ctrl_c(*_):
        raise KeyboardInterrupt

    def counting(prior, x):
        guides.append(x)
        if len(guides) == 5:
            patch.setattr(_Weighted, "solve", ctrl_c)
        return adapt(prior, x)

    with monkeypatch.context() as patch:
        patch.setattr(EdgesPrior, "adapt", counting)
        assert reconstruct(case, EDGES, checkpoint=checkpoint).result.stop_reason == "interrupted"
    resumed = reconstruct(case, EDGES, checkpoint=checkpoint, resume=True)
    assert np.array_equal(resumed.coefficient, whole.coefficient)
    assert resumed.summary["pde_solves"] < 0.6 * whole.summary["pde_solves"]
    assert list(checkpoint.parent.iterdir()) == [checkpoint]
