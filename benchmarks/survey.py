"""Resistivity surveys, side by side with pyGIMLi 1.6: prediction, image and time.

    python -m venv FOLDER && FOLDER/bin/pip install pygimli scipy
    python -m benchmarks.survey --peer FOLDER/bin/python [--keep RESULTS] [NAME ...]

Both sides get an error of 3 %, and predict rows 0, 10, 20, ... from the others. The measured files
are those of the public data. The simulated grounds have 3 % noise and come from a mesh with 16
times the cells; their image is judged by the RMS of log(found / truth) on a grid. Times run from
reading the file to the last iterate, on one thread. `--keep` stores pyGIMLi's results for reuse.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import griddata

from benchmarks.harness import ROOT, Skip, shared
from inlm_fem import reconstruct, simulate
from inlm_fem.pde.formulas import Formula

MEASURED = ("bedrock.dat", "lake.ohm", "hollow_limetree.ohm")
_COUNT, _SPACING, _DEPTH = 41, 2.0, 12.0
_X = _SPACING * np.arange(_COUNT)
_DIPOLES = [
    (i + a, i, i + (n + 1) * a, i + (n + 2) * a)
    for a in (1, 3)
    for n in range(1, 7)
    for i in range(_COUNT - (n + 2) * a)
]
_SCHLUMBERGER = [
    (i, i + (2 * n + 1) * a, i + n * a, i + (n + 1) * a)
    for a in (1, 3)
    for n in range(1, 7)
    for i in range(_COUNT - (2 * n + 1) * a)
]
_AROUND = [
    np.mod((i + 1, i, j, j + 1), 24) for i in range(24) for j in range(i + 2, min(i + 23, 24))
]


@dataclass(frozen=True)
class Ground:
    truth: str
    arrays: list
    heights: Callable[[np.ndarray], np.ndarray] | None = np.zeros_like  # None for a trunk

    def electrodes(self) -> np.ndarray:
        if self.heights:
            return np.column_stack([_X, self.heights(_X)])
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        return 0.25 * np.column_stack([np.cos(angles), np.sin(angles)])

    def grid(self) -> np.ndarray:
        """The trapezoid under the line, or the trunk."""
        if not self.heights:
            points = np.mgrid[-0.24:0.24:49j, -0.24:0.24:49j].reshape(2, -1).T
            return points[np.hypot(*points.T) < 0.24]
        x, depth = np.mgrid[0 : _X[-1] : 161j, 0.25:_DEPTH:40j].reshape(2, -1)
        points = np.column_stack([x, self.heights(x) - depth])
        return points[np.minimum(x, _X[-1] - x) > 1.5 * depth]


SIMULATED = {
    "bedrock_ridge": Ground("where(z < -7 + 3 * sin(x / 9), 600, 40)", _SCHLUMBERGER),
    "three_layers": Ground("where(z > -2, 300, where(z > -5 - x / 30, 25, 150))", _SCHLUMBERGER),
    "two_blocks": Ground(
        "where(abs(x - 26) < 5 and abs(z + 4) < 2, 10, "
        "where(abs(x - 54) < 4 and abs(z + 5) < 2.5, 1000, 100))",
        _DIPOLES,
    ),
    "plume": Ground("200 * exp(-2.5 * exp(-((x - 45) / 14)**2 - ((z + 6) / 3.5)**2))", _DIPOLES),
    "hill_with_fault": Ground(
        "where(abs(x - 40 + 0.5 * z) < 3, 20, where(x < 40, 400, 120))",
        _DIPOLES,
        lambda x: 7 * np.exp(-(((x - 30) / 16) ** 2)),
    ),
    "trunk": Ground("where((x - 0.05)**2 + y**2 < 0.11**2, 3000, 150)", _AROUND, None),
}


def write_simulated(name: str, folder: Path) -> Path:
    ground, path = SIMULATED[name], folder / f"{name}.dat"
    places = [f"{x:.6f} {z:.6f}" for x, z in ground.electrodes()]
    head = [str(len(places)), "# x z" if ground.heights else "# x y", *places]

    def write(titles: str, rows: np.ndarray) -> None:
        lines = [" ".join(f"{value:.7g}" for value in row) for row in rows]
        path.write_text("\n".join([*head, str(len(rows)), f"# {titles}", *lines, ""]))

    write("a b m n", np.array(ground.arrays) + 1)
    columns = simulate(path, {"survey.truth": ground.truth}, noise=0.03)
    write("a b m n r", np.column_stack([columns[title] for title in "abmnr"]))
    return path


def image_error(name: str, points: np.ndarray, resistivity: np.ndarray) -> float:
    ground = SIMULATED[name]
    grid = ground.grid()
    linear, nearest = (
        griddata(points, np.log(resistivity), grid, m) for m in ("linear", "nearest")
    )
    truth = Formula(ground.truth, {"x": 0, "y": 1, "z": 1}, name)(grid)
    return float(
        np.sqrt(np.mean((np.where(np.isnan(linear), nearest, linear) - np.log(truth)) ** 2))
    )


def ours(path: Path, overrides: dict) -> dict:
    began, cpu = time.perf_counter(), time.process_time()
    found = reconstruct(path, {"data.hold_out": 10, "survey.relative_error": 0.03} | overrides)
    return {
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu,
        "held_out": found.summary["held_out_rmse"],
        "chi2": found.summary["chi2"],
        "centres": found.mesh.points,
        "resistivity": found.coefficient,
    }


def peers(path: Path, python: str | None, folder: Path) -> Iterator[tuple[str, dict]]:
    for setting in ("defaults", "tuned")[: 1 + (path.name in MEASURED[:2])]:
        out = folder / f"{path.stem}-{setting}.json"
        if python and not out.exists():
            command = [python, ROOT / "benchmarks/peers/pygimli_survey.py", path, setting, out]
            threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            subprocess.run(command, env=os.environ | threads, capture_output=True, check=True)
        if out.exists():
            yield f"pyGIMLi, {setting}", json.loads(out.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=[*MEASURED, *SIMULATED], metavar="NAME")
    parser.add_argument("--peer", metavar="PYTHON")
    parser.add_argument("--keep", type=Path, metavar="RESULTS")
    arguments = parser.parse_args()
    print(f"{'':<40}held out   chi2   image  seconds  CPU seconds")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        reconstruct(write_simulated("trunk", folder))  # to import all that is needed
        for name in arguments.names:
            try:
                path = (
                    shared(f"data/ert/{name}")
                    if name in MEASURED
                    else write_simulated(name, folder)
                )
            except Skip as skip:
                print(f"{name}: {skip}")
                continue
            for who, facts in [("inlm_fem", ours(path, {})), *peers(path, arguments.peer, folder)]:
                image = np.nan
                if name in SIMULATED:
                    image = image_error(name, np.array(facts["centres"]), facts["resistivity"])
                print(
                    f"{name:<21}{who:<19}{facts['held_out']:8.4f}{facts['chi2']:7.2f}{image:8.3f}"
                    f"{facts['seconds']:9.2f}{facts['cpu_seconds']:13.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
