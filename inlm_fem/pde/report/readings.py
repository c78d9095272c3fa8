"""The readings beside the model: curves in time, profiles in 1D, and the residuals."""

from dataclasses import replace

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.fields import axis_names, experiment_names, setting
from inlm_fem.pde.report.profiles import WIDE, has_log_radius, state_trace
from inlm_fem.report.charts import (
    FITTED,
    HELD_OUT,
    SET_ASIDE,
    agreement_chart,
    dots,
    histogram_chart,
    level,
    line,
)
from inlm_fem.report.figures import PALETTE
from inlm_fem.report.scene import Field
from inlm_fem.report.tiles import Chart

_MOST_CHARTS = 9
_NAMING_COLUMNS = ("sensor", "name", "well", "probe", "station", "label", "id")


class Comparison:
    """Each reading with its residual, the part that it played, and words for where it was taken."""

    def __init__(self, found: Reconstruction) -> None:
        self.found, count = found, len(found.measured)
        self.readings = readings = found._readings or Readings(found.measured)
        self.residuals = (found.predicted - found.measured) / (
            1 if found.sigma is None else found.sigma
        )
        self.residual_name = "model − reading" if found.sigma is None else "(model − reading) / σ"
        self.parts = np.where(readings.is_used, FITTED, SET_ASIDE)
        if readings.is_held_out is not None:
            self.parts[readings.is_held_out] = HELD_OUT
        self.is_inflow = np.zeros(count, bool) if readings.gauge is None else readings.gauge >= 0
        self.experiment = (
            np.zeros(count, int) if readings.experiment is None else readings.experiment
        )
        self._texts: dict[str, list[str]] = {}

    def row(self, index: int) -> int:
        """Of the file or, without one, of the user's array."""
        row = index if self.readings.rows is None else int(self.readings.rows[index])
        return row if self.readings.table is None else self.readings.table.line(row)

    def place(self, index: int) -> str:
        """The sensor's name in the table, or its position."""
        readings = self.readings
        if self.is_inflow[index]:
            return f"inflow on {self._typed('on', index)}"
        if readings.points is None:
            return ""
        names, point = axis_names(self.found), readings.points[index]
        position = ", ".join(
            f"{value:.7g}" if abs(value) > 999 else f"{value:.4g}" for value in point
        )
        place = f"{names[0]} = {position}" if len(names) == 1 else f"({position})"
        place = next(filter(None, (self._typed(c, index) for c in _NAMING_COLUMNS)), place)
        if readings.components is not None:
            place += f", {self.component(int(readings.components[index]))}"
        return place

    def component(self, index: int) -> str:
        return "u" + "".join(axis_names(self.found)[index : index + 1])

    def experiment_name(self, index: int) -> str:
        names = experiment_names(self.found)
        return names[self.experiment[index]] if names else ""

    def _typed(self, column: str, index: int) -> str:
        table, rows = self.readings.table, self.readings.rows
        if table is None or rows is None or not (title := table.match(column)):
            return ""
        if title not in self._texts:
            self._texts[title] = table.text(title)
        text = self._texts[title][rows[index]][:24]
        return f"{column} {text}" if text.isdigit() and column != "on" else text


def fit_charts(fit: Comparison) -> list[Chart]:
    """Pure noise leaves residuals with no pattern, shaped like the bell curve."""
    found, residuals, parts = fit.found, fit.residuals, fit.parts
    alike = ~fit.is_inflow | fit.is_inflow.all()  # Inflows have other units.
    traces = [*dots(np.arange(1, len(parts) + 1), residuals, parts), level(0)]
    return [
        agreement_chart(found.measured[alike], found.predicted[alike], parts[alike]),
        Chart("Residuals", ("reading, in the order used", fit.residual_name), traces, counts=True),
        histogram_chart(residuals[parts == FITTED], fit.residual_name, found.sigma is not None),
    ]


def curve_charts(fit: Comparison) -> list[Chart]:
    """Readings in time: a curve for each sensor or, in 1D, for each time if these are fewer."""
    readings, points = fit.readings, fit.readings.points
    if readings.times is None or points is None:
        return []
    times, names = readings.times, axis_names(fit.found)
    gauge = np.full(len(times), -1) if readings.gauge is None else readings.gauge
    components = [] if readings.components is None else [readings.components]
    charts, colours = [], dict[str, str]()
    for rows in _groups(np.arange(len(times)), fit.experiment, fit.is_inflow):
        series = _groups(rows, gauge, *np.nan_to_num(points).T, *components)
        moments = _groups(rows, times)
        if len(names) == 1 and len(PALETTE) < len(series) > len(moments):
            labels = [f"t = {times[each[0]]:.4g}" for each in moments]
            charts += _curves(fit, points[:, 0], names[0], moments, labels, "times", colours)
        elif len(rows) >= 2 * len(series):
            chosen = _evenly(len(series), _room(fit))
            labels = [fit.place(each[0]) if i in chosen else "" for i, each in enumerate(series)]
            charts += _curves(fit, times, "t", series, labels, "sensors", colours)
    return charts[: 2 * _MOST_CHARTS]


def state_charts(fit: Comparison) -> list[Chart]:
    """A steady state in 1D, with the readings."""
    found, points = fit.found, fit.readings.points
    names, charts = experiment_names(found), []
    for rows in _groups(np.arange(len(fit.parts)), fit.experiment)[:_MOST_CHARTS]:
        name = names[fit.experiment[rows[0]]] if names else ""
        state = found.point_data.get(f"state_{name}", found.point_data["state"])
        traces = [state_trace(found.mesh, Field(state), PALETTE[1], "model")]
        labels = axis_names(found)[0], "u"
        chart = Chart(
            f"State u{name and ': '}{name}", labels, traces, has_log_radius(found), inches=WIDE
        )
        if points is not None and len(rows := rows[~fit.is_inflow[rows]]):
            if reads := setting(found, "data", "reads"):  # The readings are not of u itself.
                chart = replace(
                    chart, title=name or "Readings", labels=(labels[0], str(reads)), traces=[]
                )
            _add_series(chart, fit, points[:, 0], rows, PALETTE[0], "reading", has_line=bool(reads))
        charts.append(chart)
    return charts


def _curves(
    fit: Comparison,
    x: np.ndarray,
    x_name: str,
    series: list[np.ndarray],
    labels: list[str],
    noun: str,
    colours: dict[str, str],
) -> list[Chart]:
    """Of one experiment, in as many charts as it takes to tell the curves apart."""
    chosen, first, charts = _evenly(len(series), _room(fit)), series[0][0], []
    title = ("Inflows" if fit.is_inflow[first] else "Readings") + " and model"
    if name := fit.experiment_name(first):
        title = f"{title}: {name}"
    if len(chosen) < len(series):
        title += f" ({len(chosen)} of {len(series):,} {noun})"
    y_name = "inflow" if fit.is_inflow[first] else str(setting(fit.found, "data", "reads") or "u")
    is_log = _spans_decades(x[np.concatenate(series)])
    for part in np.array_split(chosen, -(-len(chosen) // len(PALETTE))):
        chart = Chart(title, (x_name, y_name), [], is_log, inches=WIDE)
        free = list(PALETTE)
        for index in sorted(part, key=lambda index: labels[index] not in colours):
            # A sensor keeps its colour from one experiment to the next, where it can.
            own = colours.setdefault(labels[index], PALETTE[len(colours) % len(PALETTE)])
            free.remove(colour := own if own in free and len(part) > 1 else free[0])
            _add_series(
                chart, fit, x, series[index], colour, labels[index], is_alone=len(part) == 1
            )
        chart.traces.sort(key=lambda trace: trace.kind in ("rings", "crosses"))
        charts.append(chart)
    return charts


def _add_series(
    chart: Chart,
    fit: Comparison,
    x: np.ndarray,
    rows: np.ndarray,
    colour: str,
    label: str,
    *,
    has_line: bool = True,
    is_alone: bool = True,
) -> None:
    rows = rows[np.argsort(x[rows], kind="stable")]
    x, parts = x[rows], fit.parts[rows]
    chart.traces += dots(x, fit.found.measured[rows], parts, colour, label * is_alone)
    if has_line:
        look = (PALETTE[1], "model") if is_alone else (colour, label)
        chart.traces.append(line(x, fit.found.predicted[rows], *look))
    # One slip would flatten all other residuals.
    kept = parts != SET_ASIDE
    chart.residuals += dots(x[kept], fit.residuals[rows[kept]], parts[kept], colour)
    chart.residual_label = "residual" + " / σ" * (fit.found.sigma is not None)


def _room(fit: Comparison) -> int:
    """For how many curves of each experiment."""
    return len(PALETTE) * int(np.clip(_MOST_CHARTS // (fit.experiment.max() + 1), 1, 4))


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _groups(rows: np.ndarray, *keys: np.ndarray) -> list[np.ndarray]:
    """The rows that agree in all keys, sorted by these."""
    table = np.array([key[rows] for key in keys])
    order = np.lexsort(table[::-1])
    return np.split(rows[order], 1 + np.flatnonzero(np.diff(table[:, order]).any(axis=0)))


def _spans_decades(x: np.ndarray) -> bool:
    """Whether a linear axis would crowd half of the values into its first sixth."""
    values = np.unique(x)
    return len(values) > 3 and values[0] >= 0 and np.median(values) < values[-1] / 6
