"""The finite element model: readings of -div(a grad u) + c u = g as a function of a, c or g."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.engine.errors import EvaluationError, InputError
from inlm_fem.pde.assembly import Term, diffusion_term, reaction_term
from inlm_fem.pde.elements import Elements
from inlm_fem.pde.equation import CellValues, Equation, Field, NodeValues
from inlm_fem.pde.fields import is_zero
from inlm_fem.pde.jacobian import Jacobian
from inlm_fem.pde.linear import TIGHT, Solver
from inlm_fem.pde.mesh import Mesh
from inlm_fem.pde.pattern import Pattern
from inlm_fem.pde.space import ParameterSpace
from inlm_fem.pde.systems import System, discretise, group_by_matrix

_WHAT_TO_ADD = "Add a boundary with a `value` or a `transfer`"


@dataclass(frozen=True)
class _Point:
    """What the Jacobian keeps of an evaluation: the coefficient's samples, solvers and states."""

    samples: np.ndarray
    solvers: list[Solver]
    states: np.ndarray


class FiniteElementModel:
    """F(x): the readings of all experiments, one after the other; `sizes` says how many each has.

    With K(x) u = b(x) and readings P u, the derivative is P inverse(K) B for
    B = d(b - K u)/dx at fixed u. K is symmetric, so its solver also serves the transpose.
    """

    def __init__(
        self,
        mesh: Mesh,
        equation: Equation,
        space: ParameterSpace,
        order: int = 1,
        linear_solver: str = "auto",
        derivative_tolerance: float = TIGHT,
    ) -> None:
        self.mesh, self.equation, self.space, self.solves = mesh, equation, space, 0
        self._tolerance = derivative_tolerance
        self._elements = elements = Elements(mesh, order)
        drives = [discretise(each, elements, self._source_load) for each in equation.experiments]
        self._systems = group_by_matrix(elements, drives)
        self._factories = [elements.solver_factory(linear_solver, s.free) for s in self._systems]
        self._probes = [elements.probe(experiment.points) for experiment in equation.experiments]
        self.sizes = [probe.shape[0] for probe in self._probes]
        self._known_entries = self._assemble_known()
        self._loose = self._find_loose_parts()
        self._fixed_solvers: list[tuple[Solver, np.ndarray]] = []

    @property
    def needs_reaction(self) -> bool:
        """Whether only the unknown reaction keeps the matrix regular, so it cannot start at 0."""
        return bool(self._loose)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        point = self._evaluate(x)
        value = np.concatenate([p @ u for p, u in zip(self._probes, point.states, strict=True)])
        return value, self._jacobian(point)

    def states(self, x: np.ndarray) -> np.ndarray:
        """u at the mesh's points, as (experiments, points)."""
        return (self._elements.probe(None) @ self._evaluate(x).states.T).T

    def _evaluate(self, x: np.ndarray) -> _Point:
        field = NodeValues(x) if self.space.kind == "nodes" else self.space.on_mesh(x)
        samples = self.equation.coefficient(self._unknown_term.quadrature.sample(field))
        states = np.empty((len(self.sizes), self._elements.size))
        prepared = self._prepare(samples)
        for system, (solver, loads) in zip(self._systems, prepared, strict=True):
            block = system.given.copy()
            block[system.free] = solver.solve(loads)
            states[system.members] = block.T
        self.solves += len(states)
        if not np.isfinite(states).all():
            raise EvaluationError("The state is not finite.")
        return _Point(samples, [solver for solver, _ in prepared], states)

    def _prepare(self, samples: np.ndarray) -> list[tuple[Solver, np.ndarray]]:
        """For each system, its solver and right-hand sides."""
        if self.equation.unknown == "source":
            self._fixed_solvers = self._fixed_solvers or self._factorise(self._known_entries)
            load = self._unknown_term.load(samples)[:, None]
            pairs = zip(self._systems, self._fixed_solvers, strict=True)
            return [(solver, loads + load[system.free]) for system, (solver, loads) in pairs]
        if self.equation.unknown == "diffusion" and not samples.min() > 0:
            raise EvaluationError(
                "The diffusion must be positive. Give it a positive `initial`, and `log = true` "
                "or a positive `lower` bound."
            )
        for cells, description in self._loose:
            if not samples[cells].max() > 0:
                raise EvaluationError(
                    f"{description}, and the reaction is not positive there. "
                    f"{_WHAT_TO_ADD}, or give the reaction a positive `initial`."
                )
        return self._factorise(self._unknown_term.matrix(samples).data + self._known_entries)

    def _factorise(self, entries: np.ndarray) -> list[tuple[Solver, np.ndarray]]:
        reduced = (system.reduce(entries) for system in self._systems)
        pairs = zip(self._factories, reduced, strict=True)
        return [(factory(matrix), loads) for factory, (matrix, loads) in pairs]

    def _jacobian(self, point: _Point) -> Jacobian:
        # Built at first use: a rejected trial point never needs them.
        forcings = cache(lambda: self._forcings(point))
        cuts = np.cumsum(self.sizes)[:-1]

        def forward(changes: np.ndarray) -> np.ndarray:
            responses = self._solve_each(point, [forcing @ changes for forcing in forcings()])
            return np.vstack([p @ du for p, du in zip(self._probes, responses, strict=True)])

        def transpose(weights: np.ndarray) -> np.ndarray:
            loads = [p.T @ w for p, w in zip(self._probes, np.split(weights, cuts), strict=True)]
            pairs = zip(forcings(), self._solve_each(point, loads), strict=True)
            return np.asarray(sum(forcing.T @ adjoint for forcing, adjoint in pairs))

        return Jacobian((sum(self.sizes), self.space.size), forward, transpose)

    def _forcings(self, point: _Point) -> list[sparse.csr_array]:
        """B of each experiment."""
        slope = point.samples if self.equation.log else 1.0
        term = self._unknown_term
        if self.equation.unknown == "source":
            # The basis functions sum to 1, so the source's load is the reaction matrix times ones.
            ones = np.ones(self._elements.size)
            return [term.sensitivity(slope, ones, *self._parameters)] * len(point.states)
        return [term.sensitivity(slope, -state, *self._parameters) for state in point.states]

    def _solve_each(self, point: _Point, loads: list[np.ndarray]) -> list[np.ndarray]:
        """Overwrite each experiment's loads (basis functions, k) with the response to them."""
        for system, solver in zip(self._systems, point.solvers, strict=True):
            block = np.hstack([loads[member][system.free] for member in system.members])
            parts = np.hsplit(solver.solve(block, self._tolerance), len(system.members))
            for member, part in zip(system.members, parts, strict=True):
                loads[member].fill(0)
                loads[member][system.free] = part
            self.solves += block.shape[1]
        return loads

    @cached_property
    def _reaction_term(self) -> Term:
        return reaction_term(self._elements)

    @cached_property
    def _unknown_term(self) -> Term:
        if self.equation.unknown == "diffusion":
            return diffusion_term(self._elements, varying=self.space.kind == "nodes")
        return self._reaction_term

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, Pattern]:
        """How a cell's parameters change its samples, and which parameters these are."""
        elements, reference = self._elements, self._unknown_term.quadrature.reference
        if self.space.kind == "nodes":
            linear = elements if elements.order == 1 else Elements(self.mesh, 1)
            changes, columns = linear.values(reference), linear.dofs
            if linear is elements:
                return changes, elements.pattern
        else:
            changes = np.ones((1, len(reference)))
            columns = self.space.on_mesh(np.arange(self.space.size)).values[:, None]
        return changes, Pattern(elements.dofs, columns, (elements.size, self.space.size))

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
            term = diffusion_term(self._elements, not isinstance(diffusion, CellValues | float))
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
        pattern = self._elements.pattern
        _, parts = connected_components(pattern.matrix(np.ones(pattern.size)), connection="strong")
        loose = []
        for system in self._systems:
            for part in system.loose_parts(parts):
                cells = parts[self._elements.dofs[:, 0]] == part
                if not (cells & (self._known_reaction > 0).any(axis=1)).any():
                    loose.append((cells, self._refuse_unless_reaction(system, parts, part)))
        return loose

    def _refuse_unless_reaction(self, system: System, parts: np.ndarray, part: int) -> str:
        description = system.describe_part(parts, part)
        if self.equation.unknown != "reaction":
            raise InputError(
                f"{description}, so the equation has no single solution. "
                f"{_WHAT_TO_ADD}, or a positive `reaction`."
            )
        return description
