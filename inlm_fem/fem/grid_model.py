"""The finite-difference variant: the five-point stencil, with the reaction or source unknown."""

import numpy as np
from scipy import sparse

from inlm_fem.fem.equation import Dirichlet, Equation, Experiment
from inlm_fem.fem.fields import at_points
from inlm_fem.fem.grid import GridSpace, assembled_stencil
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.solvers.linear import TIGHT
from inlm_fem.fem.solvers.spectral import GridSolver, Modes
from inlm_fem.meshes.locate import OutsideMesh
from inlm_fem.support.errors import EvaluationError, InputError

_USE_A_BOX = "For anything else replace `grid` by `box` and `cells`, which give finite elements."
# The unknown coefficient, the scaled reaction (n, n), and each experiment's state.
_Solution = tuple[np.ndarray, np.ndarray, list[np.ndarray]]


class GridModel:
    """F(x): the readings of all experiments, one after the other.

    The state is zero one step outside the grid, unless a Dirichlet condition gives a value there.
    """

    def __init__(
        self, space: GridSpace, equation: Equation, derivative_tolerance: float = TIGHT
    ) -> None:
        diffusion = equation.diffusion
        if equation.unknown == "diffusion" or not isinstance(diffusion, int | float):
            raise InputError(f"On a grid the diffusion must be a known number. {_USE_A_BOX}")
        if not diffusion > 0:
            raise InputError(f"The diffusion must be positive, and is {diffusion:g}.")
        self.space, self.equation, self.solves = space, equation, 0
        self._tolerance = derivative_tolerance
        self._last: tuple[np.ndarray, _Solution] | None = None
        self._modes = Modes(space.n, assembled_stencil(), mirrored=False)
        # Each equation is divided by diffusion / width^2, which leaves the bare stencil.
        self._weight = 1 / (diffusion * space.size)
        self._reaction = space.interpolate(equation.reaction)
        self._loads = [self._load(experiment) for experiment in equation.experiments]
        self._probes = [
            None if experiment.points is None else self._probe(experiment.points)
            for experiment in equation.experiments
        ]
        self.sizes = [space.size if probe is None else probe.shape[0] for probe in self._probes]

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        coefficient, reaction, states = self._solve(x)
        solver = GridSolver(self._modes, reaction, self._tolerance)
        slope = self._weight * (coefficient if self.equation.log else np.ones(1))
        is_reaction = self.equation.unknown == "reaction"
        # A change dx adds forcing * dx to the right-hand side.
        forcings = [-slope * state if is_reaction else slope for state in states]

        def forward(changes: np.ndarray) -> np.ndarray:
            self.solves += changes.shape[1] * len(forcings)
            columns = [self._read([solver.solve(f * dx) for f in forcings]) for dx in changes.T]
            return _join(columns).reshape(len(columns), -1).T

        def transpose(weights: np.ndarray) -> np.ndarray:
            self.solves += weights.shape[1] * len(forcings)
            gradients = np.zeros((weights.shape[1], self.space.size))
            for gradient, column in zip(gradients, weights.T, strict=True):
                for forcing, load in zip(forcings, self._spread(column), strict=True):
                    gradient += forcing * solver.solve(load)
            return gradients.T

        value = self._read(states).copy()
        return value, Jacobian((len(value), self.space.size), forward, transpose)

    def states(self, x: np.ndarray) -> np.ndarray:
        """u at the points of the grid, as (experiments, points)."""
        return np.array(self._solve(x)[2])

    def _solve(self, x: np.ndarray) -> _Solution:
        """The last solution is kept, since the choice of a prior and reports ask for it again."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            x = np.array(x, dtype=float)
            self._last = x, self._solve_anew(x)
        return self._last[1]

    def _solve_anew(self, x: np.ndarray) -> _Solution:
        coefficient = self.equation.coefficient(x)
        if self.equation.unknown == "reaction":
            reaction, loads = coefficient, self._loads
        else:
            reaction = self._reaction
            loads = [load + self._weight * coefficient for load in self._loads]
        reaction = self._weight * reaction.reshape(self.space.n, self.space.n)
        solver = GridSolver(self._modes, reaction, TIGHT)
        self.solves += len(loads)
        states = [solver.solve(load) for load in loads]
        if not all(np.isfinite(state).all() for state in states):
            raise EvaluationError("The state is not finite.")
        return coefficient, reaction, states

    def _read(self, states: list[np.ndarray]) -> np.ndarray:
        return _join([u if p is None else p @ u for p, u in zip(self._probes, states, strict=True)])

    def _spread(self, weights: np.ndarray) -> list[np.ndarray]:
        """The transpose of `_read`."""
        loads, start = [], 0
        for probe, size in zip(self._probes, self.sizes, strict=True):
            part, start = weights[start : start + size], start + size
            loads.append(part if probe is None else part @ probe)
        return loads

    def _load(self, experiment: Experiment) -> np.ndarray:
        source = self.space.interpolate(experiment.source)
        for point in experiment.point_sources:
            shares = self._probe(np.array([point.position])).toarray()[0]
            source += point.strength * self.space.size * shares
        return self._weight * source + self._outside_values(experiment)

    def _outside_values(self, experiment: Experiment) -> np.ndarray:
        """For each point, the sum of the given values at its neighbours outside the grid."""
        n = self.space.n
        padded = np.zeros((n + 2, n + 2))
        for condition in experiment.conditions:
            if not isinstance(condition, Dirichlet):
                raise InputError(f"On a grid a boundary can only take a `value`. {_USE_A_BOX}")
            ends = np.stack(np.divmod(condition.facets, n)[::-1], axis=-1)
            outwards = (ends == n - 1).all(axis=1).astype(int) - (ends == 0).all(axis=1)
            outside = (ends + outwards[:, None]).reshape(-1, 2)
            if callable(condition.value):
                values = at_points(condition.value, (outside + 0.5) / n)
            else:
                values = self.space.interpolate(condition.value)[condition.facets.ravel()]
            padded[outside[:, 1] + 1, outside[:, 0] + 1] = values
        padded[1:-1, 1:-1] = 0
        return (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]).ravel()

    def _probe(self, points: np.ndarray) -> sparse.csr_array:
        """Bilinear interpolation, held constant over the half step out to the unit square."""
        n = self.space.n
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
