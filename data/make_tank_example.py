"""Make the mesh and the simulated readings of the example `tank` again. Needs gmsh."""

import itertools

import numpy as np
import pandas as pd
from make_examples import ROOT, make_mesh

import inlm_fem

if __name__ == "__main__":
    make_mesh("water_tank", 2)
    numbers = itertools.product((1, 5), range(16), range(16))
    electrodes = np.array([(a, a + skip, m, m + 1) for skip, a, m in numbers]) % 16 + 1
    rows = pd.DataFrame(electrodes, columns=list("abmn")).assign(current=0.001)
    rows.to_csv(ROOT / "data" / "tank_objects.csv", index=False)
    rng = np.random.default_rng(0)
    for file, truth in {"tank_water.csv": {"unknown.truth": 0.01}, "tank_objects.csv": {}}.items():
        changes = {"mesh.refine": 2, "unknown.space": "cells", **truth}
        exact = inlm_fem.simulate(ROOT / "apps" / "tank.toml", changes)["voltage"]
        voltages = (exact + rng.normal(0, 1e-5, len(exact))).round(6)
        rows.assign(voltage=voltages).to_csv(ROOT / "data" / file, index=False)
