"""Scores of the Kuopio tank case, on the four measured targets and on simulated ones.

    python -m benchmarks.tank [--levels L ...] [--simulated N] [--pictures docs/images]

Each run takes the public cases/tank/case.toml as it stands and changes only the files of readings.
Level L leaves out every row that uses one of the electrodes 1 to 2(L - 1).
"""

import argparse
import runpy
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import shared
from benchmarks.tank_targets import simulate_target
from inlm_fem import run_case

LEVELS = range(1, 8)
# The settings were chosen on targets with lower seeds.
FIRST_SEED = 5000


@dataclass(frozen=True)
class Run:
    found: np.ndarray
    truth: np.ndarray
    score: float
    seconds: float


def run_target(table: np.ndarray, reference: np.ndarray, truth: np.ndarray, level: int) -> Run:
    """`table` and `reference` have the columns a, b, m, n, current, voltage."""
    tool = runpy.run_path(str(shared("tools/tank_score.py")))
    kept = (table[:, :4] > 2 * (level - 1)).all(axis=1)
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), {}
        for key, rows in {"file": table[kept], "reference": reference}.items():
            files[f"data.{key}"] = path = str(folder / f"{key}.csv")
            np.savetxt(path, rows, "%.9g", ",", header="a,b,m,n,current,voltage", comments="")
        started = time.perf_counter()
        run_case(shared("cases/tank/case.toml"), files, out=folder / "run", plots=False)
        seconds = time.perf_counter() - started
        found = tool["image"](str(folder / "run" / "result.vtu"))
    return Run(found, truth, tool["score"](found, truth), seconds)


def read(name: str) -> np.ndarray:
    return np.loadtxt(shared(f"cases/tank/{name}.csv"), delimiter=",", skiprows=1)


def measured(levels: Sequence[int]) -> dict[int, list[Run]]:
    print(
        "Measured targets\n\n| Level | 1 | 2 | 3 | 4 | Mean | Longest run, s |\n" + "|---" * 7 + "|"
    )
    truths = [np.load(shared(f"cases/tank/truth{k}.npz"))["inclusion"] for k in range(1, 5)]
    runs = {}
    for level in levels:
        runs[level] = row = [
            run_target(read(f"target{k}"), read("water"), truth, level)
            for k, truth in enumerate(truths, start=1)
        ]
        scores = [run.score for run in row]
        cells = " | ".join(f"{score:.3f}" for score in [*scores, np.mean(scores)])
        print(f"| {level} | {cells} | {max(run.seconds for run in row):.1f} |", flush=True)
    return runs


def simulated(levels: Sequence[int], count: int) -> None:
    print(f"\nSimulated targets, {count} other ones at each level, with 5, 4, 3, 2 objects\n")
    print(
        "| Level | Mean | Lowest | Kind missed | Kind invented | Longest run, s |\n"
        + "|---" * 6
        + "|"
    )
    rows = read("water")[:, :5]
    for level in levels:
        runs = []
        for index in range(count):
            target = simulate_target(FIRST_SEED + 100 * level + index, rows, 5 - index % 4)
            tables = (np.column_stack([rows, v]) for v in (target.voltages, target.reference))
            runs.append(run_target(*tables, target.truth, level))
        scores = [run.score for run in runs]
        kinds = [(set(np.unique(run.truth)), set(np.unique(run.found))) for run in runs]
        missed = sum(len(true - found) for true, found in kinds)
        invented = sum(len(found - true) for true, found in kinds)
        print(
            f"| {level} | {np.mean(scores):.3f} | {min(scores):.3f} | {missed} | {invented} "
            f"| {max(run.seconds for run in runs):.1f} |",
            flush=True,
        )


def draw(runs: dict[int, list[Run]], path: Path) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    levels = [level for level in (1, 4, 7) if level in runs]
    figure = Figure((8, 2.15 * len(levels)), layout="constrained")
    outside = np.hypot(*np.indices((256, 256)) - 127.5) > 128
    colours = ListedColormap(["#4a8fd0", "#e9ecf1", "#e0694f"])
    for level, row in zip(levels, figure.subplots(len(levels), 4, squeeze=False), strict=True):
        for number, (run, axes) in enumerate(zip(runs[level], row, strict=True), start=1):
            axes.imshow(np.ma.array(run.found, mask=outside), colours, vmin=-1, vmax=1)
            axes.contour(np.abs(run.truth), [0.5], colors="black", linewidths=0.8)
            axes.set_title(f"Target {number}, level {level}: {run.score:.3f}", fontsize=9)
            axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--levels", type=int, nargs="+", choices=LEVELS, default=(1, 4, 7))
    parser.add_argument("--simulated", type=int, default=8, help="targets at each level")
    parser.add_argument("--no-measured", action="store_true")
    parser.add_argument("--pictures", type=Path, help="a folder for tank_measured.png")
    arguments = parser.parse_args()
    if not arguments.no_measured:
        runs = measured(arguments.levels)
        if arguments.pictures:
            draw(runs, arguments.pictures / "tank_measured.png")
    if arguments.simulated:
        simulated(arguments.levels, arguments.simulated)


if __name__ == "__main__":
    main()
