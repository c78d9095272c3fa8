"""The pictures and the page of a survey."""

from collections.abc import Iterator

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.field_panels import reconstruction_panels
from inlm_fem.pde.survey.pictures import pseudosection_figure, section_figure
from inlm_fem.report.charts import convergence_figure
from inlm_fem.report.figures import save, style
from inlm_fem.report.page import RESUME_ADVICE, Page
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.sheet import draw_sheet, scenes_of


def write_survey_report(folder: RunFolder, found: Reconstruction, renderer: Renderer) -> list[str]:
    """Returns notes for the user on what could not be drawn as it should."""
    summary, result = found.summary, found.result
    page = Page(summary["title"], summary)
    page.paragraph(summary["case"])
    page.verdict(
        {
            "χ²": summary["chi2"],
            "RMS misfit, %": 100 * summary["relative_rms"],
            "RMS of the log, on held-out rows": summary.get("held_out_rmse"),
            "typical error factor": summary.get("error_factor"),
            "readings": len(found.measured),
            "iterations": result.iterations,
            "seconds to solve": summary["seconds"]["solve"],
        }
    )
    with style():
        with page.section("Resistivity"):
            caption = "Dots mark the electrodes. The numbers are in resistivity.csv and result.vtu."
            if found.mesh.dimension == 2:
                figure = section_figure(found)
                caption = f"The colours fade where the readings do not reach. {caption}"
            else:
                rows = reconstruction_panels(found)
                figure = draw_sheet(rows, iter(renderer.paint(scenes_of(rows))))
            page.picture(save(figure, folder, "reconstruction.png"), "The resistivity", caption)
        with page.section("Fit to the readings"):
            page.picture(
                save(pseudosection_figure(found), folder, "prediction.png"),
                "Measured and predicted pseudosections, and their misfit",
                "A misfit that is only noise shows no pattern. Slanting stripes point to a "
                "faulty or misplaced electrode.",
            )
        with page.section("Convergence"):
            chart = convergence_figure(result.history, result.noise_level, result.residual_norm)
            page.picture(save(chart, folder, "convergence.png"), "The course of the iteration")
    page.heading("What to try next")
    page.items(list(_advice(found)))
    page.write(folder)
    return [*renderer.notes, *page.problems]


def _advice(found: Reconstruction) -> Iterator[str]:
    if found.result.stop_reason in ("interrupted", "max_iterations"):
        yield RESUME_ADVICE
    if "held_out_rmse" not in found.summary:
        yield "Set data.hold_out = 10 to see how well the section predicts other readings."
    if "std" not in found.point_data:
        yield "Set output.uncertainty = true to see how well the readings determine each place."
    if found.summary["settings"]["prior"]["kind"] != "edges":
        yield 'If the ground has sharp boundaries, prior.kind = "edges" keeps them sharp.'
    yield "Run again with another survey.initial: the features that stay come from the readings."
