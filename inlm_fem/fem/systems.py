"""The equations of the experiments that share a matrix, and their solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.drives import Drive
from inlm_fem.fem.elements import Elements, Numbering
from inlm_fem.fem.floating import WHAT_TO_ADD, FloatingSolver, Motions, free_motions
from inlm_fem.fem.newton import newton
from inlm_fem.fem.parameters import At
from inlm_fem.fem.solvers.indefinite import Indefinite
from inlm_fem.fem.solvers.linear import LinearSolver, LuSolver
from inlm_fem.fem.terms import Residual
from inlm_fem.support.errors import EvaluationError, InputError


@dataclass(frozen=True, eq=False)
class Solution:
    """Each member's state, and the tangent there with the solver of its free rows and columns."""

    states: list[np.ndarray]
    solver: LinearSolver
    tangent: sparse.csr_array | None  # kept only where fixed values depend on the unknowns


class System:
    """The drives numbered `members`, which differ only in their loads and fixed values."""

    def __init__(
        self, numbering: Numbering, drives: Sequence[Drive], members: list[int], method: str
    ) -> None:
        own = [drives[member] for member in members]
        self.members, self._numbering, self._name = members, numbering, own[0].name
        self.operator = Residual(numbering, [term for term in own[0].terms if term.has_tangent])
        self.loads = [Residual(numbering, [t for t in d.terms if not t.has_tangent]) for d in own]
        self.is_for_cholesky = self.operator.is_symmetric
        self.fixed, self._guess = [drive.fixed for drive in own], own[0].guess
        self.free = np.flatnonzero(~self.fixed[0].is_fixed)
        if not len(self.free):
            raise InputError(
                f"Boundary values fix every node of {numbering.mesh.name}, so nothing depends on "
                "the unknown. Refine the mesh, or set order = 2."
            )
        self.motions = self._free_motions(None)
        self.needs_reaction = not self.motions and bool(self._free_motions(None, known_only=True))
        self._solved = self.free
        if self.motions:
            self._check_floating(self.motions, own)
            self._solved = np.setdiff1d(self.free, self.motions.pins)
        self._factory = numbering.solver_factory(method, self._solved, len(members))
        self._unchanging: tuple[sparse.csr_array, LinearSolver] | None = None

    def solve(self, x: np.ndarray) -> Solution:
        origin = At(x, np.zeros(self._numbering.size))
        given = [fixed(origin) for fixed in self.fixed]
        if self.operator.is_linear:
            tangent, solver = self._linear_operator(origin)
            offset, states = self.operator(origin), np.column_stack(given)
            residuals = np.column_stack([offset + load(origin) for load in self.loads])
            if states.any():
                residuals += tangent @ states
            states[self.free] = -solver.solve(residuals[self.free])
        else:
            state, tangent, solver = self._solve_nonlinear(x, self.loads[0](origin), given[0])
            states = state[:, None]
        if not np.isfinite(states).all():
            raise EvaluationError("The state is not finite.")
        is_needed = any(fixed.names for fixed in self.fixed)
        return Solution(
            list(np.ascontiguousarray(states.T)), solver, tangent if is_needed else None
        )

    def factorise(self, tangent: sparse.csr_array) -> LinearSolver:
        """The solver of the free rows and columns of a matrix in the elements' pattern."""
        kept = self._solved_entries
        matrix = sparse.csr_array((tangent.data[kept.data], kept.indices, kept.indptr), kept.shape)
        if not self.is_for_cholesky:
            return LuSolver(matrix)
        if not isinstance(self._numbering, Elements):
            try:
                return self._factory(matrix)
            except Indefinite:  # A user's own form, such as that of a wave, may well be.
                return LuSolver(matrix)
        if not self.motions:
            return self._factory(matrix)
        modes, duals = self.motions.modes[self.free], self.motions.duals[self.free]
        return FloatingSolver(self._factory(matrix), np.isin(self.free, self._solved), modes, duals)

    @cached_property
    def _solved_entries(self) -> sparse.csr_array:
        """The matrix that is factorised, with positions in the pattern as its data."""
        pattern, solved = self._numbering.pattern, self._solved
        return pattern.matrix(np.arange(pattern.size, dtype=np.int32))[solved][:, solved]

    def _linear_operator(self, at: At) -> tuple[sparse.csr_array, LinearSolver]:
        if self._unchanging:
            return self._unchanging
        if self.needs_reaction and (motions := self._free_motions(at)):
            raise EvaluationError(
                f"{motions.describe(self._name)}, and no reaction or transfer is positive there. "
                f"{WHAT_TO_ADD}, or give the unknown a positive `initial`."
            )
        tangent = self.operator.tangent(at)
        factorised = tangent, self.factorise(tangent)
        if not self.operator.terms:
            self._unchanging = factorised
        return factorised

    def _solve_nonlinear(
        self, x: np.ndarray, load: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, sparse.csr_array, LinearSolver]:
        def linearise(u: np.ndarray) -> tuple[sparse.csr_array, LinearSolver]:
            tangent = self.operator.tangent(At(x, u))
            return tangent, self.factorise(tangent)

        # No earlier solution is a start, or a resumed run would differ from an unbroken one.
        held = given[self.fixed[0].is_fixed]
        rough = np.random.default_rng(0).uniform(1, 2, len(given))
        failures = []
        for guess in (self._guess, held.mean() if len(held) else 1.0, rough):
            start = np.broadcast_to(guess, len(given)).astype(float)
            try:
                return newton(
                    lambda u: self.operator(At(x, u)) + load, linearise, start, self.free, given
                )
            except EvaluationError as error:
                failures.append(error)
        raise failures[0]

    def _free_motions(self, at: At | None, known_only: bool = False) -> Motions | None:
        if not isinstance(self._numbering, Elements):
            return None  # What a user's own form leaves free is unknown to us.
        is_held = self.fixed[0].is_fixed | self.operator.is_held
        for term in () if known_only else self.operator.terms:
            is_held[term.holds(at)] = True
        return free_motions(self._numbering, is_held)

    def _check_floating(self, motions: Motions, drives: list[Drive]) -> None:
        if not self.operator.is_symmetric:
            raise InputError(
                f"{motions.describe(self._name)}, so the equation has no single solution. "
                f"{WHAT_TO_ADD}, or a positive `reaction`."
            )
        for drive, load in zip(drives, self.loads, strict=True):
            if not load.terms:
                motions.check_balance(load.known_load, drive.name)


def group_by_matrix(numbering: Numbering, drives: Sequence[Drive], method: str) -> list[System]:
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, drive in enumerate(drives):
        terms = [term for term in drive.terms if term.has_tangent]
        own = None if all(term.is_linear for term in terms) else index
        groups.setdefault((own, drive.fixed.is_fixed.tobytes(), *terms), []).append(index)
    return [System(numbering, drives, members, method) for members in groups.values()]
