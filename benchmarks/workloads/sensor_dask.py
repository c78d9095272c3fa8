"""Sensor training on Dask workers, from simulated Parquet files. `error` is the training RMSE."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Outcome, Skip, Stopwatch, Workload
from benchmarks.workloads.sensor import INPUTS, TARGET

_FILE_ROWS = 250_000


def _write_files(rows: int, folder: Path) -> None:
    if not find_spec("distributed"):
        raise Skip("pip install 'inlm-fem[distributed]'")
    import pandas

    from inlm_fem.sensor.data.simulator import COLUMNS, simulate_array

    def write(number: int, table: np.ndarray) -> None:
        frame = pandas.DataFrame(table, columns=COLUMNS)[[*INPUTS, TARGET]]
        frame.to_parquet(folder / f"{number:04d}.parquet", compression=None, use_dictionary=False)

    waiting, number = [], 0
    for chunk in simulate_array(rows):
        waiting.append(chunk)
        if sum(map(len, waiting)) >= _FILE_ROWS:
            table, rest = np.split(np.concatenate(waiting), [_FILE_ROWS])
            write(number, table)
            waiting, number = [rest], number + 1


def _train(folder: Path, **options: Any) -> Outcome:
    from inlm_fem.sensor.train import train

    with Stopwatch() as watch:
        summary = train(sorted(folder.glob("*.parquet")), TARGET, INPUTS, **options).summary
    rows = summary["train_rows"] + summary["test_rows"]
    note = f"{rows:,} rows, {summary['seconds']['setup']:.1f} s of it reading"
    return Outcome(watch.seconds, summary["train_rmse"], None, summary["iterations"], note)


def _warm_up() -> None:
    import pandas  # noqa: F401

    import inlm_fem.sensor.train  # noqa: F401


def _worker_figures(dask_worker: Any) -> tuple[int, int]:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return peak, sum(entry["total"] for entry in dask_worker.transfer_incoming_log)


def _on_workers(workers: int, options: dict, folder: Path) -> Outcome:
    """The workers' start, about a second, is outside the time."""
    from inlm_fem.support.cluster import connect, local_cluster

    with local_cluster(workers, "1GB") as cluster, connect(cluster.scheduler_address) as client:
        started = client.run(_warm_up)
        outcome = _train(folder, scheduler=client, **options)
        figures = client.run(_worker_figures)
    peaks, received = zip(*figures.values(), strict=True)
    outcome.note += (
        f"; workers: peak {max(peaks) / 1e6:.0f} MB, {sum(received) / 1e6:.1f} MB passed between "
        f"them, {len(set(figures) - set(started))} restarted"
    )
    return outcome


_HIDDEN = {"hidden": 8, "max_iterations": 5, "test_rows": 0}

WORKLOADS = [
    Workload(
        "sensor_dask",
        "five iterations with 8 hidden units on 2,000,000 simulated rows in 8 files",
        {
            "two workers": partial(_on_workers, 2, _HIDDEN),
            "one worker": partial(_on_workers, 1, _HIDDEN),
            "threads, no Dask": partial(_train, **_HIDDEN),
        },
        partial(_write_files, 2_000_000),
        repeats=1,
    ),
    Workload(
        "sensor_large",
        "40,000,000 simulated rows (4.8 GB in 160 files) on two workers of 1 GB each",
        {"two workers": partial(_on_workers, 2, {"test_rows": 1_000_000})},
        partial(_write_files, 40_000_000),
        repeats=1,
    ),
]
