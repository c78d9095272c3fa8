"""``python -m inlm_fem.apps.sensor``: predict one sensor's reading from those of others."""

import csv
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from inlm_fem.apps.common import DONE, add_commands, add_output_options, exit_status, run_command

if TYPE_CHECKING:
    from inlm_fem.sensor.job import TrainingJob

_DEMO_ROWS = 20_000
_SOLVER_OPTIONS = {"inertia": float, "damping": float, "cg_steps": int, "max_iterations": int}


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), argv)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="inlm-sensor",
        description="Train a small network to predict one column of a table from others. With no "
        "command: on a simulated array of 16 gas sensors.",
    )
    command = add_commands(parser, _demo, "results/sensor-demo-001")
    _add_train_options(command("train", _train, "train a network on one or more tables"))

    predict = command("predict", _predict, "write a trained model's predictions for a table")
    predict.add_argument("model", type=Path, metavar="MODEL", help="model.json, or its folder")
    predict.add_argument("file", type=Path, metavar="FILE")
    _add_missing(predict)
    add_output_options(predict, "results/FILE-predictions-001")

    simulate = command("simulate", _simulate, "write simulated data in the format of the paper's")
    simulate.add_argument("--rows", type=int, default=_DEMO_ROWS, help="how many (%(default)s)")
    simulate.add_argument("--seed", type=int, default=0, help="of the array and its noise (0)")
    add_output_options(simulate, "results/simulated-sensors-001")

    fetch = command("fetch", _fetch, "download the paper's data (369 MB, for research use)")
    fetch.add_argument("--url", help="of a mirror")
    fetch.add_argument("--sha256", metavar="HEX", help="the checksum, if the file was repacked")
    add_output_options(fetch, "~/.cache/inlm_fem", replaceable=False)

    paper = command("paper", _paper, "run the paper's experiment")
    paper.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="by default what `fetch` got, if anything",
    )
    paper.add_argument("--rows", type=int, help="with no FILE: simulate so many (4208261)")
    paper.add_argument("--starts", type=int, default=10, help="random starts (10)")
    paper.add_argument("--seed", type=int, default=0, help="of the starts and a simulation (0)")
    paper.add_argument("--damping", type=float, help="(0.1 for 4,000,000 training rows)")
    _add_missing(paper)
    add_output_options(paper, "results/sensor-paper-001")
    return parser


def _add_train_options(train: ArgumentParser) -> None:
    train.add_argument("files", nargs="+", type=Path, metavar="FILE", help="in order of time")
    train.add_argument("--target", required=True, metavar="COL", help="the column to predict")
    train.add_argument(
        "--inputs", type=_names, metavar="A,B", help="(all other columns of numbers)"
    )
    _add_missing(train)
    train.add_argument(
        "--test-rows", type=int, metavar="N", help="test on the last N complete rows (a fifth)"
    )
    train.add_argument(
        "--hidden", type=_widths, metavar="8|16,8", help="the units of each hidden layer (none)"
    )
    train.add_argument("--activation", metavar="tanh|paper", help="of hidden units (tanh)")
    train.add_argument("--seed", type=int, default=0, help="of the hidden layers' start (0)")
    train.add_argument(
        "--decay", type=float, default=0.0, metavar="N", help="keep the weights small; try 100 (0)"
    )
    train.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help='keep the rows on Dask workers: "local" or an address',
    )
    add_output_options(train, "results/FILE-001", resumable=True)
    solver = train.add_argument_group("solver", "What is left out is chosen automatically.")
    for name, kind in _SOLVER_OPTIONS.items():
        solver.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar="N")


def _add_missing(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--missing",
        action="append",
        metavar="VALUE",
        help="a number or word that stands for no reading, such as -200; may be repeated",
    )


def _names(text: str) -> list[str]:
    """A name that holds a comma stands in double quotes, as in a CSV header."""
    return [name for name in next(csv.reader([text], skipinitialspace=True)) if name.strip()]


def _widths(text: str) -> list[int]:
    try:
        return [int(width) for width in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"give whole numbers such as 8 or 16,8, not {text!r}") from None


def _demo(arguments: Namespace) -> int:
    from inlm_fem.sensor.data.provide import simulate_sensors
    from inlm_fem.sensor.job import TrainingJob
    from inlm_fem.sensor.paper.protocol import INPUT_SENSORS, TARGET_SENSOR
    from inlm_fem.sensor.settings import TrainingSettings

    print(f"The data are simulated: {_DEMO_ROWS:,} readings of an array of 16 gas sensors.")
    settings = TrainingSettings(f"s{TARGET_SENSOR}", [f"s{number}" for number in INPUT_SENSORS])
    job = TrainingJob([simulate_sensors(_DEMO_ROWS)], settings, progress=True, simulated=True)
    return _run(job, arguments)


def _train(arguments: Namespace) -> int:
    from inlm_fem.sensor.data.sources import as_markers
    from inlm_fem.sensor.job import TrainingJob
    from inlm_fem.sensor.settings import TrainingSettings, as_widths

    settings = TrainingSettings(
        arguments.target,
        arguments.inputs,
        as_markers(arguments.missing),
        arguments.test_rows,
        as_widths(arguments.hidden),
        arguments.activation,
        arguments.seed,
        {name: getattr(arguments, name) for name in _SOLVER_OPTIONS},
        arguments.decay,
    )
    job = TrainingJob(arguments.files, settings, arguments.scheduler, progress=True)
    return _run(job, arguments)


def _run(job: "TrainingJob", arguments: Namespace) -> int:
    folder = job.folder(arguments.out, arguments.resume, arguments.overwrite)
    training = job.run_into(folder, plots=not arguments.no_plots)
    summary, model = training.summary, training.model
    lines = {
        "model": f"{model.target} from {', '.join(model.inputs)}",
        "stopped": f"{summary['stop_reason']}, after {summary['iterations']} iterations "
        f"and {summary['seconds']['solve']:.2f} s",
    }
    for name, key in (("training", "train"), ("validation", "validation"), ("test", "test")):
        if rows := summary[f"{key}_rows"]:
            linear = summary.get(f"linear_{key}_rmse")
            beside = "" if linear is None else f"; the linear model: {linear:.6g}"
            lines[f"{name} RMSE"] = f"{summary[f'{key}_rmse']:.6g} ({rows:,} rows){beside}"
    if summary["performance"] is not None:
        lines["performance"] = f"{summary['performance']:.2%}"
    print(summary["message"])
    for name, text in {**lines, "results": training.folder}.items():
        print(f"  {name:<16} {text}")
    return exit_status(summary["converged"])


def _predict(arguments: Namespace) -> int:
    from inlm_fem.report.progress import note
    from inlm_fem.sensor.predict import write_predictions

    path, outcome, notes = write_predictions(
        arguments.model, arguments.file, arguments.missing, arguments.out, arguments.overwrite
    )
    for text in notes:
        note(f"note: {text}")
    print(f"{outcome}.\nThe predictions are in {path}")
    return DONE


def _simulate(arguments: Namespace) -> int:
    from inlm_fem.sensor.data.provide import write_simulation

    path = write_simulation(arguments.rows, arguments.seed, arguments.out, arguments.overwrite)
    print(f"{arguments.rows:,} simulated readings are in {path}")
    return DONE


def _fetch(arguments: Namespace) -> int:
    from inlm_fem.sensor.data.provide import fetch_archive

    path, downloaded = fetch_archive(arguments.out, arguments.url, arguments.sha256)
    print(f"{'Downloaded' if downloaded else 'Found'} {path}; its checksum is right.")
    print("The data are by Fonollosa et al., 2015 (UCI 322), for research use only.")
    return DONE


def _paper(arguments: Namespace) -> int:
    from inlm_fem.sensor.paper.study import run_sensor_paper

    names = ("rows", "missing", "starts", "seed", "damping", "out", "overwrite")
    options = {name: getattr(arguments, name) for name in names}
    print(run_sensor_paper(arguments.file, plots=not arguments.no_plots, **options).describe())
    return DONE


if __name__ == "__main__":
    sys.exit(main())
