"""What release 0.2 wrote still opens, whole. The files in 0.2/ are never written again.

All their data are simulated. Each run was cut short by `max_iterations`, so that it can go on.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.sparse.linalg import aslinearoperator

import inlm_fem
from inlm_fem.files.json_files import read_json

STORED = Path(__file__).parent / "0.2"
TRUTHS = {
    "mixed": {"k": 2.5},
    "well": {"T": 18, "S": 2e-3},
    "strip": {"E": 200, "nu": 0.3},
    "survey": {},
}


def solve_operator(**options):
    t = np.linspace(0, 1, 60)
    blur, noise = np.exp(-((t[:, None] - t) ** 2) / 0.02) / 14, 0.002 * np.sin(np.arange(60) ** 2)

    def model(x):
        return blur @ np.exp(x), aslinearoperator(blur * np.exp(x))

    data = model(np.sin(3 * t) ** 2)[0] + noise
    return inlm_fem.solve(model, data, 0 * t, noise_level=np.linalg.norm(noise), **options)


def test_a_checkpoint_with_kept_directions_resumes(tmp_path):
    states, checkpoint = [], shutil.copy(STORED / "engine/directions.npz", tmp_path)
    resumed = solve_operator(checkpoint=checkpoint, resume=True, callback=states.append)
    assert states[0].iteration == 2 and resumed.converged
    assert np.abs(resumed.x - solve_operator().x).max() < 0.05


@pytest.mark.parametrize("name", TRUTHS)
def test_a_run_resumes_and_keeps_its_meaning_and_its_keys(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "moved")
    found = inlm_fem.run_case(folder / "case.toml", out=folder / "run", resume=True, plots=False)
    assert found.result.converged
    assert {key: found.values[key] for key in TRUTHS[name]} == pytest.approx(TRUTHS[name], rel=0.02)
    old, new = STORED / name / "run", folder / "run"
    before, after = (pandas.read_csv(run / "history.csv") for run in (old, new))
    assert len(after) > len(before)
    pandas.testing.assert_frame_equal(after.loc[: len(before) - 1, before.columns], before)
    keys = json.loads((old / "summary.json").read_text()).keys()
    assert keys <= read_json(old / "summary.json").keys() & read_json(new / "summary.json").keys()
    for table in old.glob("*.csv"):
        assert set(pandas.read_csv(table)) <= set(pandas.read_csv(new / table.name))
