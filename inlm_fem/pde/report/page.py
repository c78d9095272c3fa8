"""The pictures and the page of a reconstruction."""

from functools import partial

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.advice import pde_advice
from inlm_fem.pde.report.field_panels import is_curve, reconstruction_panels
from inlm_fem.pde.report.fields import found_fields
from inlm_fem.pde.report.profiles import field_chart, state_profiles
from inlm_fem.pde.report.readings import Comparison, curve_charts, fit_charts, state_charts
from inlm_fem.pde.report.state_panels import is_elastic, residual_maps, state_panel
from inlm_fem.pde.report.tables import add_inclusions, add_readings, add_values
from inlm_fem.report.charts import convergence_charts
from inlm_fem.report.page import Page
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.tiles import Chart, Panel, Rows, Tile, in_rows


def write_pde_report(folder: RunFolder, found: Reconstruction, renderer: Renderer) -> list[str]:
    """Write `reconstruction.png`, `convergence.png` and `report.html`, after the numbers.

    Returns notes for the user on what could not be drawn as it should.
    """
    summary, result, fit = found.summary, found.result, Comparison(found)
    names = ", ".join(found.values) or found.unknown
    page = Page(summary.get("title") or f"Identification of {names}", summary)
    draw = partial(page.draw, renderer, folder)
    page.outcome()
    add_values(page, found)
    page.figures(_main_figures(found))
    add_inclusions(page, found)
    curves: Rows = []
    with page.section("Fit to the readings"):
        curves = in_rows(curve_charts(fit))
        if curves and _has_painted_field(found):
            draw(curves, _caption(found, curves))
        draw(
            [fit_charts(fit), *in_rows(residual_maps(fit))],
            "Residuals that are only noise show no pattern. A trend points to a fault in the "
            "model, a lone outlier to one in a sensor.",
        )
    add_readings(page, fit)
    if found._history and curves:
        with page.section("The state"):
            shown = state_profiles(found) if found.mesh.dimension == 1 else state_panel(found)
            draw([[shown]], "state.pvd plays it in ParaView.")
    with page.section("Convergence"):
        charts = convergence_charts(result.history, result.noise_level, result.residual_norm)
        for chart in charts:
            chart.title += " of the log" * (found.log and chart.title == "Relative error")
        draw([charts], name="convergence.png")
    # Drawn last, which gives pyvista the most time to get ready.
    with page.section("Reconstruction" if found_fields(found) else "The fitted model", first=True):
        rows = main_picture(fit)
        draw(rows, _caption(found, rows), "reconstruction.png")
    if advice := list(pde_advice(found)):
        page.heading("What to try next")
        page.items(advice)
    page.write(folder)
    return [*renderer.notes, *page.problems]


def main_picture(fit: Comparison) -> Rows:
    """The unknown fields. Unless one of them is painted, the model with the readings too."""
    found, dimension = fit.found, fit.found.mesh.dimension
    rows = reconstruction_panels(found)
    tiles: list[Tile] = [
        field_chart(found, f) for f in found_fields(found) if is_curve(f, dimension)
    ]
    if rows:
        tiles += [state_panel(found)] if is_elastic(found) else []
    elif curves := curve_charts(fit):
        tiles += curves
    elif dimension > 1:
        tiles.append(state_panel(found))
    else:
        tiles += [state_profiles(found)] if found._history else state_charts(fit)
    return rows + in_rows(tiles)


def _has_painted_field(found: Reconstruction) -> bool:
    return not all(is_curve(field, found.mesh.dimension) for field in found_fields(found))


def _main_figures(found: Reconstruction) -> dict[str, object]:
    summary, result = found.summary, found.result
    is_of_electrodes = "electrodes" in summary.get("settings", {})
    # A logarithm's relative error depends on the units, so its factor stands in for it.
    errors = found._errors("error_factor")
    for name, error in found._errors("relative_error").items():
        if name.replace("relative error", "error factor") not in errors:
            errors[name] = error
    return {
        "RMSE": summary.get("rmse"),
        "held-out RMSE": summary.get("held_out_rmse"),
        # Electrodes' misfit is weighed by more than σ, so their χ² would contradict the verdict.
        "χ² per reading": None if is_of_electrodes else summary.get("chi2"),
        "residual norm": result.residual_norm if result.noise_level else None,
        "noise level": result.noise_level,
        **{"typical " * ("factor" in name) + name: error for name, error in errors.items()},
        "readings": len(found.measured),
        "iterations": result.iterations,
        "PDE solves": summary.get("pde_solves"),
        "seconds to solve": round(summary["seconds"]["solve"], 2) if "seconds" in summary else None,
    }


def _caption(found: Reconstruction, rows: Rows) -> str:
    tiles, fields = [tile for row in rows for tile in row], found_fields(found)
    panels = [tile for tile in tiles if isinstance(tile, Panel)]
    charts = [tile for tile in tiles if isinstance(tile, Chart)]
    has_band = any(trace.kind == "band" for chart in charts for trace in chart.traces)
    has_field = bool(panels) and _has_painted_field(found)
    sentences = {
        "The reconstruction and the truth share one colour scale.": has_field
        and any(field.truth for field in fields),
        "The colour scale is logarithmic.": any(p.colour_bar and p.colour_bar.log for p in panels),
        "Dots mark the sensors or electrodes.": any(p.sensors is not None for p in panels),
        "The slices pass through the strongest feature.": found.mesh.dimension == 3
        and any(panel.labels for panel in panels),
        "Dots are readings, and lines the model. A residual is the model minus the reading.": any(
            chart.residuals for chart in charts
        ),
        "The outline is the body at rest.": any(panel.traces for panel in panels),
        "Its rigid motion is left out.": bool(panels) and "rigid_motion" in found.summary,
        "The standard deviation comes from the model linearised at the result, and depends on the "
        "prior; it leaves out errors of the model itself.": has_band
        or (has_field and any(field.std for field in fields)),
        "All fields are in result.vtu, for ParaView.": bool(panels),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
