"""Make the simulated readings of the examples that need no mesh file again."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

import inlm_fem

ROOT = Path(__file__).resolve().parents[1]


def write(
    example: str, file: str, sensors: pd.DataFrame, sigma: float, digits: int, refine: int = 0
) -> None:
    path, random = ROOT / "data" / file, np.random.default_rng(0)
    sensors.to_csv(path, index=False)
    exact = pd.DataFrame(
        inlm_fem.simulate(ROOT / "apps" / f"{example}.toml", {"mesh.refine": refine})
    )
    readings = exact.drop(columns=sensors.columns)
    readings += sigma * random.standard_normal(readings.shape)
    sensors.join(readings.round(digits)).to_csv(path, index=False)


def spread(count: int, width: float, height: float) -> pd.DataFrame:
    points = qmc.Halton(2, scramble=False).random(count + 1)[1:] * [width, height]
    return pd.DataFrame(points.round(4), columns=["x", "y"])


def logged(axis: str, places: list[float], times: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame([(place, t) for place in places for t in times], columns=[axis, "t"])


if __name__ == "__main__":
    write("fin", "fin_temperatures.csv", pd.DataFrame({"x": np.arange(2, 50, 3) / 100}), 0.2, 2)
    radii = pd.DataFrame({"r": np.arange(100, 251, 10) / 1000})
    write("furnace_wall", "wall_temperatures.csv", radii, 1.0, 1)
    write("quenching", "quench_temperatures.csv", spread(150, 0.1, 0.03), 0.1, 2, refine=1)
    write("tensile_test", "strip_displacements.csv", spread(250, 60, 20), 5e-4, 5, refine=1)
    hours = np.geomspace(0.01, 12, 20).round(3)
    piezometers = logged("r", [25, 80], np.append(hours, 12 + hours).round(3))
    write("aquifer_test", "aquifer_drawdowns.csv", piezometers, 0.005, 3)
    probes = logged("x", [10, 20], np.arange(2, 62, 2))
    write("tracer_column", "tracer_concentrations.csv", probes, 0.01, 3)
    write(
        "surface_flux", "buried_temperatures.csv", logged("x", [0.002], np.arange(1, 61)), 0.25, 2
    )
