"""The manual's physics in one file runs a case, with nothing else changed."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import snippets

PAGE = Path(__file__).resolve().parents[3] / "docs/architecture.md"
SCRIPT = """
import json
import inlm_fem.pde.physics
inlm_fem.pde.physics.__path__.append("more")
print(json.dumps(inlm_fem.reconstruct("case.toml").values))
"""


def test_the_slider_bearing(tmp_path):
    blocks = {language: code for language, _, code in reversed(snippets.blocks(PAGE))}
    (tmp_path / "more").mkdir()
    (tmp_path / "more/film.py").write_text(blocks["python"])
    (tmp_path / "case.toml").write_text(blocks["toml"])
    x, slope, viscosity = np.linspace(0.1, 0.9, 9), 1.2, 0.4
    pressure = 6 * viscosity * 3 * slope * x * (1 - x) / ((4 - slope) * (2 - slope * x) ** 2)
    table = np.column_stack([x, pressure])
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="x,value", comments="")
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path)
    assert json.loads(output) == pytest.approx({"slope": slope, "mu": viscosity}, rel=1e-4)
