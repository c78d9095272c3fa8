"""The choice of the linear solver, and of the metric, at an iterate."""

from functools import partial

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.curvature import Curvature
from inlm_fem.engine.damping import Damping
from inlm_fem.engine.direct import Direct, suits_direct, whitened
from inlm_fem.engine.directions import Directions
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Point
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.scaling import Scaling, are_parameters
from inlm_fem.engine.state import State
from inlm_fem.engine.stopping import Convergence, Situation
from inlm_fem.engine.subspace import Subspace


class Lineariser:
    def __init__(self, damping: Damping, stopping: Convergence, memory: Memory) -> None:
        self._problem, self._settings = stopping.problem, stopping.settings
        self._damping, self._stopping = damping, stopping
        self._scaling, self._curvature = Scaling(memory), Curvature(memory)
        self._subspace = Subspace(self._problem, memory)

    def __call__(self, state: State, point: Point) -> Situation:
        problem, settings, stopping = self._problem, self._settings, self._stopping
        automatic = settings.cg_steps is None and settings.cg_tolerance is None
        if automatic and suits_direct(problem, point):
            linearised = self._direct(state, point)
        elif settings.seeks_directions:
            linearised = self._directions(state, point)
        else:
            linearised = self._krylov(point, automatic)
        if linearised.operator_norm_squared < 1e-270:  # zero, or so near it that dampings would be
            # No direction lowers the misfit: a minimum on the bounds, or a vanishing derivative.
            on_bound = np.any((point.x <= problem.lower) | (point.x >= problem.upper))
            minimum = on_bound or state.iteration > 0
            raise Stop(stopping.reason_at_minimum(state) if minimum else "stagnation")
        proposed = partial(self._damping.propose, linearised, state.iteration)
        return Situation(state, point, linearised, proposed)

    def _direct(self, state: State, point: Point) -> Linearised:
        matrix, residual = whitened(self._problem, point)
        if self._is_relative(state, matrix):
            metric = self._scaling.metric(point, matrix)
            self._damping.limit_first_step(1.0)
        else:
            metric = self._problem.metric_at(point.x)
        direct = Direct(self._problem, point, metric, matrix, residual)
        if self._settings.is_automatic_fit and direct.eigenvalues.size:
            return self._curvature.improve(direct, point.x, residual, matrix)
        return direct

    def _is_relative(self, state: State, matrix: Array) -> bool:
        """Whether the unknowns are measured against their own sizes."""
        if self._problem.x_metric_given or self._damping.given:
            return False
        if self._scaling.is_in_use or not self._settings.regularising:
            return True
        return state.iteration == 0 and are_parameters(state.x, matrix)

    def _krylov(self, point: Point, automatic: bool) -> Linearised:
        steps, tolerance = self._settings.cg_steps, self._settings.cg_tolerance
        if automatic and self._damping.given:
            tolerance = 1e-8  # a given damping means the paper's step, not a rough one
        metric = self._problem.metric_at(point.x)
        return Krylov(self._problem, point, metric, steps=steps, tolerance=tolerance)

    def _directions(self, state: State, point: Point) -> Linearised:
        problem, settings, subspace = self._problem, self._settings, self._subspace
        # In a corner of the bounds nothing may be free to move, which only a fresh gradient tells.
        is_cornered = np.all((point.x <= problem.lower) | (point.x >= problem.upper))
        if settings.inertia is not None or is_cornered:
            subspace.forget()  # which leaves the paper's step, by CG
        if state.iteration == 0:
            subspace.kept.travelled = np.empty(0)
        return Directions(problem, point, problem.metric_at(point.x), subspace, settings)
