"""Make the simulated readings of the example `survey` again."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import inlm_fem

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    x = 2.0 * np.arange(32)
    places = [f"{at} {3.5 + 2.5 * np.tanh((at - 32) / 16):.2f}" for at in x]
    steps = [(a, n) for a in (1, 2) for n in range(1, 7)]
    dipoles = [(a, 0, (n + 1) * a, (n + 2) * a) for a, n in steps]
    nested = [(0, (2 * n + 1) * a, n * a, (n + 1) * a) for a, n in steps]
    rows = [
        " ".join(str(first + offset + 1) for offset in array)
        for array in dipoles + nested
        for first in range(len(x) - max(array))
    ]
    file = ROOT / "data" / "hillside.dat"
    file.write_text("\n".join([str(len(x)), "# x z", *places, str(len(rows)), "# a b m n", *rows]))
    with tempfile.TemporaryDirectory() as folder:
        inlm_fem.simulate(ROOT / "apps" / "survey.toml", noise=0.02, out=folder)
        shutil.copyfile(Path(folder, "simulated.dat"), file)
