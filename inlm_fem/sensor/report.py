"""The pictures and the page of a trained sensor model."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.report.charts import History, convergence_charts, error_charts, prediction_charts
from inlm_fem.report.page import RESUME_ADVICE, Page
from inlm_fem.report.renderer import Renderer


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
            "test RMSE of the linear model": summary.get("linear_test_rmse"),
            "training RMSE": summary.get("train_rmse"),
            "training RMSE of the linear model": summary.get("linear_train_rmse"),
            "performance": None if performance is None else f"{100 * performance:.2f} %",
            "test rows": summary.get("test_rows"),
            "training rows": summary.get("train_rows"),
            "iterations": summary.get("iterations"),
            "seconds to train": summary.get("seconds", {}).get("solve"),
        }
    )
    rows = "test" if summary.get("test_rows") else "training"
    draw = partial(page.draw, Renderer(), folder)
    if len(measured):
        with page.section(f"Prediction on the {rows} rows"):
            draw([prediction_charts(measured, predicted, target)], name="prediction.png")
        with page.section(f"Error over the {rows} rows"):
            caption = f"In the units of {target}. An error that grows row by row is drift."
            draw([error_charts(measured, predicted)], caption)
    with page.section("Convergence"):
        charts = convergence_charts(history, None, summary.get("residual_norm"))
        draw([charts], name="convergence.png")
    page.heading("What to try next")
    page.items(list(sensor_advice(summary)))
    page.write(folder)
    return page.problems


def sensor_advice(summary: Mapping[str, Any]) -> Iterator[str]:
    if summary.get("stop_reason") in ("interrupted", "max_iterations"):
        yield RESUME_ADVICE
    train, test = summary.get("train_rmse"), summary.get("test_rmse")
    if test is None:
        yield "No rows were set aside. Give --test-rows to learn how well the model predicts."
    elif train and test > 1.5 * train:
        yield (
            f"The test error is {test / train:.1f} times the training error: the later rows differ "
            "from the earlier ones (drift), or the network has too many units."
        )
    if not summary.get("settings", {}).get("hidden"):
        yield "If the points bend away from the diagonal, try a hidden layer: --hidden 8."
    yield "To apply the model to new readings: inlm-sensor predict model.json FILE."
