"""Charts of a run: how it converged, and how well it fits the readings."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from inlm_fem.report.figures import BLUE, GREEN, GREY, INK, RED
from inlm_fem.report.tiles import Chart, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

History = Sequence[Mapping[str, Any]]
FITTED, HELD_OUT, SET_ASIDE = range(3)  # the part that a reading played
_MOST_DOTS = 5000


def convergence_charts(
    history: History, noise_level: float | None = None, returned_residual: float | None = None
) -> list[Chart]:
    """The residual, the error where a truth is known, and what the method chose on the way."""

    def column(name: str) -> np.ndarray:
        return np.array([row.get(name) for row in history], dtype=float)

    titles = {
        "residual_norm": "Residual norm",
        "relative_error": "Relative error",
        "validation": "Misfit on held-out data",
        "damping": "Damping",
        "inertia": "Inertia",
    }
    # A setting that stayed zero has nothing to show.
    present = [name for name in titles if np.nan_to_num(column(name)).any()] or ["residual_norm"]
    iterations, charts = column("iteration"), []
    returned = np.flatnonzero(column("residual_norm") == returned_residual)[-1:]
    for name in present:
        values, is_setting = column(name), name in ("damping", "inertia")
        colour, is_first = GREY if is_setting else BLUE, name == "residual_norm"
        traces = [Trace(iterations, values, "line", colour)]
        traces += [Trace(iterations, values, "dots", colour)] * (len(history) < 40)
        if not is_setting and len(returned):
            traces += [Trace(iterations[returned], values[returned], "mark", RED, "result")]
        if is_first and noise_level:
            traces += [level(noise_level, GREEN, "noise level")]
        chart = Chart(titles[name], ("iteration", ""), traces, counts=True, inches=(2.2, 1.9))
        chart.log_y, chart.least_span = (False, (0, 1)) if name == "inertia" else (True, None)
        charts.append(chart)
    return charts


def convergence_figure(
    history: History, noise_level: float | None = None, returned_residual: float | None = None
) -> "Figure":
    from inlm_fem.report.sheet import draw_sheet

    return draw_sheet([convergence_charts(history, noise_level, returned_residual)], iter(()))


def agreement_chart(
    measured: np.ndarray, predicted: np.ndarray, parts: np.ndarray | None = None, of: str = ""
) -> Chart:
    ends = np.array([np.nanmin(measured), np.nanmax(measured)])
    traces = [*dots(measured, predicted, parts), Trace(ends, ends, "dashed", GREY)]
    return Chart("Model against reading", ("reading" + f" of {of}" * bool(of), "model"), traces)


def histogram_chart(values: np.ndarray, name: str, is_standard: bool = False) -> Chart:
    """Standard values are noise over its σ, which is shaped like the bell curve."""
    values = values[np.isfinite(values)]
    reach = float(np.abs(values).max(initial=0)) or 1.0
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 61))
    counts, edges = np.histogram(values, bins, range=(-reach, reach))
    x, tops = edges.repeat(2), np.r_[0, counts.repeat(2), 0]
    traces = [Trace(x, np.array([0 * tops, tops]), "band"), Trace(x, tops)]
    if is_standard:
        t = np.linspace(-3.5, 3.5, 100)
        bell = len(values) * (edges[1] - edges[0]) * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
        bell[bell > 2.5 * counts.max()] = np.nan
        traces.append(Trace(t, bell, "dashed", GREEN, "pure noise"))
    return Chart("Distribution", (name, "count"), traces)


def prediction_charts(measured: np.ndarray, predicted: np.ndarray, target: str) -> list[Chart]:
    rows = np.arange(1, len(measured) + 1)
    traces = [line(rows, measured, RED, "reading"), line(rows, predicted, BLUE, "model")]
    course = Chart("Row by row", ("row", target), traces, counts=True, inches=(5.2, 2.2))
    return [agreement_chart(measured, predicted, of=target), course]


def error_charts(measured: np.ndarray, predicted: np.ndarray) -> list[Chart]:
    errors, name = predicted - measured, "model − reading"
    traces = [line(np.arange(1, len(errors) + 1), errors), level(0)]
    course = Chart("Error", ("row", name), traces, counts=True, inches=(5.2, 2.2))
    return [histogram_chart(errors, name), course]


def level(height: float, colour: str = GREY, label: str = "") -> Trace:
    return Trace(np.zeros(0), np.array([height]), "level", colour, label)


def line(x: np.ndarray, y: np.ndarray, colour: str = BLUE, label: str = "") -> Trace:
    """Of a long series, the lowest and highest value in each stretch, so that spikes show."""
    if len(x) > _MOST_DOTS:
        starts = np.linspace(0, len(x), _MOST_DOTS // 4, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]
        x, y = np.repeat(x[starts], 2), np.column_stack(extremes).ravel()
    return Trace(x, y, "line", colour, label)


def dots(
    x: np.ndarray, y: np.ndarray, parts: np.ndarray | None, colour: str = BLUE, label: str = ""
) -> list[Trace]:
    """Readings, marked by the part that they played."""
    parts = np.full(len(x), FITTED) if parts is None else parts
    fitted, held, aside = (some(parts == part, y) for part in (FITTED, HELD_OUT, SET_ASIDE))
    traces = [
        Trace(x[fitted], y[fitted], "dots", colour, label),
        Trace(x[held], y[held], "rings", INK, "held out"),
        Trace(x[aside], y[aside], "crosses", RED, "set aside"),
    ]
    return [trace for trace in traces if len(trace.x)]


def some(is_wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """No more of the wanted rows than can be seen, with the lowest and the highest values.

    The others at random, because a fixed stride would pick a pattern out of readings on a grid.
    """
    rows = np.flatnonzero(is_wanted)
    if len(rows) <= _MOST_DOTS:
        return rows
    extremes = rows[np.argpartition(values[rows], [10, -10])[np.r_[-10:10]]]
    return np.union1d(np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False), extremes)
