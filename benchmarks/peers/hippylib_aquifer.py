"""hIPPYlib's Newton-CG method on the aquifer. Runs under the Python that has dolfin.

    python3 hippylib_aquifer.py ARRAYS.npz RESULT.json SETUP PRIOR STEP

SETUP is "stock" or "shared", PRIOR is "tutorial" or "case", and STEP is "solve" or "uncertainty".
A first run compiles the forms, and is not counted.
"""

import json
import sys
import time
from typing import Any

import dolfin as dl
import hippylib as hp
import numpy as np

EIGENPAIRS, OVERSAMPLING = 50, 10
Arrays = dict[str, np.ndarray]
Point = list[dl.Vector]  # state, parameter and adjoint


class NoiseLevelReached(Exception):
    pass


class SharedFactorisation(hp.PDEVariationalProblem):
    """One Cholesky factorisation for each point, where hIPPYlib makes four LU factorisations.

    The operator is symmetric, so adjoint and incremental equations have the state's matrix.
    """

    def _createLUSolver(self) -> Any:
        solver = hp.PETScLUSolver(self.Vh[hp.STATE].mesh().mpi_comm())
        solver.ksp().getPC().setType("cholesky")
        solver.ksp().getPC().setFactorSolverType("cholmod")
        return solver

    def solveAdj(self, adj: dl.Vector, x: Point, adj_rhs: dl.Vector) -> None:
        self._solve_with_state_matrix("adjoint", adj, adj_rhs)

    def solveIncremental(self, out: dl.Vector, rhs: dl.Vector, is_adj: bool) -> None:
        self._solve_with_state_matrix("incremental_adjoint", out, rhs)

    def _solve_with_state_matrix(self, counter: str, out: dl.Vector, rhs: dl.Vector) -> None:
        self.n_calls[counter] += 1
        self.solver.solve(out, rhs)


def make_mesh(arrays: Arrays) -> dl.Mesh:
    mesh, editor = dl.Mesh(), dl.MeshEditor()
    editor.open(mesh, "triangle", 2, 2)
    editor.init_vertices(len(arrays["points"]))
    editor.init_cells(len(arrays["cells"]))
    for number, point in enumerate(arrays["points"]):
        editor.add_vertex(number, point)
    for number, cell in enumerate(arrays["cells"].astype(np.uintp)):
        editor.add_cell(number, cell)
    editor.close()
    return mesh


def make_prior(space: dl.FunctionSpace, arrays: Arrays, name: str) -> Any:
    """The truth was drawn from the tutorial's prior. The case file, which we get, is isotropic."""
    if name == "tutorial":
        gamma, delta, anisotropy = 0.1, 0.5, dl.Constant(((1.25, 0.75), (0.75, 1.25)))
    else:
        wavenumber = 8**0.5 / float(arrays["length"])
        gamma = 1 / (float(arrays["std"]) * wavenumber * (4 * np.pi) ** 0.5)
        delta, anisotropy = gamma * wavenumber**2, None
    return hp.BiLaplacianPrior(space, gamma, delta, anisotropy, robin_bc=True, solver_type="lu")


def make_model(mesh: dl.Mesh, arrays: Arrays, problem_class: type, prior: str) -> hp.Model:
    state, parameter = (dl.FunctionSpace(mesh, "Lagrange", order) for order in (2, 1))
    ends = dl.CompiledSubDomain("on_boundary && (x[1] < 1e-9 || x[1] > 1 - 1e-9)")
    pde = problem_class(
        [state, parameter, state],
        lambda u, m, p: (
            dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx - dl.Constant(0) * p * dl.dx
        ),
        dl.DirichletBC(state, dl.Expression("x[1]", degree=1), ends),
        dl.DirichletBC(state, dl.Constant(0), ends),
        is_fwd_linear=True,
    )
    misfit = hp.DiscreteStateObservation(hp.assemblePointwiseObservation(state, arrays["wells"]))
    misfit.d.set_local(arrays["readings"])
    misfit.noise_variance = float(arrays["sigma"]) ** 2
    return hp.Model(pde, make_prior(parameter, arrays, prior), misfit)


def solve(model: hp.Model, readings: int) -> tuple[Point, int]:
    def stop_at_noise_level(iteration: int, x: Point) -> None:
        if 2 * model.misfit.cost(x) <= readings:
            raise NoiseLevelReached

    parameters = hp.ReducedSpaceNewtonCG_ParameterList()
    parameters["print_level"] = -1
    newton = hp.ReducedSpaceNewtonCG(model, parameters, stop_at_noise_level)
    x = model.generate_vector()
    try:
        newton.solve(x)
    except NoiseLevelReached:
        return x, newton.it
    raise RuntimeError("hIPPYlib did not reach the noise level")


def standard_deviation(model: hp.Model, x: Point) -> np.ndarray:
    model.setPointForHessianEvaluations(x, gauss_newton_approx=True)
    hessian = hp.ReducedHessian(model, misfit_only=True)
    probes = hp.MultiVector(x[hp.PARAMETER], EIGENPAIRS + OVERSAMPLING)
    hp.parRandom.normal(1.0, probes)
    prior = model.prior
    values, vectors = hp.doublePassG(hessian, prior.R, prior.Rsolver, probes, EIGENPAIRS)
    posterior = hp.GaussianLRPosterior(prior, values, vectors)
    return np.sqrt(posterior.pointwise_variance(method="Randomized", r=200)[0].get_local())


def relative_error(model: hp.Model, x: Point, log_truth: np.ndarray) -> float:
    truth = x[hp.PARAMETER].copy()
    truth.set_local(log_truth[dl.dof_to_vertex_map(model.problem.Vh[hp.PARAMETER])])
    gap, mass = x[hp.PARAMETER] - truth, model.prior.M
    return (gap.inner(mass * gap) / truth.inner(mass * truth)) ** 0.5


def run(arrays: Arrays, setup: str, prior: str, step: str) -> dict[str, Any]:
    mesh = make_mesh(arrays)
    problem_class = SharedFactorisation if setup == "shared" else hp.PDEVariationalProblem
    start = time.perf_counter()
    model = make_model(mesh, arrays, problem_class, prior)
    setup_seconds = time.perf_counter() - start
    x, iterations = solve(model, len(arrays["readings"]))
    seconds, solves = time.perf_counter() - start, sum(model.problem.n_calls.values())
    if step == "solve":
        error = relative_error(model, x, arrays["log_truth"])
        note = f"set-up {setup_seconds:.3g} s"
        counts = {"solves": solves, "iterations": iterations}
        return {"seconds": seconds, "error": error, "note": note, **counts}
    start = time.perf_counter()
    deviation = standard_deviation(model, x)
    return {
        "seconds": time.perf_counter() - start,
        "solves": sum(model.problem.n_calls.values()) - solves,
        "note": f"mean std {deviation.mean():.3g}",
    }


if __name__ == "__main__":
    dl.set_log_active(False)
    inputs, result, setup, prior, step = sys.argv[1:]
    runs = [run(dict(np.load(inputs)), setup, prior, step) for _ in range(2)]
    with open(result, "w") as file:
        json.dump(runs[-1], file)
