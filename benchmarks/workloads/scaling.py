"""Large reconstructions against the same ones at a tenth of the size.

The reaction is found with default settings from the whole state, simulated with 1 % noise. The
time runs from reading the case to the last iterate. The 3D meshes need `pip install gmsh`.
INLM_FEM_RELEASED names a checkout of the released commit, which then runs beside this one.
"""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.harness import Outcome, Skip, Workload, shared
from benchmarks.workloads.commands import RELEASED, pde_run, summary_in

_CASE = """
[mesh]
{mesh}

[equation]
source = "200*exp(-10*((x-0.5)**2 + (y-0.5)**2{depth}))"

[[boundary]]
on = "all"
value = 0

[unknown]
coefficient = "reaction"
initial = 0
lower = 0
truth = '''(4*exp(-((x-0.25)**2 + (y-0.5)**2{depth})/0.025)
          + 4*exp(-((x-0.75)**2 + (y-0.5)**2{depth})/0.025))'''
"""


def _grid(_: Path, nodes: int) -> str:
    return f"grid = {round(nodes**0.5)}"


def _triangles(folder: Path, nodes: int) -> str:
    from inlm_fem.meshes.vtk import write_vtu
    from inlm_fem.pde.paper.setups import irregular_square

    write_vtu(folder / "mesh.vtu", irregular_square(round(nodes**0.5)))
    return 'file = "mesh.vtu"'


def _tetrahedra(folder: Path, nodes: int) -> str:
    try:
        import gmsh
    except ImportError as error:
        raise Skip("pip install gmsh") from error
    # Fitted to Gmsh's counts for the cube, in which the surface weighs more on coarse meshes.
    size = 1 / ((nodes / 0.6) ** (1 / 3) - 2.7)
    gmsh.initialize()
    options = {"General.Terminal": 0, "Mesh.Algorithm3D": 10, "Mesh.Binary": 1}
    for name, value in (options | {"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size}).items():
        gmsh.option.setNumber(name, value)
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / "mesh.msh"))
    gmsh.finalize()
    return 'file = "mesh.msh"'


def _prepare(make_mesh: Callable[[Path, int], str], nodes: int, root: Path) -> None:
    from inlm_fem.pde.case.file import load_case
    from inlm_fem.pde.runs.simulate import write_simulation

    for count in (nodes // 10, nodes):
        folder = root / str(count)
        folder.mkdir()
        depth = " + (z-0.5)**2" if make_mesh is _tetrahedra else ""
        text, case = _CASE.format(mesh=make_mesh(folder, count), depth=depth), folder / "case.toml"
        case.write_text(text)
        simulation, file = write_simulation(load_case(case), 0.01, 0, folder / "data", False)
        data = f'file = "data/{file.name}"\nsigma = {simulation.sigma}'
        case.write_text(f"{text}\n[data]\n{data}\n")


def _run(nodes: int, settings: tuple[str, ...], root: Path, is_released: bool = False) -> Outcome:
    flags = ["--no-plots", *(word for setting in settings for word in ("--set", setting))]
    whole = pde_run(root / str(nodes) / "case.toml", tuple(flags), root, is_released)
    summary = summary_in(root)
    seconds = summary["seconds"]["setup"] + summary["seconds"]["solve"]
    note = f"{whole.note}; whole command {whole.seconds:.3g} s"
    if "uncertainty" in summary:
        note += f", of which uncertainty {summary['uncertainty']['seconds']:.3g} s"
    return replace(whole, seconds=seconds, note=note)


def _workload(name: str, what: str, make_mesh: Callable[[Path, int], str], nodes: int) -> Workload:
    contenders = {
        "a tenth of the size": partial(_run, nodes // 10, ()),
        "full size": partial(_run, nodes, ()),
        RELEASED: partial(_run, nodes, (), is_released=True),
    }
    if make_mesh is not _grid:
        contenders |= {
            "full size, with uncertainty": partial(_run, nodes, ("output.uncertainty=true",)),
            "a tenth, no coarse model": partial(_run, nodes // 10, ("solver.coarse=false",)),
            "a tenth, as released": partial(_run, nodes // 10, (), is_released=True),
        }
    prepare = partial(_prepare, make_mesh, nodes)
    return Workload(name, f"{nodes:,} nodes, {what}", contenders, prepare, repeats=1)


def _prepare_plate(folder: Path) -> None:
    """The shared plate, refined three times and shuffled; and ten times its readings."""
    import meshio
    import numpy as np

    from inlm_fem.meshes.reading.reader import read_mesh
    from inlm_fem.meshes.refine import refine
    from inlm_fem.pde.case.file import load_case
    from inlm_fem.pde.runs.simulate import write_simulation

    source, random = shared("cases/plate"), np.random.default_rng(0)
    for name in ("case.toml", "temperatures.csv"):
        shutil.copyfile(source / name, folder / name)
    mesh = refine(read_mesh(source / "plate.msh"), 3)
    numbers = random.permutation(len(mesh.points))
    groups = {"edge": mesh.boundary("edge"), "hole": mesh.boundary("hole"), "plate": mesh.cells}
    cells = [random.permutation(numbers[rows]) for rows in groups.values()]
    tags = [np.full(len(rows), tag) for tag, rows in enumerate(cells, 1)]
    meshio.Mesh(
        mesh.to_file_coordinates(mesh.points[numbers.argsort()]),
        list(zip(("line", "line", "triangle"), cells, strict=True)),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"edge": [1, 1], "hole": [2, 1], "plate": [3, 2]},
    ).write(folder / "plate.msh", "gmsh22", binary=True)
    places = random.choice(mesh.cell_centres, 20_000, replace=False)
    np.savetxt(folder / "places.csv", places, delimiter=",", header="x,y", comments="")
    case = load_case(folder / "case.toml", {"data.file": str(folder / "places.csv")})
    simulation, file = write_simulation(case, 0.005, 0, folder / "data", False)
    text = (folder / "case.toml").read_text().partition("[data]")[0]
    data = f'[data]\nfile = "data/{file.name}"\nsigma = {simulation.sigma}\n'
    (folder / "more.toml").write_text(text + data)


def _plate(name: str, flags: tuple[str, ...], folder: Path, is_released: bool = False) -> Outcome:
    return pde_run(folder / name, flags, folder, is_released)


WORKLOADS = [
    _workload("grid", "finite differences", _grid, 1_000_000),
    _workload("triangles", "unstructured in 2D", _triangles, 1_000_000),
    _workload("tetrahedra", "unstructured in 3D", _tetrahedra, 250_000),
    Workload(
        "large_plate",
        "the plate on 234,000 shuffled nodes with 2,000 readings: the whole command",
        {
            "inlm_fem": partial(_plate, "case.toml", ()),
            RELEASED: partial(_plate, "case.toml", (), is_released=True),
            "no coarse model": partial(_plate, "case.toml", ("--set", "solver.coarse=false")),
            "ten times the readings": partial(_plate, "more.toml", ()),
        },
        _prepare_plate,
        repeats=1,
    ),
]
