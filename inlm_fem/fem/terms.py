"""The summands of a residual R(u, x; v), each with its derivatives in u and in x."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Assembler
from inlm_fem.fem.elements import Numbering
from inlm_fem.fem.fields import STATE
from inlm_fem.fem.parameters import At, Coefficient, Derivatives, Parameters
from inlm_fem.fem.pattern import Pattern


class Term(ABC):
    names: frozenset[str]  # of the variables in its coefficients
    has_tangent: bool  # whether it depends on u at all
    is_linear: bool  # affine in u
    is_symmetric: bool

    @abstractmethod
    def residual(self, at: At) -> np.ndarray:
        """For each test function."""

    @abstractmethod
    def add_tangent(self, entries: np.ndarray, at: At) -> None:
        """Add dR/du to the entries of a matrix in the elements' pattern."""

    @abstractmethod
    def sensitivities(self, at: At) -> Derivatives:
        """dR/dx."""

    def holds(self, at: At | None) -> np.ndarray:
        """The basis functions at which it resists a shift of u; with no `at`, where it may."""
        return np.zeros(0, dtype=int)


class PieceTerm(Term):
    """A coefficient times a piece of a form."""

    def __init__(
        self, assembler: Assembler, coefficient: Coefficient, parameters: Parameters
    ) -> None:
        self.assembler, self.coefficient, self._spaces = assembler, coefficient, parameters.spaces
        self.names, piece = coefficient.names, assembler.piece
        self.is_linear = STATE.name not in self.names
        self.has_tangent = bool(piece.trial) or not self.is_linear
        self.is_symmetric = piece.is_symmetric and self.is_linear
        self._patterns: dict[str, Pattern | None] = {}

    def residual(self, at: At) -> np.ndarray:
        if self.assembler.piece.trial and not at.u.any():
            return np.zeros(len(at.u))
        return self._vector(self.coefficient.values(at), at.u)

    def add_tangent(self, entries: np.ndarray, at: At) -> None:
        if self.assembler.piece.trial:
            samples = self.coefficient.values(at)
            if samples.size == 1 and self.names:
                entries += samples.item() * self._unit_matrix.data
            else:
                self.assembler.add_matrix(entries, samples)
        if not self.is_linear:
            slope = self.coefficient.slope(STATE.name, at)
            self.assembler.add_derivative(entries, slope, at.u, self.coefficient.along[STATE.name])

    def sensitivities(self, at: At) -> Derivatives:
        return {name: self._sensitivity(name, at) for name in self.coefficient.unknowns}

    def holds(self, at: At | None) -> np.ndarray:
        piece, dofs = self.assembler.piece, self.assembler.dofs
        if not (0 in piece.trial if piece.trial else not self.is_linear):
            return super().holds(at)
        if not self.is_linear or (at is None and self.names):
            return dofs[:, 0]
        samples = self.coefficient.values(at or At(np.zeros(0), np.zeros(0)))
        return dofs[np.broadcast_to(samples.max(axis=0) > 0, len(dofs)), 0]

    @cached_property
    def _unit_matrix(self) -> sparse.csr_array:
        """For a coefficient that is one number, nothing needs to be assembled twice."""
        return self.assembler.matrix()

    @cached_property
    def _unit_load(self) -> np.ndarray:
        return self.assembler.vector(np.ones((1, 1)), np.zeros(0))

    def _vector(self, samples: np.ndarray, u: np.ndarray) -> np.ndarray:
        if samples.size > 1 or not self.names:
            return self.assembler.vector(samples, u)
        return samples.item() * (
            self._unit_matrix @ u if self.assembler.piece.trial else self._unit_load
        )

    def _sensitivity(self, name: str, at: At) -> sparse.csr_array:
        slope, along = self.coefficient.slope(name, at), self.coefficient.along[name]
        if self._spaces[name].kind == "constant":
            return _column(self._vector(slope, at.u))
        elements, size = self.assembler.elements, self._spaces[name].size
        if name not in self._patterns:
            is_own = size == elements.size and np.array_equal(along.columns, elements.dofs)
            shape = elements.size, size
            self._patterns[name] = (
                None if is_own else Pattern(self.assembler.dofs, along.columns, shape)
            )
        pattern = self._patterns[name] or elements.pattern
        entries = np.zeros(pattern.size)
        self.assembler.add_derivative(entries, slope, at.u, along, self._patterns[name])
        return pattern.matrix(entries)


def _column(vector: np.ndarray) -> sparse.csr_array:
    """Several times quicker than SciPy's conversion, which counts over thousands of steps."""
    is_kept = vector != 0
    starts = np.append(0, is_kept.cumsum())
    return sparse.csr_array((vector[is_kept], np.zeros(starts[-1], int), starts), (len(vector), 1))


class PointTerm(Term):
    """-strength v(position); `probe` evaluates v there."""

    has_tangent, is_linear, is_symmetric = False, True, True

    def __init__(self, probe: sparse.csr_array, strength: Coefficient) -> None:
        self._loads, self._strength, self.names = -probe.T.tocsr(), strength, strength.names

    def residual(self, at: At) -> np.ndarray:
        return self._loads @ self._strength.flat(at)

    def add_tangent(self, entries: np.ndarray, at: At) -> None:
        """There is none."""

    def sensitivities(self, at: At) -> Derivatives:
        return {name: self._loads @ part for name, part in self._strength.derivatives(at).items()}


class Residual:
    """A sum of terms. Those that never change are summed once, and their tables let go."""

    def __init__(self, numbering: Numbering, terms: Sequence[Term]) -> None:
        known = [term for term in terms if term.is_linear and not term.names]
        self.numbering, self.terms = numbering, [term for term in terms if term not in known]
        self.is_linear = all(term.is_linear for term in terms)
        self.is_symmetric = all(term.is_symmetric for term in terms)
        origin = At(np.zeros(0), np.zeros(numbering.size))
        self.known_load = sum((term.residual(origin) for term in known), origin.u)
        self.known_matrix: sparse.csr_array | None = None
        self.is_held = np.zeros(numbering.size, dtype=bool)
        if any(term.has_tangent for term in known):
            self.known_matrix = numbering.pattern.matrix(np.zeros(numbering.pattern.size))
            for term in known:
                term.add_tangent(self.known_matrix.data, origin)
                self.is_held[term.holds(origin)] = True

    def __call__(self, at: At) -> np.ndarray:
        total = sum((term.residual(at) for term in self.terms), self.known_load)
        if self.known_matrix is None or not at.u.any():
            return total
        return total + self.known_matrix @ at.u

    def tangent(self, at: At) -> sparse.csr_array:
        pattern = self.numbering.pattern
        entries = (
            np.zeros(pattern.size) if self.known_matrix is None else self.known_matrix.data.copy()
        )
        for term in self.terms:
            term.add_tangent(entries, at)
        return pattern.matrix(entries)

    def sensitivities(self, at: At) -> list[Derivatives]:
        return [term.sensitivities(at) for term in self.terms]
