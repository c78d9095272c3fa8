"""An equation in time as a model: the readings, and the derivative of their discrete values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from inlm_fem.fem.drives import Discretiser, Drive
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Experiment
from inlm_fem.fem.jacobian import BlockMap, Jacobian
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.points import Points
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.systems import System
from inlm_fem.fem.transient.course import Course, Plan
from inlm_fem.fem.transient.meters import Instrument, Meter, distinct_sensors
from inlm_fem.fem.transient.space import Schedule
from inlm_fem.fem.transient.stages import StoringSystem
from inlm_fem.fem.transient.steps import first_step
from inlm_fem.fem.transient.timeline import Timeline
from inlm_fem.meshes.geometry import blocks
from inlm_fem.support.errors import InputError

# Up to this many columns, or entries in their states, one sweep forms the whole Jacobian.
_FEW_COLUMNS, _FEW_ENTRIES = 8, 100_000
# The weights of the stages magnify the errors of their solves by up to this.
_MAGNIFICATION = 100


@dataclass(frozen=True, eq=False)
class _Evaluation:
    x: np.ndarray
    courses: list[Course]
    values: np.ndarray
    jacobian: Jacobian


class TransientModel:
    """F(x): the readings of all experiments, one after the other. `solves` counts whole courses."""

    motion_count, needs_reaction = 0, False

    def __init__(
        self,
        elements: Elements,
        experiments: Sequence[Experiment],
        parameters: Parameters,
        timeline: Timeline,
        axisymmetric: bool = False,
        linear_solver: str = "auto",
        derivative_tolerance: float = TIGHT,
    ) -> None:
        self.solves, self._elements, self._timeline = 0, elements, timeline
        self._tolerance = max(derivative_tolerance / _MAGNIFICATION, TIGHT)
        schedule = Schedule(parameters)
        discretise = Discretiser(elements, schedule.momentary, axisymmetric)
        drives, numbers, moments, self._instruments = [], [], [], {}
        for index, experiment in enumerate(experiments):
            sensors = experiment.sensors
            assert sensors.times is not None
            places, which = distinct_sensors(sensors)
            drives.append(discretise(replace(experiment, sensors=places)))
            numbers.append(which)
            moments.append(timeline.times.searchsorted(sensors.times))
            if sensors.reads is not None and (sensors.gauge is None or (sensors.gauge < 0).any()):
                self._instruments[index] = Instrument(sensors, elements.mesh, schedule)
        self._names = [drive.name for drive in drives]
        ends = np.cumsum([0, *map(len, numbers)])
        self._rows = [np.arange(*pair) for pair in pairwise(ends)]
        initial = None
        if timeline.initial is not None:
            initial = discretise.coefficient(timeline.initial, _nodes(elements), "initial state")
        self._plans, self.takes_steps = [], False
        for members in _sharing_matrices(drives, schedule):
            if initial is None:
                _check_steady(System(elements, drives, members, linear_solver))
            system = StoringSystem(elements, drives, members, linear_solver, schedule)
            own = [(drives[i], numbers[i], moments[i]) for i in members]
            meter = Meter(system, *zip(*own, strict=True))
            may_leap = timeline.is_stepwise and system.only_decays
            self.takes_steps |= not may_leap
            steps = [first_step(timeline.start, timeline.read_at_start)]
            steps += timeline.leaps if may_leap else timeline.steps
            self._plans.append(Plan(system, meter, steps, initial))
        self._planned = [np.hstack([self._rows[i] for i in p.system.members]) for p in self._plans]
        self._last: _Evaluation | None = None

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        evaluation = self._evaluate(x)
        return evaluation.values.copy(), evaluation.jacobian

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """At the time of the last reading."""
        return self._shown([course.last for course in self._evaluate(x).courses])

    def history(self, x: np.ndarray, most: int) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
        """The states at the start, and at no more than `most` of the readings' times."""
        timeline = self._timeline
        first, last = timeline.read_at_start.stop, len(timeline.times) - 1
        moments = np.unique(np.linspace(first, last, most).round().astype(int))
        snapshots = [course.snapshots(moments) for course in self._evaluate(x).courses]
        for t, *states in zip([timeline.start, *timeline.times[moments]], *snapshots, strict=True):
            yield float(t), self._shown(states)

    def _shown(self, states: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        members = [member for plan in self._plans for member in plan.system.members]
        columns = np.hstack(states).T[np.argsort(members)]
        return dict(zip(self._names, map(self._elements.at_mesh_points, columns), strict=True))

    def _evaluate(self, x: np.ndarray) -> _Evaluation:
        """The last evaluation is kept, since reports ask for it again."""
        if self._last is not None and np.array_equal(x, self._last.x):
            return self._last
        self._last, x = None, np.array(x, dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):
            courses = [Course(plan, x) for plan in self._plans]
        self.solves += len(self._names)
        u = np.empty(sum(map(len, self._rows)))
        for rows, course in zip(self._planned, courses, strict=True):
            u[rows] = course.values
        values = u.copy()
        for index, instrument in self._instruments.items():
            values[self._rows[index]] = instrument(u[self._rows[index]], x)
        self._last = _Evaluation(x, courses, values, self._jacobian(x, courses, u))
        return self._last

    def _jacobian(self, x: np.ndarray, courses: list[Course], u: np.ndarray) -> Jacobian:
        most = min(plan.most_columns for plan in self._plans)
        sweeps = list(zip(self._planned, courses, strict=True))

        @cache
        def instruments() -> list[tuple[np.ndarray, np.ndarray, sparse.csr_array]]:
            return [
                (self._rows[index], *instrument.derivatives(u[self._rows[index]], x))
                for index, instrument in self._instruments.items()
            ]

        def forward(dx: np.ndarray) -> np.ndarray:
            changes = np.empty((len(u), dx.shape[1]))
            for rows, course in sweeps:
                changes[rows] = course.forward(dx, self._tolerance)
            for rows, gains, direct in instruments():
                changes[rows] = gains[:, None] * changes[rows] + direct @ dx
            return changes

        def transpose(weights: np.ndarray) -> np.ndarray:
            gradient, weights = np.zeros((len(x), weights.shape[1])), weights.copy()
            for rows, gains, direct in instruments():
                gradient += direct.T @ weights[rows]
                weights[rows] *= gains[:, None]
            for rows, course in sweeps:
                gradient += course.transpose(weights[rows], self._tolerance)
            return gradient

        def in_parts(sweep: BlockMap) -> BlockMap:
            def whole(block: np.ndarray) -> np.ndarray:
                self.solves += block.shape[1] * len(self._names)
                return np.hstack([sweep(block[:, own]) for own in blocks(block.shape[1], most)])

            return whole

        shape = len(u), len(x)
        if len(x) > _FEW_COLUMNS and len(x) * self._elements.size > _FEW_ENTRIES:
            return Jacobian(shape, in_parts(forward), in_parts(transpose))
        matrix = cache(lambda: in_parts(forward)(np.eye(len(x))))
        return Jacobian(shape, lambda dx: matrix() @ dx, lambda weights: matrix().T @ weights)


def _sharing_matrices(drives: Sequence[Drive], schedule: Schedule) -> list[list[int]]:
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, drive in enumerate(drives):
        terms = [term for term in (*drive.terms, *drive.storage) if term.has_tangent]
        own = None if drive.stored is None and schedule.are_invariant(terms) else index
        groups.setdefault((own, drive.fixed.is_fixed.tobytes(), *terms), []).append(index)
    return list(groups.values())


def _check_steady(system: System) -> None:
    if system.motions:
        raise InputError(
            'time.initial = "steady" needs a boundary with a `value` or a `transfer`, since '
            "nothing else fixes the level of u. Or give the initial state as a field."
        )


def _nodes(elements: Elements) -> Points:
    """Of each basis function."""
    where = np.empty(elements.size, dtype=np.int64)
    where[elements.dofs.ravel()] = np.arange(elements.dofs.size)
    cells, local = np.divmod(where, elements.dofs.shape[1])
    return Points(elements.mesh, elements.element.doflocs[local], cells, is_scattered=True)
