"""Readings in time: the sensors are read at the stages, and these values are combined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from inlm_fem.fem.drives import Drive
from inlm_fem.fem.elements import as_matrix
from inlm_fem.fem.equation import Sensors
from inlm_fem.fem.fields import STATE, TIME
from inlm_fem.fem.laws import Sampled
from inlm_fem.fem.parameters import At, Derivatives
from inlm_fem.fem.points import Interpolation, scattered
from inlm_fem.fem.readers import PointReader
from inlm_fem.fem.transient.space import Schedule
from inlm_fem.fem.transient.stages import StoringSystem
from inlm_fem.fem.transient.steps import Step
from inlm_fem.meshes.mesh import Mesh


def distinct_sensors(sensors: Sensors) -> tuple[Sensors, np.ndarray]:
    """Each place once, reading u itself; and each reading's number among them."""
    assert sensors.points is not None
    gauge = np.full(len(sensors.points), -1) if sensors.gauge is None else sensors.gauge
    keys = np.vstack([np.nan_to_num(sensors.points).T, gauge])
    order = np.lexsort(keys)
    is_new = np.append(True, np.diff(keys[:, order]).any(axis=0))
    numbers, first = (is_new.cumsum() - 1)[order.argsort()], order[is_new]
    return Sensors(sensors.points[first], gauge=gauge[first], gauges=sensors.gauges), numbers


@dataclass(frozen=True, eq=False)
class StepReadings:
    """The readings `rows` within a step are `mixing` times each stage's sensors, in their order."""

    rows: np.ndarray
    mixing: sparse.csr_array


class Meter:
    """The sensors of a system's members. For each reading, `moments` indexes the timeline."""

    def __init__(
        self,
        system: StoringSystem,
        drives: Sequence[Drive],
        numbers: Sequence[np.ndarray],
        moments: Sequence[np.ndarray],
    ) -> None:
        self._system, self._drive, self._moments = system, drives[0], np.concatenate(moments)
        firsts = np.cumsum([0, *(own.max() + 1 for own in numbers)])
        self._sensors = np.concatenate([own + i for own, i in zip(numbers, firsts, strict=False)])
        self._count, self._order = int(firsts[-1]), np.argsort(self._moments, kind="stable")
        self._sorted = self._moments[self._order]
        # An experiment that reads an inflow has a system of its own, and no probes.
        self._probes = [d.reader.probe for d in drives if isinstance(d.reader, PointReader)]
        self._of_states: dict[int, sparse.csr_array] = {}

    def __len__(self) -> int:
        return len(self._moments)

    def within(self, step: Step) -> StepReadings | None:
        if step.read.start == step.read.stop:
            return None
        rows = self._order[slice(*self._sorted.searchsorted([step.read.start, step.read.stop]))]
        weights = step.weights[self._moments[rows] - step.read.start]
        columns = self._sensors[rows, None] + self._count * np.arange(len(step))
        entries = weights.ravel(), columns.ravel(), np.arange(len(rows) + 1) * len(step)
        return StepReadings(rows, sparse.csr_array(entries, (len(rows), self._count * len(step))))

    def read(self, step: Step, states: np.ndarray, x: np.ndarray) -> np.ndarray:
        if self._probes:
            return self._probing(len(step)) @ states.ravel()
        drive, storage = self._drive, self._system.storage
        assert drive.stored is not None
        points = self._points(step, states, x)
        return np.concatenate([drive.reader(at) + drive.stored @ storage(r) for at, r in points])

    def derivatives(
        self, step: Step, states: np.ndarray, x: np.ndarray
    ) -> tuple[sparse.csr_array, list[list[Derivatives]]]:
        """Of `read`: in the flattened states, and in x for each stage."""
        if self._probes:
            return self._probing(len(step)), []
        stored, storage = self._drive.stored, self._system.storage
        assert stored is not None
        of_states, of_x, units = [], [], np.eye(len(step) + 1)
        for i, (at, rate) in enumerate(self._points(step, states, x)):
            of_state, parts = self._drive.reader.derivatives(at)
            mass = stored @ storage.tangent(replace(rate, u=0 * rate.u))
            of_state = of_state + stored @ storage.tangent(rate) - mass
            of_rate = step.shifts[i] * (units[i + 1] - step.bases[i])
            of_states.append(sparse.kron([units[i + 1]], of_state) + sparse.kron([of_rate], mass))
            kept = [
                {k: stored @ d for k, d in each.items()} for each in storage.sensitivities(rate)
            ]
            of_x.append(parts + kept)
        return sparse.csr_array(sparse.vstack(of_states)), of_x

    def _points(self, step: Step, states: np.ndarray, x: np.ndarray) -> list[tuple[At, At]]:
        """Where each stage's terms are evaluated, and where its storage."""
        stages = zip(step.times, states[1:, :, 0], step.rates(states)[..., 0], strict=True)
        at = self._system.schedule.at
        return [(At(at(t, x), u, t), At(at(t, x), rate, t, u)) for t, u, rate in stages]

    def _probing(self, stages: int) -> sparse.csr_array:
        if stages not in self._of_states:
            members, probe = len(self._probes), sparse.csr_array(sparse.vstack(self._probes))
            owners = np.arange(members).repeat([each.nnz for each in self._probes])
            size = members * probe.shape[1]
            columns = members * probe.indices + owners + size * np.arange(1, stages + 1)[:, None]
            starts = np.append(0, np.tile(np.diff(probe.indptr), stages).cumsum())
            entries = np.tile(probe.data, stages), columns.ravel(), starts
            shape = stages * self._count, (stages + 1) * size
            self._of_states[stages] = sparse.csr_array(entries, shape)
        return self._of_states[stages]


class Instrument:
    """What `sensors.reads` makes of u, at the time of each reading. It leaves inflows alone."""

    def __init__(self, sensors: Sensors, mesh: Mesh, schedule: Schedule) -> None:
        assert sensors.reads is not None and sensors.times is not None
        places, numbers = distinct_sensors(sensors)
        assert places.points is not None and places.gauge is not None
        self._rows = np.flatnonzero(places.gauge[numbers] < 0)
        points, numbers = scattered(mesh, places.points[places.gauge < 0]), numbers[self._rows]
        cells = np.asarray(points.cells)[numbers]
        points = replace(points, reference=points.reference[numbers], cells=cells)
        self._law, self._whole = Sampled(sensors.reads, points.sample, "reading"), schedule.whole
        self._times, self._along = sensors.times[self._rows], {}
        for name, space in schedule.whole.spaces.items():
            if name in self._law.names and name in schedule.of_time:
                self._along[name] = schedule.of_time[name].matrix(self._times)
            elif name in self._law.names:
                along = space.interpolation(points)
                columns = np.broadcast_to(along.columns, (len(cells), along.columns.shape[1]))
                self._along[name] = as_matrix(Interpolation(along.weights, columns), space.size)

    def __call__(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        shown = u.copy()
        shown[self._rows] = self._law.values(self._variables(u, x))[0]
        return shown

    def derivatives(self, u: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Of each reading in its own u, and of all in x."""
        variables, gains = self._variables(u, x), np.ones(len(u))
        gains[self._rows] = self._law.slope(STATE.name, variables)[0]
        parts = {}
        for name, along in self._along.items():
            slopes = np.broadcast_to(self._law.slope(name, variables)[0], len(self._rows))
            entries = slopes, (self._rows, np.arange(len(slopes)))
            parts[name] = sparse.csr_array(entries, (len(u), len(slopes))) @ along
        return gains, self._whole.joined(len(u), [parts])

    def _variables(self, u: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
        samples = {name: along @ x[self._whole.slices[name]] for name, along in self._along.items()}
        samples |= {STATE.name: u[self._rows], TIME.name: self._times}
        return {name: values[None] for name, values in samples.items()}
