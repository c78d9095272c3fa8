"""Simulated readings, sound and spoilt, on four problems and from 30 rows up.

python -m benchmarks.readings [--draws N] [--rows 30 50 ...] [--faults none offset ...]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from inlm_fem import reconstruct, simulate
from inlm_fem.files.tables.writer import write_csv

_PLATE = """
mesh = {{ box = [2, 1], cells = [20, 10], order = 2 }}
equation = {{ source = 100 }}
boundary = [{{ on = "all", value = 2 }}]
unknown = {{ coefficient = "reaction", initial = 0, lower = 0, truth = "{}" }}
"""
_BUMP = "25*exp(-((x-0.6)**2 + (y-0.55)**2)/0.06)"
_AQUIFER = """
mesh = { box = [1, 1], cells = 12, order = 2 }
boundary = [{ on = ["top", "bottom"], value = "y" }]
unknown = { coefficient = "diffusion", log = true, initial = 1, truth = "exp(sin(5*x)*cos(4*y))" }
"""
_FIN = """
mesh = { box = [2, 1], cells = [10, 5], order = 2 }
equation = { reaction = "h" }
boundary = [{ on = "left", flux = "q" }]
unknown = [{ name = "q", initial = 5, truth = 10 }, { name = "h", initial = 1, truth = 2 }]
"""
# The case, the size of its box, and sigma.
PROBLEMS = {
    "plate": (_PLATE.format(_BUMP), (2, 1), 0.02),
    "spot": (_PLATE.format(_BUMP + " + 60*exp(-((x-1.5)**2 + (y-0.5)**2)/0.004)"), (2, 1), 0.02),
    "aquifer": (_AQUIFER, (1, 1), 0.003),
    "fin": (_FIN, (2, 1), 0.03),
}


@dataclass(frozen=True)
class Table:
    points: np.ndarray
    values: np.ndarray
    sigma: float
    spoilt: tuple[int, ...] = ()  # indices of the outliers


def _slips(table: Table, random: np.random.Generator, count: int, size: float | None) -> Table:
    """Off by `size` sigma to either side, or else by a misplaced decimal point."""
    rows, values = random.choice(len(table.values), count, replace=False), table.values.copy()
    if size:
        values[rows] += size * table.sigma * random.choice([-1, 1], count)
    else:
        values[rows] *= random.choice([0.1, 10], count)
    return replace(table, values=values, spoilt=tuple(rows))


def _twice(table: Table, change: np.ndarray | float) -> Table:
    return replace(
        table,
        points=np.tile(table.points, (2, 1)),
        values=np.r_[table.values, table.values + change],
    )


def _rounded(table: Table) -> Table:
    step = 5 * table.sigma
    return replace(table, values=np.round(table.values / step) * step)


FAULTS: dict[str, Callable[[Table, np.random.Generator], Table]] = {
    "none": lambda table, _: table,
    "outlier": lambda table, random: _slips(table, random, 1, 40),
    "outliers": lambda table, random: _slips(table, random, len(table.values) // 10, 40),
    "decimals": lambda table, random: _slips(table, random, 3, None),
    "copies": lambda table, _: _twice(table, 0.0),
    "echoes": lambda table, random: _twice(
        table, random.normal(0, table.sigma / 20, len(table.values))
    ),
    "rounded": lambda table, _: _rounded(table),
    "sigma/3": lambda table, _: replace(table, sigma=table.sigma / 3),
    "sigma*4": lambda table, _: replace(table, sigma=table.sigma * 4),
    "sigma*1000": lambda table, _: replace(table, sigma=table.sigma * 1000),
    "offset": lambda table, _: replace(table, values=table.values - 10 * table.sigma),
}


def _write(folder: Path, table: Table) -> None:
    columns = {"x": table.points[:, 0], "y": table.points[:, 1], "value": table.values}
    write_csv(folder / "readings.csv", columns)


def sound_tables(folder: Path, name: str, rows: int, draws: int) -> Iterator[Table]:
    """Each with its own sensors, simulated on a finer mesh. Writes the case."""
    text, box, sigma = PROBLEMS[name]
    (folder / "case.toml").write_text(text + 'data = { file = "readings.csv" }\n')
    randoms = [np.random.default_rng([rows, seed]) for seed in range(draws)]
    points = np.vstack([random.uniform(0.02, 0.98, (rows, 2)) * box for random in randoms])
    _write(folder, Table(points, np.zeros(len(points)), sigma))
    exact = np.asarray(simulate(folder, {"mesh.refine": 1})["value"]).reshape(draws, rows)
    for random, own, values in zip(randoms, np.split(points, draws), exact, strict=True):
        yield Table(own, values + random.normal(0, sigma, rows), sigma)


def run(folder: Path, table: Table, gives_sigma: bool) -> dict[str, float]:
    _write(folder, table)
    began = time.process_time()
    found = reconstruct(folder, {"data.sigma": table.sigma} if gives_sigma else {})
    summary, spoilt = found.summary, {row + 2 for row in table.spoilt}
    if "relative_error" in summary:
        error = summary["relative_error"]
    else:  # The luck of a draw can put constants arbitrarily near the truth.
        errors = np.array([found.values["q"] / 10, found.values["h"] / 2]) - 1
        error = max(np.linalg.norm(errors), 0.1 / np.sqrt(len(table.values)))
    return {
        "error": error,
        "converged": summary["converged"],
        "warned": bool(summary["warnings"]),
        "lost": bool(set(summary["outliers"]) - spoilt),
        "missed": len(spoilt - set(summary["outliers"])) / max(len(spoilt), 1),
        "solves": summary["pde_solves"],
        "seconds": time.process_time() - began,
    }


def _line(label: str, runs: list[dict[str, float]]) -> str:
    of = {key: np.array([each[key] for each in runs]) for key in runs[0]}
    ratios, converged = of["ratio"], of["converged"]
    counts = (~converged, converged & (ratios > 2), of["lost"], of["warned"])
    return (
        f"| {label} | {len(runs)} | {np.median(ratios):.2f}, {ratios.max():.2f} | "
        + " | ".join(str(each.sum()) for each in counts)
        + f" | {of['missed'].mean():.0%} | {np.median(of['solves']):.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=4, help="every second one gives sigma")
    parser.add_argument("--rows", type=int, nargs="+", default=[30, 50, 200, 2000])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--list", action="store_true", help="print each run that went wrong")
    arguments = parser.parse_args()
    runs: dict[str, list[dict[str, float]]] = {fault: [] for fault in arguments.faults}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, rows in ((name, rows) for name in arguments.problems for rows in arguments.rows):
            for seed, table in enumerate(sound_tables(folder, name, rows, arguments.draws)):
                clean = run(folder, table, seed % 2 == 0)
                for fault in runs:
                    gives_sigma = seed % 2 == 0 or fault.startswith("sigma")
                    spoilt = FAULTS[fault](table, np.random.default_rng(seed))
                    own = clean if fault == "none" else run(folder, spoilt, gives_sigma)
                    runs[fault].append(own := own | {"ratio": own["error"] / clean["error"]})
                    is_wrong = own["ratio"] > 2 or own["lost"] or not own["converged"]
                    if arguments.list and (is_wrong or (fault == "none" and own["warned"])):
                        print(name, rows, seed, fault, *(f"{k}={own[k]:.3g}" for k in own))
    print(
        "| Fault | Runs | Error over the clean one: median, worst | Exit 1 | Exit 0 at over twice "
        "| Lost a sound row | Warned | Outliers missed | PDE solves |\n" + "|---" * 9 + "|"
    )
    for fault, own_runs in runs.items():
        print(_line(fault, own_runs))


if __name__ == "__main__":
    main()
