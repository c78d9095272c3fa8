"""The Python entry point of the sensor application."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from inlm_fem.engine.state import State
from inlm_fem.sensor.data.sources import as_markers
from inlm_fem.sensor.job import Training, TrainingJob
from inlm_fem.sensor.settings import TrainingSettings, as_widths
from inlm_fem.support.errors import InputError


def train(
    data: Any,
    target: str,
    inputs: Sequence[str] | None = None,
    *,
    missing: Any = None,
    test_rows: int | None = None,
    hidden: int | Sequence[int] | None = None,
    activation: str | None = None,
    seed: int = 0,
    decay: float = 0.0,
    inertia: Any = None,
    damping: Any = None,
    cg_steps: int | None = None,
    max_iterations: int | None = None,
    callback: Callable[[State], Any] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    plots: bool = True,
) -> Training:
    """Learn to predict the column `target` from the columns `inputs`, as ``sensor train`` does.

    Args:
        data: a file, a pandas DataFrame, or a list of them whose rows follow each other.
        target: the column to predict.
        inputs: by default, all other columns of numbers.
        missing: a number or word that stands for a missing reading, or a list of them.
        test_rows: how many of the last complete rows to test on; by default a fifth.
        hidden: the units in a hidden layer, or in each of several. None: the paper's network.
        activation: of hidden units, "tanh" or "paper".
        seed: of the hidden layers' start.
        decay: keeps the hidden layers' weights small; try 100 where the sensors drift.
        inertia, damping, cg_steps, max_iterations, callback: as in `solve`.
        scheduler: "local", a Dask scheduler's address, or a Dask client.
        out: a folder for the model, the summary, the report and the checkpoint. None: no files.
        resume, overwrite: what to do with an earlier run in `out`.
        plots: whether to draw into `out`.
    """
    settings = TrainingSettings(
        target,
        [inputs] if isinstance(inputs, str) else None if inputs is None else list(inputs),
        as_markers(missing),
        test_rows,
        as_widths(hidden),
        activation,
        seed,
        {
            "inertia": inertia,
            "damping": damping,
            "cg_steps": cg_steps,
            "max_iterations": max_iterations,
        },
        decay,
    )
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise InputError("the list of data files is empty")
    job = TrainingJob(items, settings, scheduler, callback)
    if out is not None:
        return job.run_into(job.folder(Path(out), resume, overwrite), plots)
    if resume:
        raise InputError("resume=True needs out, the folder of the run to go on with")
    return job.run()[0]
