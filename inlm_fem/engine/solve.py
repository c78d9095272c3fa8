"""The engine's entry point."""

import os
from collections.abc import Callable

from numpy.typing import ArrayLike

from inlm_fem.engine.arrays import Array, finite_vector
from inlm_fem.engine.bounds import Bounds
from inlm_fem.engine.checkpoint import Checkpoint, run_identity
from inlm_fem.engine.inertia import SafeguardedInertia
from inlm_fem.engine.metrics import MetricLike
from inlm_fem.engine.problem import Model, Problem
from inlm_fem.engine.run import Run
from inlm_fem.engine.settings import Numbers, Settings
from inlm_fem.engine.state import Result, State
from inlm_fem.support.errors import InputError


def solve(
    model: Model,
    data: ArrayLike,
    x0: ArrayLike | State,
    *,
    noise_level: float | str | None = None,
    tau: float | None = None,
    inertia: Numbers | SafeguardedInertia | None = None,
    damping: Numbers | None = None,
    cg_steps: int | None = None,
    cg_tolerance: float | None = None,
    max_iterations: int | None = None,
    bounds: Bounds | None = None,
    x_metric: MetricLike | None = None,
    y_metric: MetricLike | None = None,
    validation: Callable[[Array], float] | None = None,
    monitor: Callable[[Array], dict[str, float]] | None = None,
    callback: Callable[[State], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    fingerprint: str = "",
    seed: int = 0,
    loss: str | None = None,
    penalty: float | None = None,
) -> Result:
    """Solve F(x) = data by the inertial Levenberg-Marquardt method.

        w = x_k + inertia (x_k - x_{k-1}),   A = F'(w),
        (A*A + damping) s = A*(data - F(w)),   x_{k+1} = w + s.

    Numbers are taken at their word; what is left out is chosen automatically.

    Args:
        model: x -> (F(x), F'(x)), the Jacobian as an array, a sparse matrix or a LinearOperator;
            or x -> F(x), which is then differenced.
        data: the measured vector.
        x0: the start, or a State to go on from.
        noise_level: the norm of the noise, "estimate", or None to iterate to convergence.
        tau: stop at the first iterate with residual <= tau * noise_level.
        inertia: a number, a sequence, a function of k, or a SafeguardedInertia.
        damping: a number, a sequence or a function of k.
        cg_steps: the number of CG steps for s; with `cg_tolerance`, the most.
        cg_tolerance: the relative residual at which CG stops.
        max_iterations: the iteration limit.
        bounds: (lower, upper), each None, a number or a vector; or a pair for each unknown.
        x_metric: the inner product on X: weights, a matrix, or an object with apply and solve.
        y_metric: the same on Y.
        validation: x -> misfit on other data; the run ends at its minimum.
        monitor: x -> {name: number}, more columns for the history.
        callback: called with each State; returning True stops the run.
        checkpoint: a file in which the state is kept.
        resume: go on from the checkpoint, if it exists.
        fingerprint: any text that identifies the model; a checkpoint must match it.
        seed: for the random probe of the stopping rule.
        loss: "huber", "soft_l1" or "cauchy", to lessen the pull of outliers.
        penalty: minimise |F(x) - data|^2 + penalty |x - x0|^2 instead of stopping early.
    """
    start = x0 if isinstance(x0, State) else finite_vector(x0, "x0")
    origin = start.start if isinstance(start, State) else start
    problem = Problem(model, data, origin.size, bounds, x_metric, y_metric)
    settings = Settings(
        noise_level=noise_level,
        tau=tau,
        inertia=inertia,
        damping=damping,
        cg_steps=cg_steps,
        cg_tolerance=cg_tolerance,
        max_iterations=max_iterations,
        validation=validation,
        monitor=monitor,
        seed=seed,
        loss=None if loss == "linear" else loss,
        penalty=penalty,
    )
    run = Run(problem, settings, origin)
    store = None
    if checkpoint is not None:
        identity = run_identity(problem, settings, problem.project(origin), fingerprint)
        store = Checkpoint(checkpoint, identity)
        # Loaded even for a fresh start, so that another run's file is refused, not overwritten.
        stored = store.load()
        start = stored if resume and stored else start
    elif resume:
        raise InputError("resume=True needs checkpoint, the file to go on from")
    return run.go(start, callback, store)
