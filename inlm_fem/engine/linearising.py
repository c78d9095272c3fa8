"""The choice of the linear solver at an iterate."""

import numpy as np

from inlm_fem.engine.damping import Damping
from inlm_fem.engine.direct import Direct, suits_direct, whitened
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.problem import Point
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation


def linearise(state: State, point: Point, damping: Damping, stopping: Convergence) -> Situation:
    problem, settings = stopping.problem, stopping.settings
    metric = problem.metric_at(point.x)
    steps, tolerance = settings.cg_steps, settings.cg_tolerance
    automatic = steps is None and tolerance is None
    linearised: Linearised
    if automatic and suits_direct(problem, point, needs_spectrum=stopping.needs_spectrum):
        matrix, residual = whitened(problem, point)
        if not (problem.x_metric_given or settings.regularising or damping.given):
            metric = damping.relative_metric(point, matrix)
        linearised = Direct(problem, point, metric, matrix, residual)
    else:
        if automatic and damping.given:
            tolerance = 1e-8  # a given damping means the paper's step, not a rough one
        # The next step corrects this one, but degrees of freedom assume nearly exact steps.
        error = 0.3 if stopping.needs_spectrum else 0.7
        linearised = Krylov(
            problem, point, metric, steps=steps, tolerance=tolerance, step_error=error
        )
    if linearised.eigenvalues.size == 0:
        # No direction lowers the misfit: a minimum on the bounds, or a vanishing derivative.
        on_bound = np.any((point.x <= problem.lower) | (point.x >= problem.upper))
        minimum = on_bound or state.iteration > 0
        raise Stop(stopping.reason_at_minimum(state) if minimum else "stagnation")
    return Situation(state, point, linearised, lambda: damping.propose(linearised, state.iteration))
