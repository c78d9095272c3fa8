"""The readings of a state, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from inlm_fem.fem.fields import STATE
from inlm_fem.fem.parameters import At, Coefficient, Derivatives
from inlm_fem.fem.terms import Residual


class Reader(Protocol):
    def __call__(self, at: At) -> np.ndarray: ...

    def derivatives(self, at: At) -> tuple[sparse.csr_array, list[Derivatives]]:
        """With respect to u, and to the unknowns at a fixed u."""


@dataclass(frozen=True, eq=False)
class PointReader:
    """`probe` @ u, or what the instrument makes of that."""

    probe: sparse.csr_array
    reads: Coefficient | None = None

    def __call__(self, at: At) -> np.ndarray:
        return self.reads.flat(at) if self.reads else self.probe @ at.u

    def derivatives(self, at: At) -> tuple[sparse.csr_array, list[Derivatives]]:
        if self.reads is None:
            return self.probe, []
        return self.reads.derivative(STATE.name, at), [self.reads.derivatives(at)]


@dataclass(frozen=True, eq=False)
class ResidualReader:
    """Some terms of the equation, for each test function. Weighted sums of them are inflows."""

    residual: Residual

    def __call__(self, at: At) -> np.ndarray:
        return self.residual(at)

    def derivatives(self, at: At) -> tuple[sparse.csr_array, list[Derivatives]]:
        return self.residual.tangent(at), self.residual.sensitivities(at)


@dataclass(frozen=True, eq=False)
class CombinedReader:
    """The sum of each matrix times its reader's values."""

    parts: Sequence[tuple[sparse.csr_array, Reader]]

    def __call__(self, at: At) -> np.ndarray:
        return np.sum([matrix @ read(at) for matrix, read in self.parts], axis=0)

    def derivatives(self, at: At) -> tuple[sparse.csr_array, list[Derivatives]]:
        of_state, of_unknowns = [], []
        for matrix, reader in self.parts:
            state, unknowns = reader.derivatives(at)
            of_state.append(matrix @ state)
            of_unknowns += [{name: matrix @ d for name, d in each.items()} for each in unknowns]
        return sum(of_state[1:], of_state[0]), of_unknowns
