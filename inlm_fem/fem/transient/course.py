"""The course of some experiments at one x: forward in time, and its tangent and adjoint sweeps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import isqrt

import numpy as np
from scipy import sparse

from inlm_fem.fem.parameters import Coefficient, Derivatives
from inlm_fem.fem.transient.matrix_slopes import side_by_side
from inlm_fem.fem.transient.meters import Meter, StepReadings
from inlm_fem.fem.transient.stages import (
    BUDGET,
    Forcing,
    GivenStart,
    InvariantStages,
    Linearised,
    Stages,
    StoringSystem,
)
from inlm_fem.fem.transient.steps import Step
from inlm_fem.support.errors import EvaluationError

_OVERHEAD = 400  # of a linearised stage's objects, in numbers


@dataclass(frozen=True, eq=False)
class Plan:
    """The first of the `steps` gives the initial state: `initial`, or else the steady one."""

    system: StoringSystem
    meter: Meter
    steps: list[Step]
    initial: Coefficient | None

    @cached_property
    def readings(self) -> list[StepReadings | None]:
        return [self.meter.within(step) for step in self.steps]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.system.elements.size, len(self.system.members)

    @cached_property
    def legs(self) -> list[range]:
        """Runs of steps. Where states are too many to keep, each leg's first one recreates them."""
        count, length = len(self.steps), isqrt(len(self.steps) // 6) + 1
        return [range(first, min(first + length, count)) for first in range(0, count, length)]

    @cached_property
    def state_size(self) -> int:
        return sum(len(step) + 1 for step in self.steps) * self.shape[0] * self.shape[1]

    @cached_property
    def keeps_slopes(self) -> bool:
        shifts = np.concatenate([step.shifts for step in self.steps])
        factors = len(np.unique(shifts) if self.system.is_invariant else shifts)
        size = 2 * self.state_size + factors * self.system.factor_size + _OVERHEAD * len(shifts)
        return size <= 2 * BUDGET

    @cached_property
    def most_columns(self) -> int:
        """Of one sweep."""
        size = max(map(len, self.steps)) * self.shape[0] * self.shape[1]
        return max(BUDGET // 16 // size, 1)


@dataclass(frozen=True, eq=False)
class _LinearisedStep:
    stages: list[Linearised]
    operands: tuple[np.ndarray, ...]  # of the matrices that the stages share: u, and du/dt
    sensing: tuple[sparse.csr_array, list[list[Derivatives]]] | None


class Course:
    """`values` are the meter's readings, and `last` is the state at the end."""

    def __init__(self, plan: Plan, x: np.ndarray) -> None:
        self._plan, self._x, system = plan, x, plan.system
        self._stages = (InvariantStages if system.is_invariant else Stages)(system, x)
        at_start = system.schedule.at(plan.steps[0].times[0], x)
        self._start = GivenStart(plan.initial, at_start) if plan.initial else self._stages
        self._before_legs: list[np.ndarray] = []
        self._kept: dict[int, np.ndarray] = {}
        self._slopes: dict[int, _LinearisedStep] = {}
        self.values, self.last = np.empty(len(plan.meter)), np.full(plan.shape, system.guess)
        for number, leg in enumerate(plan.legs):
            self._before_legs.append(self.last)
            for index, states in zip(leg, self._replayed(number), strict=True):
                if read := plan.readings[index]:
                    sensed = plan.meter.read(plan.steps[index], states, x)
                    self.values[read.rows] = read.mixing @ sensed
                if plan.state_size <= BUDGET:
                    self._kept[index] = states
            self.last = plan.steps[index].end(states)
            if not np.isfinite(self.last).all():
                raise EvaluationError("The state is not finite.")

    def snapshots(self, moments: np.ndarray) -> Iterator[np.ndarray]:
        """The first state, and those at these rising indices of the timeline's later times."""
        for number, leg in enumerate(self._plan.legs):
            for index, states in zip(leg, self._replayed(number), strict=True):
                step = self._plan.steps[index]
                own = moments[(moments >= step.read.start) & (moments < step.read.stop)]
                for weights in step.weights[own - step.read.start] if index else np.ones((1, 1)):
                    yield np.tensordot(weights, states[1:], 1)

    def forward(self, dx: np.ndarray, tolerance: float) -> np.ndarray:
        """How the values change with each column of dx."""
        plan, k, system = self._plan, dx.shape[1], self._plan.system
        changed = [slopes.changes(dx) for slopes in self._stages.slopes]
        pushed = lru_cache(1)(partial(Forcing.push, system=system, dx=dx))
        result, u = np.empty((len(self.values), k)), np.zeros((*plan.shape, k))
        for index, linearised in self._sweep(1):
            step = plan.steps[index]
            states = np.array([u, *(pushed(forcing) for _, forcing in linearised.stages)])
            for matrices, operand in zip(changed, linearised.operands, strict=False):
                for column, change in matrices.items():
                    product = (change @ operand).reshape(len(u), len(step), -1)
                    states[1:, ..., column] -= product.swapaxes(0, 1)
            columns = states.reshape(len(states), len(u), -1)
            for i, (matrix, _) in enumerate(linearised.stages):
                if matrix:
                    rhs = matrix.carry @ step.base(i, columns) + columns[i + 1]
                    columns[i + 1] = matrix.solve(rhs, tolerance)
            if (read := plan.readings[index]) and linearised.sensing:
                of_states, of_x = linearised.sensing
                sensed = (of_states @ states.reshape(-1, k)).reshape(len(step), -1, k)
                for parts, t, own in zip(of_x, step.times, sensed, strict=False):
                    system.schedule.push(parts, t, dx, own)
                result[read.rows] = read.mixing @ sensed.reshape(-1, k)
            u = step.end(states)
        return result

    def transpose(self, weights: np.ndarray, tolerance: float) -> np.ndarray:
        """Each operation of `forward`, transposed and in reverse."""
        plan, k, system = self._plan, weights.shape[1], self._plan.system
        gradient, u = np.zeros((len(self._x), k)), np.zeros((*plan.shape, k))
        pairings = [np.zeros(()) for _ in self._stages.slopes]
        for index, linearised in self._sweep(-1):
            step = plan.steps[index]
            states = np.zeros((len(step) + 1, *u.shape))
            if (read := plan.readings[index]) and linearised.sensing:
                of_states, of_x = linearised.sensing
                sensed = (read.mixing.T @ weights[read.rows]).reshape(len(step), -1, k)
                for parts, t, own in zip(of_x, step.times, sensed, strict=False):
                    system.schedule.pull(parts, t, own, gradient)
                states += (of_states.T @ sensed.reshape(-1, k)).reshape(states.shape)
            of_bases = np.zeros((len(states), u.size))
            of_bases[-1], adjoints = u.ravel(), states[1:]
            for i, (matrix, forcing) in reversed(list(enumerate(linearised.stages))):
                adjoints[i] += (step.bases[i + 1 :, i + 1] @ of_bases[i + 1 :]).reshape(u.shape)
                if matrix:
                    rhs = adjoints[i].reshape(len(u), -1)
                    rhs[:], of_base = matrix.solve_transposed(rhs, tolerance)
                    of_bases[i] = of_base.ravel()
                forcing.pull(system, adjoints[i], gradient)
            u = states[0] + (step.bases[:, 0] @ of_bases).reshape(u.shape)
            for i, operand in enumerate(linearised.operands):
                pairings[i] = pairings[i] + self._stages.slopes[i].pairings(adjoints, operand)
        for slopes, paired in zip(self._stages.slopes, pairings, strict=True):
            slopes.subtract_gradient(paired, gradient)
        return gradient

    def _replayed(self, leg: int) -> Iterator[np.ndarray]:
        """The states of each of its steps."""
        u = self._before_legs[leg]
        for index in self._plan.legs[leg]:
            if index in self._kept:
                yield self._kept[index]
                continue
            step, stages = self._plan.steps[index], self._stages if index else self._start
            states = np.empty((len(step) + 1, *u.shape))
            states[0] = u
            for i, (t, shift) in enumerate(zip(step.times, step.shifts, strict=True)):
                states[i + 1] = stages.solve(t, shift, step.base(i, states), states[i])
            u = step.end(states)
            yield states

    def _sweep(self, direction: int) -> Iterator[tuple[int, _LinearisedStep]]:
        for number, leg in list(enumerate(self._plan.legs))[::direction]:
            for index, states in list(zip(leg, self._replayed(number), strict=True))[::direction]:
                linearised = self._slopes.get(index) or self._linearised(index, states)
                if self._plan.keeps_slopes:
                    self._slopes[index] = linearised
                yield index, linearised

    def _linearised(self, index: int, states: np.ndarray) -> _LinearisedStep:
        plan, step = self._plan, self._plan.steps[index]
        stages, rates = self._stages if index else self._start, step.rates(states)
        operands = (states[1:], rates) if stages is self._stages and self._stages.slopes else ()
        return _LinearisedStep(
            list(map(stages.linearised, step.times, step.shifts, states[1:], rates)),
            tuple(map(side_by_side, operands)),
            plan.meter.derivatives(step, states, self._x) if plan.readings[index] else None,
        )
