"""Sensor training beside SciPy, NumPy, pandas and scikit-learn. `error` is an RMSE."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Outcome, Skip, Stopwatch, Workload, shared

INPUTS, TARGET = [f"s{number}" for number in (1, *range(3, 16))], "s16"
_ROWS, _FILE_ROWS = 4_000_000, 4_208_261
_AIR = ["PT08.S1(CO)", "PT08.S2(NMHC)", "PT08.S3(NOx)", "PT08.S4(NO2)", "T", "RH", "C6H6(GT)"]
_AIR_TEST_ROWS, _SEEDS = 1800, range(10)


def _rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _simulate_rows(folder: Path) -> None:
    from inlm_fem.sensor.data.provide import simulate_sensors

    np.save(folder / "rows.npy", simulate_sensors(_ROWS)[[*INPUTS, TARGET]].to_numpy().T)


def _design(folder: Path) -> tuple[np.ndarray, np.ndarray, float]:
    """[z 1] in LAPACK's order and y, scaled as in the paper, and the scale. Peers get it free."""
    table = np.load(folder / "rows.npy")
    scale = float(np.sqrt(np.einsum("ij,ij->j", table[:-1], table[:-1]).max()))
    table /= scale
    targets, table[-1] = table[-1].copy(), 1.0
    return table.T, targets, scale


def _train_in_memory(folder: Path) -> Outcome:
    import pandas

    from inlm_fem.sensor.train import train

    frame = pandas.DataFrame(np.load(folder / "rows.npy").T, columns=[*INPUTS, TARGET], copy=False)
    with Stopwatch() as watch:
        summary = train(frame, TARGET, INPUTS, test_rows=0).summary
    return Outcome(watch.seconds, summary["train_rmse"], iterations=summary["iterations"])


def _least_squares(method: str, folder: Path) -> Outcome:
    from scipy.optimize import least_squares

    from inlm_fem.sensor.activation import Saturating

    design, targets, scale = _design(folder)
    sigma = Saturating()

    def jacobian(weights: np.ndarray) -> np.ndarray:
        return sigma.derivative(design @ weights)[:, None] * design

    start = np.zeros(design.shape[1])
    with Stopwatch() as watch:
        found = least_squares(lambda w: sigma(design @ w) - targets, start, jacobian, method=method)
    return Outcome(watch.seconds, scale * _rmse(found.fun), iterations=found.njev)


def _lstsq(folder: Path) -> Outcome:
    design, targets, scale = _design(folder)
    with Stopwatch() as watch:
        weights = np.linalg.lstsq(design, targets)[0]
    return Outcome(watch.seconds, scale * _rmse(design @ weights - targets))


def _one_gram(folder: Path) -> Outcome:
    table = np.load(folder / "rows.npy")
    with Stopwatch() as watch:
        table @ table.T
    return Outcome(watch.seconds)


def _simulate_file(folder: Path) -> None:
    from inlm_fem.sensor.data.provide import write_simulation

    write_simulation(_FILE_ROWS, 0, folder / "data").replace(folder / "sensors.txt")


def _train_from_text(folder: Path) -> Outcome:
    import pyarrow.csv  # noqa: F401  Imports are outside the time, for pandas too.

    from inlm_fem.sensor.train import train

    options = {"test_rows": 100_000, "out": folder / "run", "overwrite": True, "plots": False}
    with Stopwatch() as watch:
        summary = train(folder / "sensors.txt", TARGET, INPUTS, **options).summary
    size = (folder / "sensors.txt").stat().st_size
    note = f"{size / 1e6:.0f} MB, to model.json"
    return Outcome(watch.seconds, summary["train_rmse"], None, summary["iterations"], note)


def _read_csv(folder: Path) -> Outcome:
    import pandas

    with Stopwatch() as watch:
        pandas.read_csv(folder / "sensors.txt", sep=r"\s+", skiprows=1, header=None)
    return Outcome(watch.seconds)


def _read_bytes(folder: Path) -> Outcome:
    buffer = bytearray(2**23)
    with Stopwatch() as watch, (folder / "sensors.txt").open("rb") as file:
        while file.readinto(buffer):
            pass
    return Outcome(watch.seconds)


def _air_quality() -> Any:
    import pandas

    path = shared("data/sensors/AirQualityUCI.csv")
    return pandas.read_csv(path, sep=";", decimal=",", na_values=[-200])[_AIR].dropna()


def _over_seeds(runs: list[tuple[float, float, int]]) -> Outcome:
    seconds, errors, iterations = np.transpose(runs)
    note = f"worst seed: {seconds.max():.2f} s, RMSE {errors.max():.4f}"
    return Outcome(np.median(seconds), np.median(errors), None, int(np.median(iterations)), note)


def _benzene(folder: Path) -> Outcome:
    from inlm_fem.sensor.train import train

    frame, runs = _air_quality(), []
    for seed in _SEEDS:
        with Stopwatch() as watch:
            summary = train(frame, _AIR[-1], test_rows=_AIR_TEST_ROWS, hidden=8, seed=seed).summary
        runs.append((watch.seconds, summary["test_rmse"], summary["iterations"]))
    return _over_seeds(runs)


def _benzene_lbfgs(most_iterations: int, folder: Path) -> Outcome:
    try:
        from sklearn.neural_network import MLPRegressor
    except ImportError:
        raise Skip("pip install scikit-learn") from None
    from threadpoolctl import threadpool_limits

    table, runs = _air_quality().to_numpy(), []
    mean, spread = table[:-_AIR_TEST_ROWS].mean(axis=0), table[:-_AIR_TEST_ROWS].std(axis=0)
    spread[-1] = 1  # It does better with the target in its own units.
    fitted, tested = np.split((table - mean) / spread, [-_AIR_TEST_ROWS])
    for seed in _SEEDS:
        network = MLPRegressor(
            hidden_layer_sizes=(8,),
            activation="tanh",
            solver="lbfgs",
            max_iter=most_iterations,
            random_state=seed,
        )
        # One thread is its faster setting at this size.
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1), Stopwatch() as watch:
            network.fit(fitted[:, :-1], fitted[:, -1])
        error = _rmse(network.predict(tested[:, :-1]) - tested[:, -1])
        runs.append((watch.seconds, error, network.n_iter_))
    return _over_seeds(runs)


def _benzene_floor(folder: Path) -> Outcome:
    from threadpoolctl import threadpool_limits

    stacked = np.random.default_rng(0).random((66, 7191))
    with threadpool_limits(1), Stopwatch() as watch:
        for _ in range(50):
            stacked @ stacked.T
    return Outcome(watch.seconds)


WORKLOADS = [
    Workload(
        "sensor_train",
        "the paper's network on 4,000,000 x 14 simulated readings in memory",
        {"inlm_fem": _train_in_memory, "numpy.linalg.lstsq": _lstsq, "floor: one Z'Z": _one_gram},
        _simulate_rows,
    ),
    Workload(
        "sensor_scipy",
        "the same beside SciPy, which gets the exact Jacobian",
        {
            "inlm_fem": _train_in_memory,
            "SciPy least_squares, lm": partial(_least_squares, "lm"),
            "SciPy least_squares, trf": partial(_least_squares, "trf"),
        },
        _simulate_rows,
        repeats=1,
    ),
    Workload(
        "sensor_file",
        "a simulated file of the paper's size and format, from text to trained model",
        {"inlm_fem": _train_from_text, "pandas.read_csv": _read_csv, "floor: read": _read_bytes},
        _simulate_file,
        repeats=2,
    ),
    Workload(
        "benzene",
        "8 tanh units on AirQualityUCI.csv: medians of 10 seeds, test RMSE",
        {
            "inlm_fem": _benzene,
            "scikit-learn L-BFGS, 200 steps (default)": partial(_benzene_lbfgs, 200),
            "scikit-learn L-BFGS, 500 steps": partial(_benzene_lbfgs, 500),
            "scikit-learn L-BFGS, to convergence": partial(_benzene_lbfgs, 2000),
            "floor: 50 times J'J": _benzene_floor,
        },
        repeats=1,
    ),
]
