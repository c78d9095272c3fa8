"""PDE cases on Dask workers, from simulated readings. The workers' start is outside the time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import Outcome, Skip, Stopwatch, Workload

Work = Callable[[Path, str | None], list]

_WELLS, _SENSORS, _SIGMA = 32, 100, 0.02
_CASE = """
[mesh]
box = [1, 1]
cells = {cells}

[[boundary]]
on = "all"
value = 0

[unknown]
coefficient = "diffusion"
log = true
initial = 1
truth = "exp(sin(5*x) * cos(4*y))"

[data]
file = "readings.csv"
sigma = {sigma}
"""
_WELL = '\n[[experiment]]\nname = "{}"\npoint_sources = [{{ at = [{}, {}], strength = 1 }}]\n'


def _write_case(cells: int, folder: Path) -> None:
    if not find_spec("distributed"):
        raise Skip("pip install 'inlm-fem[distributed]'")
    import numpy as np
    import pandas

    from inlm_fem.pde.runs.simulate import simulate

    random = np.random.default_rng(0)
    wells = [_WELL.format(k, *random.uniform(0.1, 0.9, 2)) for k in range(_WELLS)]
    (folder / "case.toml").write_text(_CASE.format(cells=cells, sigma=_SIGMA) + "".join(wells))
    sensors = pandas.DataFrame(random.uniform(0.05, 0.95, (_SENSORS, 2)), columns=["x", "y"])
    table = pandas.concat([sensors.assign(experiment=k) for k in range(_WELLS)])
    table.to_csv(folder / "readings.csv", index=False)
    values = simulate(folder)["value"] + _SIGMA * random.standard_normal(len(table))
    table.assign(value=values).to_csv(folder / "readings.csv", index=False)


def _experiments(folder: Path, scheduler: str | None) -> list:
    from inlm_fem.pde.runs.reconstruct import reconstruct

    return [reconstruct(folder, {"solver.scheduler": scheduler, "solver.coarse": False})]


def _sweep(folder: Path, scheduler: str | None) -> list:
    from inlm_fem.pde.runs.sweep import sweep

    lengths = {"prior.length": [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}
    return sweep(folder, lengths, {"solver.scheduler": scheduler})


def _warm_up() -> None:
    import inlm_fem.pde.runs.sweep  # noqa: F401


def _timed(work: Work, folder: Path, scheduler: str | None = None) -> Outcome:
    _warm_up()
    with Stopwatch() as watch:
        summaries = [found.summary for found in work(folder, scheduler)]
    solves, iterations = (sum(s[key] for s in summaries) for key in ("pde_solves", "iterations"))
    return Outcome(watch.seconds, summaries[0]["relative_error"], solves, iterations)


def _on_workers(workers: int, work: Work, folder: Path) -> Outcome:
    from inlm_fem.support.cluster import connect, local_cluster

    with local_cluster(workers) as cluster, connect(cluster.scheduler_address) as client:
        client.run(_warm_up)
        return _timed(work, folder, cluster.scheduler_address)


def _workload(name: str, title: str, work: Work, cells: int) -> Workload:
    contenders = {
        "two workers": partial(_on_workers, 2, work),
        "one worker": partial(_on_workers, 1, work),
        "no Dask": partial(_timed, work),
    }
    title = f"{title}: {_WELLS} wells, {(cells + 1) ** 2:,} nodes"
    return Workload(name, title, contenders, partial(_write_case, cells), repeats=1)


WORKLOADS = [
    _workload("pde_dask", "a case's experiments on Dask workers", _experiments, 300),
    _workload("sweep_dask", "a sweep of 8 runs on Dask workers", _sweep, 80),
]
