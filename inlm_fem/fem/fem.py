"""The finite element model: readings of -div(a grad u) + c u = g as a function of a, c or g."""

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Term, diffusion_term, reaction_term
from inlm_fem.fem.equation import CellValues, Equation, Field
from inlm_fem.fem.fields import is_zero
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.parameter_map import ParameterMap
from inlm_fem.fem.solvers.linear import TIGHT, Solver
from inlm_fem.fem.space import ParameterSpace
from inlm_fem.fem.systems import discretise, group_by_matrix
from inlm_fem.support.errors import EvaluationError, InputError

_WHAT_TO_ADD = "Add a boundary with a `value` or a `transfer`"


@dataclass(frozen=True)
class _Point:
    """An evaluation: the coefficient's samples, each system's solver, each experiment's state."""

    x: np.ndarray
    samples: np.ndarray
    solvers: list[Solver]
    states: np.ndarray


@dataclass(frozen=True)
class _Coupling:
    """A sparse matrix with its transpose at hand; making it takes longer than a small product."""

    matrix: sparse.csr_array
    transpose: sparse.csc_array


class FiniteElementModel:
    """F(x): the readings of all experiments, one after the other; `sizes` says how many each has.

    With K(x) u = b(x) and readings P u, the derivative is P inverse(K) B for
    B = d(b - K u)/dx at fixed u. K is symmetric, so its solver also serves the transpose.
    """

    def __init__(
        self,
        equation: Equation,
        space: ParameterSpace,
        order: int = 1,
        linear_solver: str = "auto",
        derivative_tolerance: float = TIGHT,
    ) -> None:
        self.equation, self.space, self.solves = equation, space, 0
        self._tolerance = derivative_tolerance
        self._elements = elements = space.elements(order)
        drives = [discretise(each, elements, self._source_load) for each in equation.experiments]
        self._systems = group_by_matrix(elements, drives)
        self._factories = [
            elements.solver_factory(linear_solver, system.free, len(system.members))
            for system in self._systems
        ]
        self._probes = [elements.probe(experiment.points) for experiment in equation.experiments]
        self.sizes = [probe.shape[0] for probe in self._probes]
        self._known_entries = self._assemble_known()
        self._loose_parts = self._find_loose_parts()
        self._last: _Point | None = None

    @property
    def needs_reaction(self) -> bool:
        """Whether only the unknown reaction keeps the matrix regular, so it cannot start at 0."""
        return bool(self._loose_parts)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        point = self._point_at(x)
        value = np.concatenate([p @ u for p, u in zip(self._probes, point.states, strict=True)])
        return value, self._jacobian(point)

    def states(self, x: np.ndarray) -> np.ndarray:
        """u at the mesh's points, as (experiments, points)."""
        return (self._elements.probe(None) @ self._point_at(x).states.T).T

    def _point_at(self, x: np.ndarray) -> _Point:
        """The last point is kept, since reports ask for it again."""
        point = self._last
        if point is None or not np.array_equal(x, point.x):
            point = self._last = None  # Frees its factors before the next are made.
            point = self._last = self._evaluate(np.array(x, dtype=float))
        return point

    def _evaluate(self, x: np.ndarray) -> _Point:
        samples = self.equation.coefficient(self._unknown.sample(x))
        states = np.empty((len(self.sizes), self._elements.size))
        prepared = self._prepare(samples)
        for system, (solver, loads) in zip(self._systems, prepared, strict=True):
            block = system.given.copy()
            block[system.free] = solver.solve(loads)
            states[system.members] = block.T
        self.solves += len(states)
        if not np.isfinite(states).all():
            raise EvaluationError("The state is not finite.")
        return _Point(x, samples, [solver for solver, _ in prepared], states)

    def _prepare(self, samples: np.ndarray) -> list[tuple[Solver, np.ndarray]]:
        """For each system, its solver and right-hand sides."""
        if self.equation.unknown == "source":
            load = self._unknown.term.load(samples)[:, None]
            pairs = zip(self._systems, self._prepared_once, strict=True)
            return [(solver, loads + load[system.free]) for system, (solver, loads) in pairs]
        if self.equation.unknown == "diffusion" and not samples.min() > 0:
            raise EvaluationError(
                "The diffusion must be positive. Give it a positive `initial`, and `log = true` "
                "or a positive `lower` bound."
            )
        for cells, description in self._loose_parts:
            if not samples[cells].max() > 0:
                raise EvaluationError(
                    f"{description}, and the reaction is not positive there. "
                    f"{_WHAT_TO_ADD}, or give the reaction a positive `initial`."
                )
        return self._factorise(self._unknown.term.matrix(samples).data + self._known_entries)

    @cached_property
    def _prepared_once(self) -> list[tuple[Solver, np.ndarray]]:
        return self._factorise(self._known_entries)

    def _factorise(self, entries: np.ndarray) -> list[tuple[Solver, np.ndarray]]:
        reduced = (system.reduce(entries) for system in self._systems)
        pairs = zip(self._factories, reduced, strict=True)
        return [(factory(matrix), loads) for factory, (matrix, loads) in pairs]

    def _jacobian(self, point: _Point) -> Jacobian:
        starts = np.cumsum([0, *self.sizes])

        @cache  # At first use: a rejected trial point never needs them.
        def forcings() -> list[_Coupling]:
            return self._on_free(self._forcings(point))

        def forward(changes: np.ndarray) -> np.ndarray:
            responses = self._solve_each(point, [b.matrix @ changes for b in forcings()])
            pairs = zip(self._readers, responses, strict=True)
            return np.concatenate([reader.transpose @ response for reader, response in pairs])

        def transpose(weights: np.ndarray) -> np.ndarray:
            parts = zip(self._readers, pairwise(starts), strict=True)
            adjoints = self._solve_each(point, [p.matrix @ weights[i:j] for p, (i, j) in parts])
            pairs = zip(forcings(), adjoints, strict=True)
            return reduce(np.add, (forcing.transpose @ adjoint for forcing, adjoint in pairs))

        return Jacobian((starts[-1], self.space.size), forward, transpose)

    def _forcings(self, point: _Point) -> list[sparse.csr_array]:
        """B of each experiment."""
        slope = point.samples if self.equation.log else 1.0
        if self.equation.unknown == "source":
            # The basis functions sum to 1, so the source's load is the reaction matrix times ones.
            ones = np.ones(self._elements.size)
            return [self._unknown.sensitivity(slope, ones)] * len(point.states)
        return [self._unknown.sensitivity(slope, -state) for state in point.states]

    @cached_property
    def _readers(self) -> list[_Coupling]:
        return self._on_free([probe.T for probe in self._probes])

    def _on_free(self, matrices: list[sparse.csr_array]) -> list[_Coupling]:
        """Of each experiment's matrix, the rows of the basis functions that are free in it."""
        free = {member: system.free for system in self._systems for member in system.members}
        kept = (matrix[free[member]] for member, matrix in enumerate(matrices))
        return [_Coupling(matrix, matrix.T) for matrix in kept]

    def _solve_each(self, point: _Point, loads: list[np.ndarray]) -> list[np.ndarray]:
        """The response to each experiment's loads (free, k); one block solve for each system."""
        responses, k = list(loads), loads[0].shape[1]
        for system, solver in zip(self._systems, point.solvers, strict=True):
            block = np.concatenate([loads[member] for member in system.members], axis=1)
            block = solver.solve(block, self._tolerance)
            for index, member in enumerate(system.members):
                responses[member] = block[:, index * k : (index + 1) * k]
        self.solves += k * len(loads)
        return responses

    @cached_property
    def _reaction_term(self) -> Term:
        return reaction_term(self._elements)

    @cached_property
    def _unknown(self) -> ParameterMap:
        if self.equation.unknown == "diffusion":
            term = diffusion_term(self._elements, varying=self.space.kind == "nodes")
            return ParameterMap(term, self.space)
        return ParameterMap(self._reaction_term, self.space)

    def _source_load(self, source: Field) -> np.ndarray:
        if is_zero(source):
            return np.zeros(self._elements.size)
        return self._reaction_term.load(self._reaction_term.quadrature.sample(source))

    @cached_property
    def _known_reaction(self) -> np.ndarray:
        if self.equation.unknown == "reaction" or is_zero(self.equation.reaction):
            return np.zeros((1, 1))
        samples = self._reaction_term.quadrature.sample(self.equation.reaction)
        if not np.isfinite(samples).all():
            raise InputError("The reaction is not finite everywhere.")
        return samples

    def _assemble_known(self) -> np.ndarray:
        """The matrix entries that do not depend on the unknown."""
        entries, diffusion = np.zeros(self._elements.pattern.size), self.equation.diffusion
        if self.equation.unknown != "diffusion":
            term = diffusion_term(
                self._elements, not isinstance(diffusion, CellValues | float | int)
            )
            samples = term.quadrature.sample(diffusion)
            if not 0 < samples.min() <= samples.max() < np.inf:
                raise InputError(
                    "The diffusion must be positive and finite everywhere, and ranges from "
                    f"{samples.min():.6g} to {samples.max():.6g}."
                )
            entries += term.matrix(samples).data
        if self._known_reaction.any():
            entries += self._reaction_term.matrix(self._known_reaction).data
        return entries

    def _find_loose_parts(self) -> list[tuple[np.ndarray, str]]:
        """Cells and description of each part whose level only the unknown reaction can fix."""
        absorbs = self._known_reaction.max(axis=1) > 0
        loose = [part for system in self._systems for part in system.loose_parts(absorbs)]
        if loose and self.equation.unknown != "reaction":
            raise InputError(
                f"{loose[0][1]}, so the equation has no single solution. "
                f"{_WHAT_TO_ADD}, or a positive `reaction`."
            )
        return loose
