"""Large reconstructions against the same ones at a tenth of the size.

The reaction is found with default settings from the whole state, simulated with 1 % noise. The
time runs from reading the case to the last iterate. The 3D meshes need `pip install gmsh`.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.case_runs import run_case
from benchmarks.floor import FLOOR, floor_of
from benchmarks.harness import Outcome, Skip, Workload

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


def _run(nodes: int, root: Path) -> Outcome:
    return run_case(root / str(nodes) / "case.toml", {})


def _workload(name: str, what: str, make_mesh: Callable[[Path, int], str], nodes: int) -> Workload:
    contenders = {
        "a tenth of the size": partial(_run, nodes // 10),
        "full size": partial(_run, nodes),
        FLOOR: floor_of(partial(_run, nodes)),
    }
    prepare = partial(_prepare, make_mesh, nodes)
    return Workload(name, f"{nodes:,} nodes, {what}", contenders, prepare, repeats=1)


WORKLOADS = [
    _workload("grid", "finite differences", _grid, 1_000_000),
    _workload("triangles", "unstructured in 2D", _triangles, 1_000_000),
    _workload("tetrahedra", "unstructured in 3D", _tetrahedra, 250_000),
]
