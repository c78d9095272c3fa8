"""One training run: read the rows, fit, test, and write the run's folder."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.engine.state import Result, State
from inlm_fem.files.outcome import outcome
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.report.progress import Progress, note
from inlm_fem.sensor.data.loading import Readings, open_readings
from inlm_fem.sensor.data.sources import is_file
from inlm_fem.sensor.fit import Fit, fit, redundant_inputs
from inlm_fem.sensor.linear import linear_model
from inlm_fem.sensor.model_file import SensorModel
from inlm_fem.sensor.moments import Moments
from inlm_fem.sensor.predictor import Scores, score
from inlm_fem.sensor.settings import TrainingSettings
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted

_PICTURED_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Training:
    model: SensorModel
    result: Result
    summary: dict[str, Any] = field(repr=False)  # as in summary.json
    folder: Path | None = None


@dataclass(frozen=True)
class TrainingJob:
    data: list[Any]
    settings: TrainingSettings
    scheduler: Any = None
    callback: Callable[[State], Any] | None = None
    progress: bool = False  # whether notes and a bar go to standard error
    simulated: bool = False

    def folder(self, out: Path | None, resume: bool, overwrite: bool) -> RunFolder:
        files = [item for item in self.data if is_file(item)]
        return RunFolder(
            out,
            Path(files[0]).stem if files else "sensor-demo",
            inputs=files,
            settings=asdict(self.settings),
            resume=resume,
            overwrite=overwrite,
        )

    def run_into(self, folder: RunFolder, plots: bool) -> Training:
        with folder:
            training, scores = self.run(folder)
            training.model.save(folder.file("model.json"))
            folder.write_history(training.result.history)
            folder.write_summary(training.summary)
            if plots:
                from inlm_fem.sensor.report import write_sensor_report

                problems = write_sensor_report(
                    folder,
                    summary=training.summary,
                    history=training.result.history,
                    target=training.model.target,
                    measured=scores.measured,
                    predicted=scores.predicted,
                )
                self._say(problems)
        return replace(training, folder=folder.path)

    def run(self, folder: RunFolder | None = None) -> tuple[Training, Scores]:
        """The training, and a sample of the test rows (or else training rows) to draw."""
        settings, began = self.settings, time.perf_counter()
        with open_readings(
            self.data,
            settings.choose_columns,
            settings.missing,
            needed=[str(name) for name in (*(settings.inputs or ()), settings.target)],
            scheduler=self.scheduler,
            with_fingerprint=folder is not None,
        ) as readings:
            rows, names = readings.rows, readings.names
            count = settings.train_rows(readings)
            train_rows, test_rows = rows.between(0, count), rows.between(count, len(rows))
            moments = train_rows.moments
            notes = [*readings.notes, *_check_columns(readings, moments)]
            self._say(notes)
            ready = time.perf_counter()
            with Progress("training", enabled=self.progress) as bar:
                found = fit(
                    settings.network(len(names) - 1),
                    train_rows,
                    seed=settings.seed,
                    decay=settings.decay,
                    callback=bar if self.progress else self.callback,
                    **settings.solver,
                    **self._checkpoint(folder, readings, count),
                )
            seconds = {"setup": ready - began, "solve": time.perf_counter() - ready}
            tested = shown = score(found.predictor, test_rows, _PICTURED_ROWS if folder else 0)
            if folder and not tested.count:
                shown = score(found.predictor, train_rows, _PICTURED_ROWS)
            linear, linear_rmse = linear_model(moments)
            baseline = {
                "linear_train_rmse": linear_rmse,
                "linear_test_rmse": score(linear, test_rows).rmse,
            }
        later = _remarks(tested, shown if folder else None)
        later += _linear_wins(baseline["linear_test_rmse"], tested.rmse, moments.spread[-1])
        self._say(later)
        ranges = np.column_stack([moments.low, moments.high])[:-1]
        model = SensorModel(found.predictor, names, settings.missing, ranges)
        summary = self._summary(readings, found, tested, baseline, seconds, notes + later)
        return Training(model, found.result, summary), shown

    def _checkpoint(
        self, folder: RunFolder | None, readings: Readings, train_rows: int
    ) -> dict[str, Any]:
        if folder is None:
            return {}
        network: list[object] = [self.settings.hidden, self.settings.activation_used]
        network += [self.settings.decay] if self.settings.decay else []
        return {
            "checkpoint": folder.checkpoint,
            "resume": folder.resumed,
            "fingerprint": json.dumps([readings.fingerprint, readings.names, train_rows, network]),
        }

    def _summary(
        self,
        readings: Readings,
        found: Fit,
        tested: Scores,
        baseline: dict[str, float | None],
        seconds: dict[str, float],
        notes: list[str],
    ) -> dict[str, Any]:
        result, settings, (*inputs, target) = found.result, self.settings, readings.names
        solver = {key: "auto" if value is None else value for key, value in settings.solver.items()}
        return {
            "title": f"Prediction of {target}" + ", on simulated data" * self.simulated,
            **outcome(result),
            "seconds": seconds,
            "train_rows": len(readings.rows) - tested.count,
            "test_rows": tested.count,
            "validation_rows": found.validation_rows,
            "incomplete_rows": readings.incomplete_rows,
            "train_rmse": found.rmse,
            "test_rmse": tested.rmse,
            "validation_rmse": found.validation_rmse,
            **baseline,
            "performance": tested.performance,
            "zero_readings": tested.zero_readings,
            "notes": notes,
            "settings": {
                "data": "a simulated sensor array" if self.simulated else readings.label,
                "target": target,
                "inputs": inputs,
                "missing": list(settings.missing),
                "hidden": list(settings.hidden),
                "activation": settings.activation_used,
                "seed": settings.seed,
                "decay": settings.decay,
                **solver,
            },
        }

    def _say(self, notes: list[str]) -> None:
        for text in notes if self.progress else ():
            note(f"note: {text}")


def _check_columns(readings: Readings, moments: Moments) -> list[str]:
    *inputs, target = map(quoted, readings.names)
    constant = [name for name, spread in zip(inputs, moments.spread, strict=False) if not spread]
    if not moments.spread[-1]:
        raise InputError(
            f"{readings.label}: the target {target} is {moments.mean[-1]:g} in every training "
            "row, so there is nothing to learn"
        )
    if len(constant) == len(inputs):
        raise InputError(f"{readings.label}: every input is constant in the training rows")
    redundant = [inputs[k] for k in redundant_inputs(moments)]
    notes = {
        "constant in the training rows, and so of no effect": constant,
        "a linear combination of other inputs, with which it shares the weights": redundant,
    }
    return [f"{', '.join(names)}: {finding}." for finding, names in notes.items() if names]


def _linear_wins(linear: float | None, network: float | None, spread: float) -> list[str]:
    if linear is None or network is None or network < max(1.01 * linear, 1e-6 * spread):
        return []
    return [
        f"the linear model wins: its test RMSE is {linear:.4g}, and this network's {network:.4g}. "
        "Train with no --hidden to get it, or tame the network with --decay 100 or more."
    ]


def _remarks(tested: Scores, shown: Scores | None) -> list[str]:
    notes = []
    if tested.zero_readings:
        notes.append(
            f"the performance divides by the reading, so it leaves out the {tested.zero_readings:,}"
            " test rows that read 0."
        )
    if shown and len(shown.measured) < shown.count:
        notes.append(
            f"pictures show {len(shown.measured):,} of {shown.count:,} rows, evenly spaced."
        )
    return notes
