"""The finite-difference variant of -div(diffusion grad u) + reaction u = source."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from inlm_fem.fem.equation import Experiment, Integral, PointSource, Tensor
from inlm_fem.fem.fields import STATE, Law, Variable, at_points
from inlm_fem.fem.grid import GridSpace, assembled_stencil
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.laws import Sampled
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.solvers.spectral import GridSolver, Modes
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.support.errors import EvaluationError, InputError

_USE_A_BOX = "For anything else replace `grid` by `box` and `cells`, which give finite elements."
# x, the scaled reaction (n, n), and each experiment's state.
_Solution = tuple[np.ndarray, np.ndarray, list[np.ndarray]]


class GridModel:
    """F(x): the readings of all experiments, one after the other.

    The state is zero one step outside the grid, unless it is fixed to another value there.
    """

    motion_count, needs_reaction = 0, False

    def __init__(
        self,
        grid: GridSpace,
        experiments: Sequence[Experiment],
        parameters: Parameters,
        derivative_tolerance: float = TIGHT,
    ) -> None:
        self._grid, self._slices, self.solves = grid, parameters.slices, 0
        self._names, self._tolerance = [each.name for each in experiments], derivative_tolerance
        self._last: _Solution | None = None
        self._modes = Modes(grid.n, assembled_stencil(), mirrored=False)
        coefficients = [_coefficients(experiment) for experiment in experiments]
        # Each equation is divided by diffusion / width^2, which leaves the bare stencil.
        self._weight = 1 / (_number(coefficients[0]["diffusion"], "the diffusion") * grid.size)
        self._reaction = self._sampled(coefficients[0], "reaction")
        self._sources = [self._sampled(each, "source") for each in coefficients]
        self._loads = [self._point_loads(each) + self._outside_values(each) for each in experiments]
        places = [experiment.sensors.points for experiment in experiments]
        self._probes = [None if points is None else self._probe(points) for points in places]
        self._sizes = [grid.size if points is None else len(points) for points in places]

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        x, reaction, states = self._solve(x)
        solver = GridSolver(self._modes, reaction, self._tolerance)
        forcings = [self._forcings(x, *pair) for pair in zip(self._sources, states, strict=True)]

        def forward(changes: np.ndarray) -> np.ndarray:
            self.solves += changes.shape[1] * len(forcings)
            columns = [
                self._read([solver.solve(load(f, dx)) for f in forcings]) for dx in changes.T
            ]
            return _join(columns).reshape(len(columns), -1).T

        def load(forcing: list[tuple[slice, np.ndarray]], dx: np.ndarray) -> np.ndarray:
            parts = [factors * dx[entries] for entries, factors in forcing]
            return sum(parts[1:], parts[0]) if parts else np.zeros(self._grid.size)

        def transpose(weights: np.ndarray) -> np.ndarray:
            self.solves += weights.shape[1] * len(forcings)
            gradients = np.zeros((weights.shape[1], len(x)))
            for gradient, column in zip(gradients, weights.T, strict=True):
                for forcing, adjoint in zip(
                    forcings, map(solver.solve, self._spread(column)), strict=True
                ):
                    for entries, factors in forcing:
                        is_constant = len(gradient[entries]) == 1
                        gradient[entries] += factors @ adjoint if is_constant else factors * adjoint
            return gradients.T

        value = self._read(states).copy()
        return value, Jacobian((len(value), len(x)), forward, transpose)

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {name: u.copy() for name, u in zip(self._names, self._solve(x)[2], strict=True)}

    def _sampled(self, coefficients: Mapping[str, Tensor], name: str) -> Sampled:
        field = coefficients[name]
        assert not isinstance(field, tuple)
        sampled = Sampled(field, self._grid.interpolate, name)
        if STATE.name in sampled.names:
            raise InputError(f"On a grid the {name} cannot depend on u. {_USE_A_BOX}")
        return sampled

    def _variables(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {name: x[entries] for name, entries in self._slices.items()}

    def _forcings(
        self, x: np.ndarray, source: Sampled, state: np.ndarray
    ) -> list[tuple[slice, np.ndarray]]:
        """A change of some entries of x adds itself, times these factors, to the load."""
        laws = (self._reaction, -state), (source, np.broadcast_to(1.0, len(state)))
        return [
            (entries, self._weight * law.slope(name, self._variables(x)).ravel() * factor)
            for law, factor in laws
            for name, entries in self._slices.items()
            if name in law.names
        ]

    def _solve(self, x: np.ndarray) -> _Solution:
        """The last solution is kept, since the choice of a prior and reports ask for it again."""
        if self._last is not None and np.array_equal(x, self._last[0]):
            return self._last
        x, n = np.array(x, dtype=float), self._grid.n
        variables = self._variables(x)
        reaction = np.broadcast_to(self._reaction.values(variables), n * n)
        reaction = self._weight * reaction.reshape(n, n)
        solver = GridSolver(self._modes, reaction, TIGHT)
        self.solves += len(self._loads)
        states = [
            solver.solve(load + self._weight * source.values(variables))
            for load, source in zip(self._loads, self._sources, strict=True)
        ]
        if not all(np.isfinite(state).all() for state in states):
            raise EvaluationError("The state is not finite.")
        self._last = x, reaction, states
        return self._last

    def _read(self, states: list[np.ndarray]) -> np.ndarray:
        return _join([u if p is None else p @ u for p, u in zip(self._probes, states, strict=True)])

    def _spread(self, weights: np.ndarray) -> list[np.ndarray]:
        """The transpose of `_read`."""
        loads, start = [], 0
        for probe, size in zip(self._probes, self._sizes, strict=True):
            part, start = weights[start : start + size], start + size
            loads.append(part if probe is None else part @ probe)
        return loads

    def _point_loads(self, experiment: Experiment) -> np.ndarray:
        load = np.zeros(self._grid.size)
        for term in experiment.terms:
            if isinstance(term, PointSource):
                shares = self._probe(np.array([term.position])).toarray()[0]
                load += _number(term.strength, "a point source") * self._grid.size * shares
        return self._weight * load

    def _outside_values(self, experiment: Experiment) -> np.ndarray:
        """For each point, the sum of the given values at its neighbours outside the grid."""
        n = self._grid.n
        padded = np.zeros((n + 2, n + 2))
        for condition in experiment.fixed:
            if isinstance(condition.value, Law | Variable):
                raise InputError(f"On a grid a boundary value must be known. {_USE_A_BOX}")
            ends = np.stack(np.divmod(condition.facets, n)[::-1], axis=-1)
            outwards = (ends == n - 1).all(axis=1).astype(int) - (ends == 0).all(axis=1)
            outside = (ends + outwards[:, None]).reshape(-1, 2)
            if callable(condition.value):
                values = at_points(condition.value, (outside + 0.5) / n)
            else:
                values = self._grid.interpolate(condition.value)[condition.facets.ravel()]
            padded[outside[:, 1] + 1, outside[:, 0] + 1] = values
        padded[1:-1, 1:-1] = 0
        return (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]).ravel()

    def _probe(self, points: np.ndarray) -> sparse.csr_array:
        """Bilinear interpolation, held constant over the half step out to the unit square."""
        n = self._grid.n
        distances = np.linalg.norm(points - np.clip(points, 0, 1), axis=1)
        outside = np.flatnonzero(~(distances <= 1e-9))
        if len(outside):
            first = int(outside[0])
            raise OutsideMesh(first, points[first], float(distances[first]), len(outside))
        position = np.clip(points * n - 0.5, 0, n - 1)
        corner = np.minimum(position.astype(int), n - 2)
        s, t = (position - corner).T
        weights = np.column_stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
        columns = (corner @ [1, n])[:, None] + [0, 1, n, n + 1]
        starts = np.arange(0, weights.size + 1, 4)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(points), n * n))


def _join(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _coefficients(experiment: Experiment) -> Mapping[str, Tensor]:
    body, *others = (term for term in experiment.terms if isinstance(term, Integral))
    if others:
        raise InputError(f"On a grid a boundary can only take a `value`. {_USE_A_BOX}")
    if "velocity" in body.coefficients:
        raise InputError(f"On a grid there is no velocity. {_USE_A_BOX}")
    if experiment.sensors.reads is not None or experiment.sensors.gauges:
        raise InputError(f"On a grid the readings are those of u itself. {_USE_A_BOX}")
    return body.coefficients


def _number(field: Tensor, name: str) -> float:
    if not isinstance(field, int | float):
        raise InputError(f"On a grid {name} must be a known number. {_USE_A_BOX}")
    return field
