"""The pictures and the page of a reconstruction."""

from typing import Any

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.advice import pde_advice
from inlm_fem.pde.report.field_panels import reconstruction_panels
from inlm_fem.report.charts import convergence_figure, fit_figure
from inlm_fem.report.figures import png, save, style
from inlm_fem.report.page import Page
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.sheet import draw_sheet, scenes_of


def write_pde_report(
    folder: RunFolder, reconstruction: Reconstruction, renderer: Renderer
) -> list[str]:
    """Write `reconstruction.png`, `convergence.png` and `report.html`, after the numbers.

    Returns notes for the user on what could not be drawn as it should.
    """
    summary, result = reconstruction.summary, reconstruction.result
    page = Page(summary.get("title") or f"Identification of {_names(reconstruction)}", summary)
    if summary.get("case"):
        page.paragraph(summary["case"])
    page.verdict(_main_figures(reconstruction))
    with style():
        with page.section("Convergence"):
            chart = convergence_figure(result.history, result.noise_level, result.residual_norm)
            page.picture(save(chart, folder, "convergence.png"), "The course of the iteration")
        with page.section("Fit to the readings"):
            measured, predicted = reconstruction.measured, reconstruction.predicted
            page.picture(
                png(fit_figure(measured, predicted, reconstruction.sigma)),
                "Model against reading, and the residuals",
                "Residuals that are only noise show no pattern. A trend points to a fault in the "
                "model, a lone outlier to one in a sensor.",
            )
        # Drawn last, which gives the renderer the most time to get ready.
        with page.section("Reconstruction", first=True):
            if reconstruction._has_field and reconstruction.mesh.dimension > 1:
                rows = reconstruction_panels(reconstruction)
                sheet = draw_sheet(rows, iter(renderer.paint(scenes_of(rows))))
                image = save(sheet, folder, "reconstruction.png")
                page.picture(image, "The reconstructed field", _caption(reconstruction))
            _add_tables(page, reconstruction)
    page.heading("What to try next")
    page.items(list(pde_advice(reconstruction)))
    page.write(folder)
    return [*renderer.notes, *page.problems]


def _names(reconstruction: Reconstruction) -> str:
    return ", ".join(reconstruction.values) or reconstruction.unknown


def _main_figures(reconstruction: Reconstruction) -> dict[str, Any]:
    summary, result = reconstruction.summary, reconstruction.result
    return {
        "iterations": result.iterations,
        "residual norm": result.residual_norm,
        "noise level": result.noise_level,
        "relative error" + " of the log" * reconstruction.log: summary.get("relative_error"),
        "readings": len(reconstruction.measured),
        "PDE solves": summary.get("pde_solves"),
        "seconds to solve": summary.get("seconds", {}).get("solve"),
    }


def _caption(reconstruction: Reconstruction) -> str:
    fields = {*reconstruction.point_data, *reconstruction.cell_data}
    sentences = {
        "The reconstruction and the truth share one colour scale.": "truth" in fields,
        "The coefficient's scale is logarithmic.": reconstruction.log,
        "Dots mark the sensors or electrodes.": reconstruction.sensors is not None,
        "The slices pass through the strongest feature.": reconstruction.mesh.dimension == 3,
        "The standard deviation comes from the model linearised at the result, and depends on the "
        "prior; it leaves out errors of the model itself.": "std" in fields,
        "All fields are in result.vtu, for ParaView.": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _add_tables(page: Page, reconstruction: Reconstruction) -> None:
    summary = reconstruction.summary
    if summary.get("values"):
        page.heading("Values and their standard errors")
        page.table([{"name": name, **entry} for name, entry in summary["values"].items()])
    if "regions" in summary:
        page.heading(f"The {reconstruction.unknown} of each region")
        page.listing(summary["regions"], digits=4, short=True)
    if "inclusions" in summary:
        page.heading("Inclusions")
        page.table(summary["inclusions"])
        if not summary["inclusions"]:
            page.paragraph("None were found.")
