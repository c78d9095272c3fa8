"""Reading a mesh of a million nodes, and finding 100,000 sensors in it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Outcome, Stopwatch, Workload

_SENSORS = 100_000


def _shaken_square() -> Any:
    """A million nodes in random order, moved off their grid."""
    from dataclasses import replace

    import numpy as np

    from inlm_fem.meshes.box import box_mesh

    box, random = box_mesh([1, 1], 999), np.random.default_rng(0)
    is_inner = (box.points > 0) & (box.points < 1)
    points = box.points + is_inner * random.uniform(-2e-4, 2e-4, box.points.shape)
    numbers = random.permutation(len(points))
    return replace(box, points=points[numbers.argsort()], cells=numbers[box.cells], boundaries={})


def _write_files(folder: Path) -> None:
    import meshio
    import numpy as np

    mesh = _shaken_square()
    cells = [("line", mesh.exterior_facets), ("triangle", mesh.cells)]
    tags = [np.ones(len(rows), dtype=int) for _, rows in cells]
    fields = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    file = meshio.Mesh(mesh.to_file_coordinates(mesh.points), cells, cell_data=fields)
    file.write(folder / "text.msh", "gmsh22", binary=False)
    file.write(folder / "binary.msh", "gmsh22", binary=True)


def _ours(name: str, folder: Path) -> Outcome:
    from inlm_fem.meshes.reading.reader import read_mesh
    from inlm_fem.meshes.skfem_mesh import to_skfem

    with Stopwatch() as watch:
        mesh = read_mesh(folder / name)
        to_skfem(mesh)
        facets = mesh.boundary("all")
    return Outcome(watch.seconds, note=f"{len(facets):,} boundary facets")


def _scikit_fem(name: str, folder: Path) -> Outcome:
    import skfem

    with Stopwatch() as watch:
        facets = skfem.Mesh.load(folder / name).boundary_facets()
    return Outcome(watch.seconds, note=f"{len(facets):,} boundary facets")


def _curved_bricks() -> Any:
    """32,768 second-order hexahedra that fill the unit cube."""
    from dataclasses import replace

    import numpy as np

    from inlm_fem.meshes.cell_types import CELL_TYPES
    from inlm_fem.meshes.mesh import Mesh
    from inlm_fem.meshes.refine import refine

    mesh = refine(Mesh(CELL_TYPES["hexahedron27"].nodes, np.arange(27)[None], "hexahedron27"), 5)
    swell = 0.1 * np.sin(np.pi * mesh.points).prod(axis=1, keepdims=True)
    return replace(mesh, points=mesh.points + swell)


def _locate(make_mesh: Callable[[], Any], _: Path) -> Outcome:
    import numpy as np

    from inlm_fem.meshes.locate import interpolation_matrix

    mesh = make_mesh()
    sensors = np.random.default_rng(1).random((_SENSORS, mesh.dimension))
    with Stopwatch() as watch:
        matrix = interpolation_matrix(mesh, sensors)
    return Outcome(watch.seconds, error=float(np.abs(matrix @ mesh.points - sensors).max()))


WORKLOADS = [
    Workload(
        "mesh",
        "a Gmsh file of 1,000,000 nodes, read with its boundary",
        {
            f"{program}, {form}": partial(read, f"{form}.msh")
            for program, read in (("inlm_fem", _ours), ("scikit-fem", _scikit_fem))
            for form in ("binary", "text")
        },
        _write_files,
        repeats=1,
    ),
    Workload(
        "locate",
        f"{_SENSORS:,} sensors",
        {
            "in 2,000,000 triangles": partial(_locate, _shaken_square),
            "in 32,768 curved hexahedra": partial(_locate, _curved_bricks),
        },
        repeats=1,
    ),
]
