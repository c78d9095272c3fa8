"""The figures and the page of the paper's sensor experiment."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.report.figures import BLUE, GREEN, INK, RED, chart_row, log_scale, save, style
from inlm_fem.report.page import Page
from inlm_fem.sensor.paper.claims import INERTIAL, LM
from inlm_fem.sensor.paper.protocol import INERTIAS, Study


def write_paper_report(
    folder: RunFolder, study: Study, summary: Mapping[str, Any], claims: Sequence[Mapping[str, Any]]
) -> list[str]:
    """Returns notes on what could not be drawn."""
    page = Page("The paper's sensor experiment", summary)
    page.paragraph(f"Data: {summary['data']}.")
    page.items(summary["notes"])
    page.heading("Performance over the starts")
    page.table(summary["methods"])
    page.heading("The paper's claims")
    page.table(claims)
    label = "simulated data" if summary["simulated"] else Path(summary["data"]).name[-44:]
    with style():
        with page.section("Relative residual on the training rows"):
            image = save(_residual_figure(study, label), folder, "residuals.png")
            page.picture(image, "The residual over ten iterations, for each inertia")
        with page.section("Relative prediction error on the test rows, from the first start"):
            image = save(_error_figure(study, label), folder, "prediction_errors.png")
            page.picture(image, "The prediction errors of LM and of inertial LM")
    page.write(folder)
    return page.problems


def _method(inertia: float) -> str:
    return f"inertia {inertia:g}" if inertia else "LM"


def _residual_figure(study: Study, label: str) -> Figure:
    figure, (first, median) = chart_row(2, width=5.6, height=3.6)
    for inertia, colour in zip(INERTIAS, (INK, BLUE, GREEN, RED), strict=True):
        curves = study.residuals(inertia)
        for axes, curve in ((first, curves[0]), (median, np.median(curves, axis=0))):
            axes.plot(curve, "o-", ms=3, c=colour, label=_method(inertia))
    first.set_title(f"First start ({label})", loc="left")
    median.set_title(f"Median of {len(curves)} starts", loc="left")
    for axes in (first, median):
        axes.set(xlabel="iteration", ylabel="residual / first residual")
        axes.locator_params("x", integer=True)
        log_scale(axes)
    first.legend()
    return figure


def _error_figure(study: Study, label: str) -> Figure:
    figure, charts = chart_row(2, width=5.6, height=3.6)
    charts[1].sharey(charts[0])
    for axes, inertia in zip(charts, (LM, INERTIAL), strict=True):
        scores = study.runs[inertia][0].scores
        rows = np.flatnonzero(scores.measured)
        errors = np.abs(scores.predicted[rows] / scores.measured[rows] - 1)
        axes.plot(rows + 1, errors, c=BLUE, lw=0.7)
        axes.axhline(errors.mean(), c=RED, label=f"mean {errors.mean():.4f}")
        axes.set(xlabel="test row", ylabel="|model − reading| / |reading|")
        axes.set_title(f"{_method(inertia)} ({label})", loc="left")
        axes.legend(loc="upper right")
    return figure
