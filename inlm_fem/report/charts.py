"""Charts of a run: how it converged, and how well it fits the readings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inlm_fem.report.figures import BLUE, GREEN, GREY, RED, chart_row, log_scale

History = Sequence[Mapping[str, Any]]
_MOST_DOTS = 5000


def convergence_figure(
    history: History, noise_level: float | None = None, returned_residual: float | None = None
) -> Figure:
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
    present = [name for name in titles if np.isfinite(column(name)).any()] or ["residual_norm"]
    figure, charts = chart_row(len(present), width=4.3 if len(present) < 4 else 3.4, height=3.0)
    iterations = column("iteration")
    returned = np.flatnonzero(column("residual_norm") == returned_residual)[-1:]
    for axes, name in zip(charts, present, strict=True):
        values = column(name)
        setting = name in ("damping", "inertia")
        axes.plot(
            iterations,
            values,
            "o-" if len(history) < 40 else "-",
            ms=3,
            c=GREY if setting else BLUE,
        )
        if not setting and len(returned):
            axes.plot(iterations[returned], values[returned], "o", c=RED, ms=7, label="result")
        if name == "residual_norm" and noise_level:
            axes.axhline(noise_level, c=GREEN, ls="--", lw=1.2, label="noise level")
        if name == "inertia":
            axes.set_ylim(-0.03, max(1.03, np.nanmax(values) + 0.03))
        else:
            log_scale(axes)
        axes.set_title(titles[name], loc="left")
        axes.set_xlabel("iteration")
        axes.locator_params("x", integer=True, min_n_ticks=1)
    if charts[0].get_legend_handles_labels()[0]:
        charts[0].legend(loc="upper right")
    return figure


def fit_figure(measured: np.ndarray, predicted: np.ndarray, sigma: np.ndarray | None) -> Figure:
    """Pure noise leaves residuals with no pattern, shaped like the bell curve."""
    figure, (fit, course, spread) = chart_row(3)
    _agreement(fit, measured, predicted)
    residuals = (predicted - measured) / (1.0 if sigma is None else sigma)
    name = "model − reading" if sigma is None else "(model − reading) / σ"
    rows = _some_rows(len(residuals))
    _dots(course, rows + 1, residuals[rows])
    course.axhline(0, c=GREY, lw=1)
    course.set(xlabel="reading, in the order used", ylabel=name)
    course.set_title("Residuals", loc="left")
    _histogram(spread, residuals, name, None if sigma is None else 1.0)
    return figure


def prediction_figure(measured: np.ndarray, predicted: np.ndarray, target: str) -> Figure:
    figure, (fit, course) = chart_row(2, width=6.4, height=3.8)
    _agreement(fit, measured, predicted)
    fit.set_xlabel(_short(f"reading of {target}"))
    _line(course, measured, c=RED, label="reading")
    _line(course, predicted, c=BLUE, alpha=0.8, label="model")
    course.set(xlabel="row", ylabel=_short(target, 36))
    course.set_title("Row by row", loc="left")
    course.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    return figure


def error_figure(measured: np.ndarray, predicted: np.ndarray) -> Figure:
    figure, (course, spread) = chart_row(2, width=6.4)
    _line(course, predicted - measured, c=BLUE)
    course.axhline(0, c=GREY, lw=1)
    course.set(xlabel="row", ylabel="model − reading")
    course.set_title("Error", loc="left")
    _histogram(spread, predicted - measured, "model − reading", None)
    return figure


def _agreement(axes: Any, measured: np.ndarray, predicted: np.ndarray) -> None:
    rows = _some_rows(len(measured))
    _dots(axes, measured[rows], predicted[rows])
    ends = [np.nanmin(measured), np.nanmax(measured)]
    axes.plot(ends, ends, c=RED, lw=1)
    axes.set(xlabel="reading", ylabel="model")
    share = f" ({len(rows):,} of {len(measured):,})" if len(rows) < len(measured) else ""
    axes.set_title("Model against reading" + share, loc="left")


def _some_rows(count: int) -> np.ndarray:
    """At random, because a fixed stride would pick a pattern out of readings on a grid."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_DOTS), replace=False))


def _dots(axes: Any, x: np.ndarray, y: np.ndarray) -> None:
    size, alpha = (4, 0.8) if len(x) < 300 else (2.2, 0.4)
    axes.plot(x, y, "o", c=BLUE, ms=size, mew=0, alpha=alpha)


def _line(axes: Any, values: np.ndarray, **look: Any) -> None:
    """Of a long series, the lowest and highest value in each stretch, so that spikes show."""
    rows = np.arange(len(values))
    if len(values) > _MOST_DOTS:
        starts = np.linspace(0, len(values), _MOST_DOTS // 4, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        rows, values = np.repeat(starts, 2), np.column_stack(extremes).ravel()
    axes.plot(rows + 1, values, lw=0.9, **look)


def _histogram(axes: Any, values: np.ndarray, name: str, expected_std: float | None) -> None:
    values = values[np.isfinite(values)]
    axes.set_title("Distribution", loc="left")
    axes.set(xlabel=name, ylabel="count")
    if not len(values):
        return
    reach = float(np.abs(values).max()) or 1.0
    bins = int(np.clip(2 * np.sqrt(len(values)), 5, 61))
    counts, edges = np.histogram(values, bins, range=(-reach, reach))
    axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6)
    if expected_std:
        t = np.linspace(-3.5, 3.5, 100)
        density = np.exp(-(t**2) / 2) / (expected_std * np.sqrt(2 * np.pi))
        bell = len(values) * (edges[1] - edges[0]) * density
        axes.plot(expected_std * t, bell, c=GREEN, ls="--", lw=1.2, label="pure noise")
        axes.set_ylim(0, 1.3 * max(counts.max(), min(bell.max(), 2 * counts.max())))
        axes.legend(loc="upper right")


def _short(text: str, most: int = 60) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"
