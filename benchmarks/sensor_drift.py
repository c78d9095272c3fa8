"""Hidden layers against the linear model on drifting sensors: `python -m benchmarks.sensor_drift`.

Each of the 16 sensors in gas_drift.csv is predicted from the others, on the last fifth of the rows.
"""

import numpy as np
import pandas

from benchmarks.harness import shared
from inlm_fem import train

DECAYS = (0, 100)
SEEDS = range(3)


def main() -> None:
    frame = pandas.read_csv(shared("data/sensors/gas_drift.csv"))
    print("Test RMSE of --hidden 8 over that of the linear model, median of 3 seeds")
    print("target", *(f"--decay {decay}" for decay in DECAYS), sep="\t")
    for target in frame:
        ratios = [np.median([_ratio(frame, target, d, seed) for seed in SEEDS]) for d in DECAYS]
        print(target, *(f"{ratio:.2f}" for ratio in ratios), sep="\t", flush=True)


def _ratio(frame: pandas.DataFrame, target: str, decay: float, seed: int) -> float:
    summary = train(frame, target, hidden=8, decay=decay, seed=seed).summary
    return summary["test_rmse"] / summary["linear_test_rmse"]


if __name__ == "__main__":
    main()
