"""Draw docs/images/measured.png from two measured experiments, with the report's own tiles.

Run it as `python -m benchmarks.measured_picture`.
"""

from dataclasses import replace

from PIL import Image

from benchmarks.harness import ROOT, shared
from inlm_fem import Reconstruction, reconstruct
from inlm_fem.pde.report.readings import Comparison, curve_charts
from inlm_fem.pde.report.state_panels import residual_maps, state_panel
from inlm_fem.report.sheet import Easel
from inlm_fem.report.tiles import scenes_of


def fitted(name: str) -> Reconstruction:
    return reconstruct(shared(f"cases/measured/{name}/case.toml"))


def main() -> None:
    aquifer, steel = fitted("dalem"), fitted("steel_plate_dic")
    (curves,) = curve_charts(Comparison(aquifer))
    curves.title = f"A pumping test: conductivity {aquifer.values['k']:.0f} m/d"
    curves.labels, curves.inches = ("days of pumping", "drawdown (m)"), (4.0, 2.85)
    curves.traces = [replace(t, label=t.label and f"{t.label} m") for t in curves.traces]
    shape, residuals = state_panel(steel), residual_maps(Comparison(steel))[0]
    stretch = shape.title.partition(",")[0].lower()
    young, poisson = steel.values["E"] / 1e3, steel.values["nu"]
    shape.title = f"A steel plate, {stretch}: E = {young:.0f} GPa, ν = {poisson:.2f}"
    residuals.title = "Model minus camera, for the displacement along x (mm)"
    easel, rows = Easel(), [[curves, shape, residuals]]
    tiles = easel.tiles(rows, iter(easel.paint(scenes_of(rows))))
    left, upper, lower = map(Image.fromarray, tiles)
    size = left.width + max(upper.width, lower.width), max(left.height, upper.height + lower.height)
    picture = Image.new("RGB", size, "white")
    picture.paste(left)
    picture.paste(upper, (left.width, 0))
    picture.paste(lower, (left.width, upper.height))
    few_colours = picture.quantize(
        256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE
    )
    few_colours.save(ROOT / "docs/images/measured.png", optimize=True)


if __name__ == "__main__":
    main()
