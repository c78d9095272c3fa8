"""The pictures and the page of a trained sensor model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inlm_fem.io.run_folder import RunFolder
from inlm_fem.report.advice import sensor_advice
from inlm_fem.report.charts import History, convergence_figure, error_figure, prediction_figure
from inlm_fem.report.figures import png, save, style
from inlm_fem.report.page import Page


def write_sensor_report(
    folder: RunFolder,
    *,
    summary: Mapping[str, Any],
    history: History,
    target: str,
    measured: np.ndarray,
    predicted: np.ndarray,
) -> list[str]:
    """Write `prediction.png`, `convergence.png` and `report.html`, after the numbers.

    `measured` and `predicted` are the test rows or, where there are none, training rows. Returns
    notes for the user on what could not be drawn.
    """
    page = Page(summary.get("title") or f"Prediction of {target}", summary)
    performance = summary.get("performance")
    page.verdict(
        {
            "test RMSE": summary.get("test_rmse"),
            "training RMSE": summary.get("train_rmse"),
            "performance": None if performance is None else f"{100 * performance:.2f} %",
            "test rows": summary.get("test_rows"),
            "training rows": summary.get("train_rows"),
            "iterations": summary.get("iterations"),
            "seconds to train": summary.get("seconds", {}).get("solve"),
        }
    )
    rows = "test" if summary.get("test_rows") else "training"
    with style():
        if len(measured):
            with page.section(f"Prediction on the {rows} rows"):
                image = save(
                    prediction_figure(measured, predicted, target), folder, "prediction.png"
                )
                page.picture(image, f"Prediction against reading of {target}")
            with page.section(f"Error over the {rows} rows"):
                page.picture(
                    png(error_figure(measured, predicted)),
                    "The error, row by row and as a histogram",
                    f"In the units of {target}. An error that grows row by row is drift.",
                )
        with page.section("Convergence"):
            chart = convergence_figure(history, None, summary.get("residual_norm"))
            page.picture(save(chart, folder, "convergence.png"), "The course of the iteration")
    page.heading("What to try next")
    page.items(list(sensor_advice(summary)))
    page.write(folder)
    return page.problems
