"""Make the meshes and the simulated readings of three examples again. Needs `pip install gmsh`.

The readings come from a mesh twice as fine as the case's own, so that the example's model does
not match them exactly, as it would not match measured ones.
"""

from collections.abc import Callable
from pathlib import Path

import gmsh
import numpy as np
import pandas as pd
from scipy.stats import qmc

import inlm_fem

ROOT = Path(__file__).resolve().parents[1]


def make_mesh(name: str, dimension: int) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(ROOT / "meshes" / f"{name}.geo"))
    gmsh.model.mesh.generate(dimension)
    gmsh.write(str(ROOT / "meshes" / f"{name}.msh"))
    gmsh.finalize()


def scatter(
    count: int, lower: list[float], upper: list[float], allowed: Callable[..., np.ndarray]
) -> pd.DataFrame:
    """Well-spread points in a rectangle, where `allowed(x, y)` holds."""
    points = qmc.scale(qmc.Halton(2, scramble=False).random(4 * count)[1:], lower, upper)
    return pd.DataFrame(points[allowed(*points.T)][:count], columns=["x", "y"])


def for_each(sensors: pd.DataFrame, *experiments: str) -> pd.DataFrame:
    return pd.concat([sensors.assign(experiment=name) for name in experiments], ignore_index=True)


def write_readings(
    example: str,
    file: str,
    sensors: pd.DataFrame,
    sigma: float | Callable[[np.ndarray], np.ndarray],
) -> None:
    """`sigma` is a number, or a function of the exact values, which gives a sigma column."""
    path = ROOT / "data" / file
    sensors.to_csv(path, index=False)
    exact = inlm_fem.simulate(ROOT / "apps" / f"{example}.toml", {"mesh.refine": 1})["value"]
    spread = sigma(exact).round(3) if callable(sigma) else sigma
    noise = spread * np.random.default_rng(0).standard_normal(len(exact))
    table = sensors.assign(value=(exact + noise).round(3))
    (table.assign(sigma=spread) if callable(sigma) else table).to_csv(path, index=False)


def heat_loss() -> None:
    make_mesh("heated_plate", 2)
    sensors = scatter(
        400, [0.01, 0.01], [0.59, 0.39], lambda x, y: np.hypot(x - 0.3, y - 0.1) > 0.045
    )
    write_readings("heat_loss", "plate_temperatures.csv", sensors.round(4), 0.1)


def pumping_test() -> None:
    make_mesh("valley", 2)
    wells = np.array([[420, 690], [880, 420], [520, 90], [300, 380]])

    def allowed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        distances = np.hypot(x[:, None] - wells[:, 0], y[:, None] - wells[:, 1])
        return (distances.min(axis=1) > 60) & (np.hypot((x - 450) / 560, (y - 390) / 440) < 1)

    sensors = scatter(30, [90, 20], [980, 790], allowed).round().astype(int)
    sensors = for_each(sensors, "north", "east", "south", "centre")
    write_readings("pumping_test", "drawdowns.csv", sensors, lambda exact: 0.003 + 0.005 * exact)


def bracket() -> None:
    make_mesh("bracket", 3)
    foot = scatter(
        150, [0.016, 0.002], [0.098, 0.048], lambda x, y: np.hypot(x - 0.082, y - 0.025) > 0.012
    )
    leg = scatter(40, [0.004, 0.002], [0.046, 0.048], lambda x, y: x > 0).rename(columns={"x": "z"})
    sensors = pd.concat([foot.assign(z=0.012), foot.assign(z=0.0), leg.assign(x=0.0)]).round(4)
    write_readings("bracket", "bracket_temperatures.csv", for_each(sensors, "along", "across"), 0.1)


if __name__ == "__main__":
    heat_loss()
    pumping_test()
    bracket()
