"""The paper's nine figures of its PDE runs, drawn from ours, and a page with them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from inlm_fem.files.run_folder import RunFolder
from inlm_fem.pde.paper.claims import Claim
from inlm_fem.pde.paper.runs import ALPHAS, Run, Runs
from inlm_fem.report.figures import GREY, chart_row, log_scale, save, style
from inlm_fem.report.page import Page
from inlm_fem.report.renderer import Renderer
from inlm_fem.report.scene import Field
from inlm_fem.report.sheet import draw_sheet
from inlm_fem.report.tiles import ColourScale, Panel, Rows, scenes_of
from inlm_fem.report.views import Views

FIGURES = {
    1: ("exact_solutions", "The exact solutions, and c† recovered by division"),
    2: ("exact_curves", "Exact data: error and residual"),
    3: ("exact_iterate_10", "Exact data: iterate 10"),
    4: ("exact_iterate_500", "Exact data: iterate 500"),
    5: ("noisy_division", "1 % noise: the data, and what division makes of them"),
    6: ("noisy_curves", "1 % noise: error and residual. Dots mark the discrepancy stop"),
    7: ("noisy_stopped", "1 % noise: the iterates at the discrepancy stop"),
    8: ("noisy_iterate_100", "1 % noise: iterate 100"),
    9: ("noisy_closest", "1 % noise: the iterates closest to c†"),
}
_THREE_ALPHAS = (0.0, 0.6, 1.0)


def write_paper_figures(
    folder: RunFolder, runs: Runs, claims: Sequence[Claim], summary: Mapping[str, Any]
) -> list[str]:
    """Write the figures and `report.html`. Returns notes on what could not be drawn."""
    page = Page(f"The paper's PDE experiments on {runs.setup.name}", summary)
    page.paragraph("All data are simulated. Errors are relative to the norm of c†.")
    page.heading("Claims")
    page.table([{"holds": "yes" if c.holds else "NO", **_described(c)} for c in claims])
    with style(), Renderer() as renderer:
        sheets = _sheets(runs)
        images = iter(renderer.paint([s for rows in sheets.values() for s in scenes_of(rows)]))
        curves = {2: (runs.exact, None), 6: (runs.noisy, runs.setup.noise_level)}
        for number, (name, caption) in FIGURES.items():
            with page.section(f"Figure {number}. {caption}"):
                is_sheet = number in sheets
                figure = (
                    draw_sheet(sheets[number], images) if is_sheet else _curves(*curves[number])
                )
                page.picture(save(figure, folder, f"figure{number}_{name}.png"), caption)
    page.write(folder)
    return [*renderer.notes, *page.problems]


def _described(claim: Claim) -> dict[str, Any]:
    by_alpha = isinstance(claim.measured, dict)
    measured = list(claim.measured.values()) if by_alpha else claim.measured
    return {"claim": claim.claim, "we test that": claim.criterion, "measured, by α": measured}


def _sheets(runs: Runs) -> dict[int, Rows]:
    setup = runs.setup
    views = Views(setup.mesh, area=7.5)
    # One scale for all iterates, with room for the overshoot of the good ones.
    top = float(setup.truth.max())
    common = ColourScale(-0.1 * top, 1.1 * top)

    def own(title: str, values: np.ndarray, colour_map: str = "viridis") -> Panel:
        return views.plane(
            title, Field(values), ColourScale.spanning(values, colour_map=colour_map)
        )

    def iterates(chosen: Mapping[float, Run], indices: Mapping[float, int | None]) -> Rows:
        panels = []
        for alpha, index in indices.items():
            run = chosen[alpha]
            k = run.last if index is None else min(index, run.last)
            title = f"α = {alpha:g}, k = {k}" + " (no stop)" * (index is None)
            panels.append(
                views.plane(f"{title}, error {run.errors[k]:.3f}", Field(run.at(k)), common)
            )
            if len(panels) % 3:
                panels[-1].colour_bar = None
        return [panels[start : start + 3] for start in range(0, len(panels), 3)]

    u, noisy_u, noisy = setup.exact_data, setup.noisy_data, runs.noisy
    # The few nodes where u is nearly zero would leave all others in one colour.
    ruined, ruined_title = setup.divide(noisy_u), "(g + Δu) / u, extremes cut off"
    wide = ColourScale.about_zero(np.percentile(ruined, [15, 85]))
    return {
        1: [
            [
                own("u†", u, "cividis"),
                own("c†", setup.truth),
                own("(g + Δu†) / u†", setup.divide(u)),
            ]
        ],
        3: iterates(runs.exact, dict.fromkeys(_THREE_ALPHAS, 10)),
        4: iterates(runs.exact, dict.fromkeys(_THREE_ALPHAS, 500)),
        5: [
            [
                own("u with noise", noisy_u, "cividis"),
                views.plane(ruined_title, Field(ruined), wide),
            ]
        ],
        7: iterates(noisy, {alpha: noisy[alpha].stop for alpha in _THREE_ALPHAS}),
        8: iterates(noisy, dict.fromkeys(ALPHAS, 100)),
        9: iterates(noisy, {alpha: noisy[alpha].closest for alpha in ALPHAS}),
    }


def _curves(runs: Mapping[float, Run], noise_level: float | None) -> Figure:
    """With noise, a third chart magnifies the residuals around the noise level."""
    figure, charts = chart_row(3, width=4.2) if noise_level else chart_row(2, width=5.5)
    for alpha, run in runs.items():
        colour = colormaps["Spectral"](0.35 * alpha / 0.4 if alpha < 0.5 else 0.5 + alpha / 2)
        curves = [run.errors, run.residuals, run.residuals / (noise_level or 1)]
        for axes, curve in zip(charts, curves, strict=False):
            axes.plot(curve, c=colour, lw=1.3, label=f"α = {alpha:g}")
            if run.stop is not None:
                axes.plot(run.stop, curve[run.stop], "o", c=colour, mec="black", ms=6, zorder=3)
    titles = ("Relative error", "Residual norm", "Residual norm / δ")
    for axes, title in zip(charts, titles, strict=False):
        axes.set_title(title, loc="left")
        axes.set_xlabel("iteration")
    if noise_level:
        charts[0].set_ylim(0.8 * min(run.errors.min() for run in runs.values()), 1.2)
        charts[1].axhline(noise_level, c=GREY, ls="--", lw=1)
        charts[2].axhline(1, c=GREY, ls="--", lw=1)
        charts[2].set_ylim(0.985, 1.02)
    log_scale(charts[0])
    log_scale(charts[1])
    charts[1].legend(loc="upper right", ncols=2)
    return figure
