"""Apply a saved model to a file, and write `predictions.csv`."""

from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.files.tables.writer import write_csv
from inlm_fem.sensor.data.sources import Source, open_source
from inlm_fem.sensor.model_file import SensorModel, model_file
from inlm_fem.sensor.predictor import compare
from inlm_fem.support.errors import InputError

# An input this share of its training range beyond that range is worth a warning.
_MARGIN = 0.1


def write_predictions(
    model_path: Path, file: Path, missing: Any, out: Path | None, overwrite: bool
) -> tuple[Path, str, list[str]]:
    """The written file, a sentence on the outcome, and notes for the user."""
    model = SensorModel.load(model_path)
    inputs = [file, model_file(model_path)]
    with RunFolder(out, f"{file.stem}-predictions", inputs=inputs, overwrite=overwrite) as folder:
        source = open_source(file, model._markers(missing), model.inputs)
        columns = source.columns(model.inputs)
        predicted = model._predictor(columns)
        path = folder.file("predictions.csv")
        write_csv(path, {"row": source.lines(), "prediction": predicted})
    made = np.isfinite(predicted)
    outcome = f"Predicted {model.target} for {made.sum():,} rows" + _error(source, model, predicted)
    notes = list(source.table.notes)
    if not made.all():
        notes.append(f"{np.sum(~made):,} rows lack an input; their prediction is left empty.")
    if beyond := int(np.sum(made & _beyond_training(columns, model._ranges))):
        notes.append(f"{beyond:,} rows lie well outside the range of the training inputs.")
    return path, outcome, notes


def _error(source: Source, model: SensorModel, predicted: Array) -> str:
    try:
        (measured,) = source.columns([model.target])
    except InputError:  # To predict, the target need not be there, nor hold numbers.
        return ""
    both = np.isfinite(measured) & np.isfinite(predicted)
    rmse = compare(measured[both], predicted[both]).rmse
    return "" if rmse is None else f"; RMSE {rmse:.6g} against its {both.sum():,} readings"


def _beyond_training(columns: list[Array], ranges: Array) -> Array:
    beyond = np.zeros(len(columns[0]), dtype=bool)
    for column, (low, high) in zip(columns, ranges, strict=True):
        if low < high:
            beyond |= np.abs(column - (low + high) / 2) > (0.5 + _MARGIN) * (high - low)
    return beyond
