"""Small case files for tests, written to a temporary folder."""

import numpy as np
import pandas as pd

from inlm_fem.pde.runs.simulate import simulate

PLATE = """
[mesh]
box = [[0, 0], [2, 1]]
cells = [16, 8]

[equation]
source = 100

[[boundary]]
on = "all"
value = 1

[unknown]
coefficient = "reaction"
initial = 0
lower = 0
truth = "20*exp(-((x-0.7)**2 + (y-0.5)**2)/0.1)"

[data]
file = "readings.csv"
sigma = 0.01
"""

WELLS = """
[mesh]
box = [1, 1]
cells = 12

[[boundary]]
on = "all"
value = 0

[[experiment]]
name = "west"
point_sources = [{ at = [0.25, 0.5], strength = 1 }]

[[experiment]]
name = "east"
point_sources = [{ at = [0.75, 0.5], strength = 1 }]

[[experiment]]
name = "flow"
boundary = [{ on = "top", flux = 1 }]

[unknown]
coefficient = "diffusion"
log = true
initial = 1
truth = "exp(sin(3*x)*y)"

[data]
file = "readings.csv"
sigma = 0.0005
"""


def write_case(folder, text, **tables):
    """Each keyword is a table, written as KEYWORD.csv."""
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def plate_case(folder):
    return _with_readings(folder, PLATE, _sensors(150, [2, 1]), 0.01)


def wells_case(folder):
    sensors = [_sensors(40, [1, 1]).assign(experiment=name) for name in ("west", "east", "flow")]
    mixed = pd.concat(sensors).sample(frac=1, random_state=0)
    return _with_readings(folder, WELLS, mixed, 0.0005)


def _sensors(count, size):
    points = np.random.default_rng(1).uniform(0.05, 0.95, (count, 2)) * size
    return pd.DataFrame(points, columns=["x", "y"])


def _with_readings(folder, text, sensors, sigma):
    exact = simulate(write_case(folder, text, readings=sensors))["value"]
    noise = sigma * np.random.default_rng(2).standard_normal(len(exact))
    return write_case(folder, text, readings=sensors.assign(value=exact + noise))
