"""The mesh routines that scikit-fem has too, beside its own."""

from functools import partial
from pathlib import Path

from benchmarks.harness import Outcome, Stopwatch, Workload

_DIVISIONS = 40
_POINTS, _BATCHES = 4096, 25


def _on_tetrahedra(task: str, is_ours: bool, _: Path) -> Outcome:
    import skfem

    from inlm_fem.meshes.box import box_mesh
    from inlm_fem.meshes.skfem_mesh import to_skfem

    mesh = box_mesh([1, 1, 1], _DIVISIONS)
    quick = to_skfem(mesh)
    plain = skfem.MeshTet(quick.p, quick.t)
    with Stopwatch() as watch:
        if task == "facets":
            found = (quick if is_ours else plain).facets.shape[1]
        else:
            found = (
                mesh.measure if is_ours else skfem.Basis(plain, plain.elem(), intorder=1).dx.sum()
            )
    return Outcome(watch.seconds, note=f"{found:,.9g}")


def _shape_functions(is_ours: bool, _: Path) -> Outcome:
    import numpy as np
    import skfem

    from inlm_fem.meshes.cell_types import CELL_TYPES

    kind, element = CELL_TYPES["hexahedron27"], skfem.ElementHex2()
    with Stopwatch() as watch:
        for points in np.random.default_rng(0).random((_BATCHES, 3, _POINTS)):
            if is_ours:
                kind.shape(points.T)
                kind.gradient(points.T)
            else:
                for part in zip(*(element.lbasis(points, i) for i in range(27)), strict=True):
                    np.array(part)
    return Outcome(watch.seconds)


_TASKS = {
    "facets": ("the facets of 384,000 tetrahedra", partial(_on_tetrahedra, "facets")),
    "volumes": ("the volumes of 384,000 tetrahedra", partial(_on_tetrahedra, "volumes")),
    "shapes": ("a curved hexahedron's shape functions at 102,400 points", _shape_functions),
}
WORKLOADS = [
    Workload(name, title, {"inlm_fem": partial(run, True), "scikit-fem": partial(run, False)})
    for name, (title, run) in _TASKS.items()
]
