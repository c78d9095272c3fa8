"""The paper's problem with 1 % noise, from zero to the first iterate at the noise level.

Every figure is the mean over five draws of the noise. Each contender builds its own operator
inside the timed part, and raises an error if it does not reach the noise level. All get one BLAS
thread, as `pde run` takes at this size.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.floor import FLOOR, floor_of
from benchmarks.harness import Outcome, Skip, Stopwatch, Workload

DRAWS, N = 5, 100
Found = tuple[Any, int, int]  # the coefficient, PDE solves, iterations


def _over_draws(method: Callable[..., Found], _: Path, **options: Any) -> Outcome:
    import numpy as np
    from threadpoolctl import threadpool_limits

    from inlm_fem.pde.paper.problem import paper_problem, paper_source

    paper, watch, rows = paper_problem(N), Stopwatch(), []
    source = paper_source(paper.space.points)
    for seed in range(DRAWS):
        data, delta = paper.noisy_data(0.01, seed)
        with threadpool_limits(1), watch:
            x, solves, iterations = method(source, data, delta, **options)
        error = np.linalg.norm(x - paper.truth) / np.linalg.norm(paper.truth)
        rows.append((error, solves, iterations))
    error, solves, iterations = np.mean(rows, axis=0)
    return Outcome(watch.seconds / DRAWS, error, round(solves), round(iterations))


def _ours(
    source: Any, data: Any, delta: float, plain: bool = False, tau: float | None = 1
) -> Found:
    """With the demo's prior and bound, or `plain` like the peers: Euclidean norms, no bound."""
    from inlm_fem.engine.solve import solve
    from inlm_fem.fem.equation import Experiment
    from inlm_fem.fem.fields import Variable
    from inlm_fem.fem.grid import grid_space
    from inlm_fem.fem.grid_model import GridModel
    from inlm_fem.fem.parameters import Parameters
    from inlm_fem.fem.solvers.linear import LOOSE
    from inlm_fem.pde.paper.problem import PaperProblem
    from inlm_fem.pde.physics.diffusion import in_body
    from inlm_fem.pde.priors.choice import choose_prior
    from inlm_fem.pde.unknowns import Prior

    space, start, options = grid_space(N), 0 * data, {}
    experiment = Experiment((in_body(reaction=Variable("c"), source=lambda _: source),))
    model = GridModel(space, [experiment], Parameters({"c": space}), LOOSE)
    if not plain:
        problem = PaperProblem(model, space, start, data).posed(data, delta, is_bounded=True)
        options = {"bounds": (0, None), "x_metric": choose_prior(problem, problem.field, Prior())}
    result = solve(model, data, start, noise_level=delta, tau=tau, **options)
    if not result.converged:
        raise RuntimeError(result.message)
    return result.x, model.solves, result.iterations


def _regpy(*problem: Any, **options: Any) -> Found:
    if not find_spec("regpy"):
        raise Skip("pip install regpy")
    from benchmarks.peers.regpy_paper import levenberg_marquardt

    return levenberg_marquardt(*problem, **options)


def _scipy(*problem: Any) -> Found:
    from benchmarks.peers.scipy_paper import trust_region

    return trust_region(*problem)


ours = partial(_over_draws, _ours)
WORKLOADS = [
    Workload(
        "paper",
        "the paper's problem, 1 % noise, to the noise level",
        {
            "inlm_fem, defaults": ours,
            "inlm_fem, to its own stop": partial(_over_draws, _ours, tau=None),
            FLOOR: floor_of(ours, DRAWS),
            "inlm_fem, no prior or bound": partial(_over_draws, _ours, plain=True),
            "regpy, defaults": partial(_over_draws, _regpy),
            # The quickest of twelve pairs of first damping and factor.
            "regpy, tuned for time": partial(_over_draws, _regpy, regpar=5e-4, regpar_step=0.25),
            "SciPy least_squares": partial(_over_draws, _scipy),
        },
    )
]
