"""The equation of a stage, storage(U) shift (U - base) + terms(U) = 0, and its linearisation."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import sparse

from inlm_fem.fem.drives import Drive
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.floating import Motions
from inlm_fem.fem.newton import newton
from inlm_fem.fem.parameters import At, Coefficient, Derivatives
from inlm_fem.fem.solvers.linear import TIGHT, LinearSolver
from inlm_fem.fem.systems import System
from inlm_fem.fem.terms import PieceTerm, Residual
from inlm_fem.fem.transient.matrix_slopes import MatrixSlopes
from inlm_fem.fem.transient.space import Schedule
from inlm_fem.support.errors import EvaluationError

# The numbers that a course may keep as states, and again as factors.
BUDGET = 1 << 24


class StoringSystem(System):
    """Experiments that share their matrices, and have storage."""

    def __init__(
        self,
        elements: Elements,
        drives: Sequence[Drive],
        members: list[int],
        method: str,
        schedule: Schedule,
    ) -> None:
        super().__init__(elements, drives, members, method)
        self.elements, self.schedule, first = elements, schedule, drives[members[0]]
        self.storage, self.guess = Residual(elements, first.storage), first.guess
        self.held = np.flatnonzero(first.fixed.is_fixed)
        self._terms = [term for term in (*first.terms, *first.storage) if term.has_tangent]
        self.is_linear = all(term.is_linear for term in self._terms)
        self._is_symmetric = all(term.is_symmetric for term in self._terms)
        # On a line the factors have no fill, and a solve takes less than Cholesky's overhead.
        self.is_for_cholesky = self._is_symmetric and elements.mesh.dimension > 1
        self.is_invariant = schedule.are_invariant(self._terms)
        names = [term.names for load in self.loads for term in load.terms]
        self.is_driven_steadily = not any(map(schedule.vary, names + [f.names for f in self.fixed]))
        self.factor_size = 12 * elements.pattern.size + 5000  # roughly

    @cached_property
    def only_decays(self) -> bool:
        """Whether all modes have real rates that are not negative, whatever the unknowns."""
        if not (self.is_invariant and self._is_symmetric):
            return False
        size = self.schedule.momentary.size
        probes = [-30.0, 30.0, *np.random.default_rng(0).uniform(-30, 30, (8, size))]
        for term in self._terms:
            assert isinstance(term, PieceTerm)
            for x in probes if 0 in term.assembler.piece.trial else ():
                with suppress(EvaluationError):  # A law that guards its range never passes there.
                    if term.coefficient.values(At(np.full(size, x), np.zeros(0))).min() < 0:
                        return False
        return True

    @cached_property
    def held_entries(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Positions in the pattern: of the fixed rows, and of the free rows' fixed columns."""
        pattern = self.elements.pattern
        positions = pattern.matrix(np.arange(pattern.size))
        return positions[self.held].data, positions[self.free][:, self.held]

    def _free_motions(self, at: At | None, known_only: bool = False) -> Motions | None:
        """The storage holds the level of u."""
        return None


class StageMatrix:
    """A stage changes by solve(carry @ change of its base + forcing), fixed values included."""

    def __init__(
        self, system: StoringSystem, stiffness: sparse.csr_array, carry: sparse.csr_array
    ) -> None:
        self._free, self._held, (rows, beside) = system.free, system.held, system.held_entries
        tangent = system.elements.pattern.matrix(stiffness.data + carry.data)
        self._solver = system.factorise(tangent)
        entries = tangent.data[beside.data], beside.indices, beside.indptr
        self._coupling = sparse.csr_array(entries, beside.shape)
        self.carry = carry
        carry.data[rows] = 0

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        """Overwrites rhs."""
        if not len(self._held):
            return self._solver.solve(rhs, tolerance)
        loads, given = rhs.take(self._free, axis=0), rhs.take(self._held, axis=0)
        if given.any():
            loads -= self._coupling @ given
        rhs[self._free] = self._solver.solve(loads, tolerance)
        return rhs

    def solve_transposed(self, rhs: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint of the forcing, and that of the base. Overwrites rhs."""
        coupling, carry = self._transposes
        rhs[self._free] = free = self._solver.solve_transposed(rhs[self._free], tolerance)
        rhs[self._held] -= coupling @ free
        return rhs, carry @ rhs

    @cached_property
    def _transposes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self._coupling.T, self.carry.T


@dataclass(frozen=True, eq=False)
class Forcing:
    """What x changes in a stage at the time t: each member's residual, and its given values."""

    t: float
    residuals: Sequence[list[Derivatives]]
    given: Sequence[list[Derivatives]]

    def push(self, system: StoringSystem, dx: np.ndarray) -> np.ndarray:
        """As (basis functions, members, columns)."""
        change = np.zeros((system.elements.size, len(system.members), dx.shape[1]))
        for member, parts in enumerate(self.residuals):
            system.schedule.push(parts, self.t, dx, change[:, member])
        change *= -1
        change[system.held] = 0
        for member, parts in enumerate(self.given):
            system.schedule.push(parts, self.t, dx, change[:, member])
        return change

    def pull(self, system: StoringSystem, adjoints: np.ndarray, gradient: np.ndarray) -> None:
        """Add the transpose of `push`."""
        for member, parts in enumerate(self.given):
            system.schedule.pull(parts, self.t, adjoints[:, member], gradient)
        adjoints = -adjoints
        adjoints[system.held] = 0
        for member, parts in enumerate(self.residuals):
            system.schedule.pull(parts, self.t, adjoints[:, member], gradient)


# With no matrix, all of the state is given.
Linearised = tuple[StageMatrix | None, Forcing]


class Stages:
    """At some x. States are (basis functions, members)."""

    def __init__(self, system: StoringSystem, x: np.ndarray) -> None:
        self.system, self._x = system, x
        # Where matrices are the same in all stages, their derivatives are not among a stage's.
        self.slopes: list[MatrixSlopes] = []
        self._forcing = lru_cache(1)(partial(_forcing, system, x))
        self._forcing_slopes = lru_cache(1)(partial(_forcing_slopes, system, x))

    def solve(self, t: float, shift: float, base: np.ndarray, guess: np.ndarray) -> np.ndarray:
        system, x = self.system, self.system.schedule.at(t, self._x)
        forcing, before = self._forcing(self._moment(t))[:, 0], base[:, 0]
        if system.is_linear:
            return self._linear(self._matrix(At(x, before, t), shift, 0 * before), t, base)

        def residual(u: np.ndarray) -> np.ndarray:
            stored = system.storage(At(x, shift * (u - before), t, u))
            return system.operator(At(x, u, t)) + stored - forcing

        def linearise(u: np.ndarray) -> tuple[sparse.csr_array, LinearSolver]:
            tangent = system.operator.tangent(At(x, u, t))
            tangent.data += shift * system.storage.tangent(At(x, u - before, t, u)).data
            return tangent, system.factorise(tangent)

        return newton(residual, linearise, guess[:, 0], system.free, forcing)[0][:, None]

    def linearised(self, t: float, shift: float, state: np.ndarray, rate: np.ndarray) -> Linearised:
        system, at = self.system, At(self.system.schedule.at(t, self._x), state[:, 0], t)
        forcing = self._forcing_slopes(self._moment(t))
        own = system.operator.sensitivities(at)
        own += system.storage.sensitivities(At(at.x, rate[:, 0], t, at.u))
        forcing = replace(forcing, t=t, residuals=[own + forcing.residuals[0]])
        return self._matrix(at, shift, rate[:, 0]), forcing

    def _moment(self, t: float) -> float:
        return 0.0 if self.system.is_driven_steadily else t

    def _linear(self, matrix: StageMatrix, t: float, base: np.ndarray) -> np.ndarray:
        return matrix.solve(matrix.carry @ base + self._forcing(self._moment(t)))

    def _matrix(self, at: At, shift: float, rate: np.ndarray) -> StageMatrix:
        system = self.system
        stiffness = system.operator.tangent(at)
        carry = system.storage.tangent(At(at.x, 0 * rate, at.t, at.u))
        if not system.storage.is_linear:
            stiffness.data += system.storage.tangent(At(at.x, rate, at.t, at.u)).data - carry.data
        carry.data *= shift
        return StageMatrix(system, stiffness, carry)


class InvariantStages(Stages):
    """For a linear equation whose matrices do not change: a stage is a product and a solve."""

    def __init__(self, system: StoringSystem, x: np.ndarray) -> None:
        super().__init__(system, x)
        at = At(system.schedule.at(0.0, x), np.zeros(system.elements.size))
        parts = system.operator, system.storage
        stiffness, mass = (part.tangent(at) for part in parts)
        is_free = ~system.fixed[0].is_fixed
        self.slopes = [MatrixSlopes(part, system.schedule.whole, at, is_free) for part in parts]
        self._shifted: Callable[[float], StageMatrix] = lru_cache(
            max(BUDGET // system.factor_size, 4)
        )(lambda shift: StageMatrix(system, stiffness, shift * mass))

    def solve(self, t: float, shift: float, base: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return self._linear(self._shifted(shift), t, base)

    def linearised(self, t: float, shift: float, state: np.ndarray, rate: np.ndarray) -> Linearised:
        return self._shifted(shift), self._forcing_slopes(self._moment(t))


@dataclass(frozen=True, eq=False)
class GivenStart:
    """Takes the place of the stages, where the initial state is a field."""

    initial: Coefficient
    x: np.ndarray  # momentary

    def solve(self, t: float, shift: float, base: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return self.initial.flat(At(self.x, np.zeros(0), t))[:, None]

    def linearised(self, t: float, shift: float, state: np.ndarray, rate: np.ndarray) -> Linearised:
        derivatives = self.initial.derivatives(At(self.x, np.zeros(0), t))
        return None, Forcing(t, [], [[derivatives]] * state.shape[1])


def _forcing(system: StoringSystem, x: np.ndarray, t: float) -> np.ndarray:
    """For each member: its fixed values, and elsewhere what its loads bring in."""
    at = At(system.schedule.at(t, x), np.zeros(system.elements.size), t)
    pairs = zip(system.fixed, system.loads, strict=True)
    return np.array([np.where(fixed.is_fixed, fixed(at), -load(at)) for fixed, load in pairs]).T


def _forcing_slopes(system: StoringSystem, x: np.ndarray, t: float) -> Forcing:
    at = At(system.schedule.at(t, x), np.zeros(system.elements.size), t)
    loads = [load.sensitivities(at) for load in system.loads]
    return Forcing(t, loads, [fixed.derivatives(at) for fixed in system.fixed])
