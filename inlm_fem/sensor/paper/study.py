"""The paper's sensor experiment on a file, or on simulated data, with its claims judged."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.sensor.data.loading import open_readings
from inlm_fem.sensor.data.provide import cached_archive, is_published_archive, simulate_sensors
from inlm_fem.sensor.data.simulator import SENSORS
from inlm_fem.sensor.data.sources import Source, as_markers
from inlm_fem.sensor.paper import protocol
from inlm_fem.sensor.paper.claims import INERTIAL, LM, PAPER_PERFORMANCE, Claim, judge_claims
from inlm_fem.sensor.paper.protocol import INERTIAS, Study
from inlm_fem.sensor.settings import whole_number
from inlm_fem.support.errors import InputError

_FEWEST_ROWS = -(-protocol.FILE_ROWS // protocol.TEST_ROWS)  # for one test row
_VERDICTS = {True: "holds", False: "fails", None: "not judged"}


@dataclass(frozen=True)
class SensorPaper:
    summary: dict[str, Any]
    claims: list[Claim]
    folder: Path

    def describe(self) -> str:
        summary = self.summary
        lines = [
            f"Data: {summary['data']}",
            f"{summary['train_rows']:,} training and {summary['test_rows']:,} test rows; "
            f"medians over {summary['settings']['starts']} starts\n",
            "inertia  performance  (least, most)       paper  test RMSE  residual",
        ]
        for row in summary["methods"]:
            stated = f"{row['paper']:.0%}" if row["paper"] else ""
            lines.append(
                f"{row['inertia']:<9g}{row['performance']:<13.2%}"
                f"{'({least:.2%}, {most:.2%})'.format(**row):<20}{stated:<7}"
                f"{row['test_rmse']:<11.5g}{row['relative_residual']:.3g}"
            )
        lines.append(f"The least-squares optimum has {summary['optimum_performance']:.2%}.\n")
        lines += [f"{_VERDICTS[c['holds']]:<11}{c['claim']}: {c['measured']}" for c in self.claims]
        lines += ["", *(f"note: {text}" for text in summary["notes"]), f"Results: {self.folder}"]
        return "\n".join(lines)


def run_sensor_paper(
    file: Path | None = None,
    *,
    rows: int | None = None,
    missing: Any = None,
    starts: int = 10,
    seed: int = 0,
    damping: float | None = None,
    out: Path | None = None,
    overwrite: bool = False,
    plots: bool = True,
) -> SensorPaper:
    """With no file: the downloaded data if they are there, or else `rows` simulated rows."""
    whole_number(starts, "starts", 1)
    whole_number(seed, "seed", 0)
    if file is not None and rows is not None:
        raise InputError("--rows is the length of simulated data: give it or a file, not both")
    if file is None and rows is None and cached_archive().is_file():
        file = cached_archive()
    with RunFolder(
        out, "sensor-paper", inputs=[file] if file else [], overwrite=overwrite
    ) as folder:
        began = time.perf_counter()
        length = protocol.FILE_ROWS if rows is None else rows
        data = file or simulate_sensors(length, seed=seed)
        with open_readings([data], _sensor_columns, as_markers(missing)) as readings:
            label = readings.label if file else "a simulated sensor array"
            if len(readings.rows) < _FEWEST_ROWS:
                raise InputError(
                    f"{label}: has {len(readings.rows)} complete rows; the paper's split needs "
                    f"at least {_FEWEST_ROWS}"
                )
            ready = time.perf_counter()
            study = protocol.run_study(readings.rows, starts=starts, seed=seed, damping=damping)
        if study.optimum.performance is None:
            raise InputError(f"{label}: sensor 16 reads 0 in every test row")
        published = file is not None and is_published_archive(file)
        summary = {
            "data": label,
            "simulated": file is None,
            "published_data": published,
            **_figures(study),
            "seconds": {"setup": ready - began, "solve": time.perf_counter() - ready},
            "notes": [*readings.notes, *_remarks(study, published, simulated=file is None)],
            "settings": {
                "inputs": readings.names[:-1],
                "target": readings.names[-1],
                "starts": starts,
                "seed": seed,
                "damping": study.damping,
                "cg_steps": protocol.CG_STEPS,
                "iterations": protocol.ITERATIONS,
            },
        }
        claims = judge_claims(study, published_data=published)
        _write_curves(folder, study)
        folder.write_json("claims.json", [*claims])
        folder.write_summary(summary)
        if plots:
            from inlm_fem.sensor.paper.figures import write_paper_report

            summary["notes"] += write_paper_report(folder, study, summary, claims)
    return SensorPaper(summary, claims, folder.path)


def _sensor_columns(source: Source) -> list[str]:
    """Those named s1 to s16, or else the last 16 of a table shaped like the paper's file."""
    table = source.table
    if all(name in table for name in SENSORS):
        sensors = [table.find(name) for name in SENSORS]
    else:
        numbers = source.usual_inputs()
        # With the two concentrations, and the time if its name does not give it away.
        if len(numbers) - len(SENSORS) not in (0, 2, 3):
            raise InputError(
                f"{table.name}: has {len(numbers)} columns of numbers. The paper's experiment "
                "needs 16 sensors: give only those, or name them s1 to s16"
            )
        sensors = numbers[-len(SENSORS) :]
    return [sensors[number - 1] for number in (*protocol.INPUT_SENSORS, protocol.TARGET_SENSOR)]


def _figures(study: Study) -> dict[str, Any]:
    methods = [
        {
            "inertia": inertia,
            "performance": float(np.median(study.performances(inertia))),
            "least": float(study.performances(inertia).min()),
            "most": float(study.performances(inertia).max()),
            "paper": PAPER_PERFORMANCE.get(inertia),
            "test_rmse": float(np.median([run.scores.rmse or 0.0 for run in study.runs[inertia]])),
            "relative_residual": float(np.median(study.residuals(inertia)[:, -1])),
        }
        for inertia in INERTIAS
    ]
    return {
        "skipped_rows": study.skipped_rows,
        "train_rows": study.train_rows,
        "test_rows": study.test_rows,
        "methods": methods,
        "optimum_performance": study.optimum.performance,
        "zero_readings": study.optimum.zero_readings,
    }


def _remarks(study: Study, published: bool, simulated: bool) -> list[str]:
    notes = []
    if simulated:
        notes.append("the data are simulated. `inlm-sensor fetch` downloads the paper's.")
    if not published:
        notes.append(
            "the paper's 96 % and 97 % belong to its own data, and are judged only on the "
            "published zip file."
        )
    if zeros := study.optimum.zero_readings:
        notes.append(f"the performance leaves out the {zeros:,} test rows that read 0.")
    return notes


def _write_curves(folder: RunFolder, study: Study) -> None:
    starts, steps = study.residuals(LM).shape
    residuals = {f"inertia_{inertia:g}": study.residuals(inertia).ravel() for inertia in study.runs}
    start, iteration = np.divmod(np.arange(starts * steps), steps)
    write_csv(folder.file("residuals.csv"), {"start": start, "iteration": iteration, **residuals})
    first = {inertia: study.runs[inertia][0].scores for inertia in (LM, INERTIAL)}
    predicted = {f"inertia_{inertia:g}": scores.predicted for inertia, scores in first.items()}
    write_csv(folder.file("test_predictions.csv"), {"reading": first[LM].measured, **predicted})
