"""The derivative in x of a matrix that all stages share. It is assembled once for all of them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.fem.terms import PieceTerm, Residual
from inlm_fem.meshes.geometry import blocks

_CACHED = 1 << 15  # numbers


def side_by_side(states: np.ndarray) -> np.ndarray:
    """From (stages, basis functions, members) to a column for each stage and member."""
    return states.swapaxes(0, 1).reshape(states.shape[1], -1)


class MatrixSlopes:
    """Of a residual that is A(x) u, in its free rows. Its operands stand side by side."""

    def __init__(
        self, residual: Residual, parameters: Parameters, at: At, is_free: np.ndarray
    ) -> None:
        self._residual, self._slices, self._at = residual, parameters.slices, at
        self._numbering, self._is_free = residual.numbering, is_free

    @cached_property
    def _slopes(self) -> list[tuple[PieceTerm, str, np.ndarray]]:
        return [
            (term, name, term.coefficient.slope(name, self._at))
            for term in self._residual.terms
            if isinstance(term, PieceTerm)
            for name in term.coefficient.unknowns
        ]

    def changes(self, dx: np.ndarray) -> dict[int, sparse.csr_array]:
        """How A changes, for each column of dx that changes it."""
        pattern, found = self._numbering.pattern, {}
        for term, name, slope in self._slopes:
            own = dx[self._slices[name]]
            for column in np.flatnonzero(own.any(axis=0)).tolist():
                if column not in found:
                    found[column] = pattern.matrix(np.zeros(pattern.size))
                samples = slope * term.coefficient.along[name](own[:, column])
                term.assembler.add_matrix(found[column].data, samples)
        for matrix in found.values():
            matrix.data *= self._is_free.repeat(np.diff(matrix.indptr))
        return found

    def pairings(self, adjoints: np.ndarray, operands: np.ndarray) -> np.ndarray | float:
        """For each column of the adjoints and each cell, their outer products with the operands."""
        if not self._slopes:
            return 0.0
        dofs, (stages, size, members, columns) = self._numbering.dofs, adjoints.shape
        lefts = adjoints.transpose(3, 1, 0, 2).reshape(columns, size, stages * members)
        lefts = np.ascontiguousarray(lefts * self._is_free[:, None])
        pairings = np.empty((columns, *dofs.shape, dofs.shape[1]))
        for block in blocks(len(dofs), _CACHED // (dofs.shape[1] * stages * members) + 1):
            right = operands.take(dofs[block], axis=0).swapaxes(1, 2)
            pairings[:, block] = lefts.take(dofs[block], axis=1) @ right
        return pairings.reshape(columns, len(dofs), -1)

    def subtract_gradient(self, pairings: np.ndarray, gradient: np.ndarray) -> None:
        """That of the sum of adjoint A(x) operand."""
        for term, name, slope in self._slopes:
            along, own = term.coefficient.along[name], pairings[:, term.assembler.points.cells]
            columns = np.broadcast_to(along.columns, (own.shape[1], along.columns.shape[1]))
            for weights, entries in zip(along.weights.T, columns.T, strict=True):
                for block, local in term.assembler.local_matrices(slope * weights[:, None]):
                    amounts = np.einsum("ce,kce->ck", local, own[:, block])
                    np.subtract.at(gradient[self._slices[name]], entries[block], amounts)
