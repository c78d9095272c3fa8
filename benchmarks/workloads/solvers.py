"""Linear solvers on the work of a reconstruction: five matrices of one pattern, 25 solves each."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Outcome, Skip, Stopwatch, Workload

MATRICES, SOLVES, SIDE = 5, 25, 316
Solves = Iterator[Callable[[Any], Any]]


def _measure(solvers: Callable[[Any, list[Any]], Solves], _: Path) -> Outcome:
    import numpy as np

    from inlm_fem.fem.assembly import assemble
    from inlm_fem.fem.elements import Elements
    from inlm_fem.fem.equation import Integral
    from inlm_fem.fem.space import mass_form, stiffness_form
    from inlm_fem.pde.paper.setups import irregular_square

    elements = Elements(irregular_square(SIDE), 1)
    stiffness, mass = (assemble(elements, Integral(form)) for form in (stiffness_form, mass_form))
    matrices = [stiffness + (20 + k) * mass for k in range(MATRICES)]
    solution, errors = np.cos(9 * elements.mesh.points[:, 0]), []
    with Stopwatch() as watch:
        for matrix, solve in zip(matrices, solvers(elements, matrices), strict=True):
            rhs = matrix @ solution
            errors += [np.abs(solve(rhs) - solution).max() for _ in range(SOLVES)]
    return Outcome(watch.seconds, max(errors), len(errors))


def _ours(method: str, elements: Any, matrices: list[Any]) -> Solves:
    from inlm_fem.fem.solvers.linear import LOOSE

    factory = elements.solver_factory(method)
    return (partial(factory(matrix).solve, tolerance=LOOSE) for matrix in matrices)


def _superlu(_: Any, matrices: list[Any]) -> Solves:
    from scipy.sparse.linalg import splu

    for matrix in matrices:
        yield splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def _qdldl(_: Any, matrices: list[Any]) -> Solves:
    try:
        import qdldl
    except ImportError as error:
        raise Skip("pip install qdldl") from error
    solver = qdldl.Solver(matrices[0].tocsc())
    yield solver.solve
    for matrix in matrices[1:]:
        solver.update(matrix.tocsc())
        yield solver.solve


_SOLVERS = {
    '"direct"': partial(_ours, "direct"),
    '"amg"': partial(_ours, "amg"),
    "SuperLU, symmetric mode": _superlu,
    "QDLDL, analysis kept": _qdldl,
}
WORKLOADS = [
    Workload(
        "solvers",
        f"{MATRICES} matrices with {SOLVES} solves each, {SIDE**2:,} nodes, unstructured in 2D",
        {name: partial(_measure, solvers) for name, solvers in _SOLVERS.items()},
        repeats=1,
    )
]
