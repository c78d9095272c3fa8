"""The derivative in x of a matrix that all stages share. It is assembled once for all of them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.fem.terms import PieceTerm, Residual


class MatrixSlopes:
    """Of a residual that is A(x) u. Its operands are (stages, basis functions, members)."""

    def __init__(self, residual: Residual, parameters: Parameters, at: At) -> None:
        self._residual, self._slices, self._at = residual, parameters.slices, at
        self._numbering = residual.numbering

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
        return found

    def pairings(self, adjoints: np.ndarray, operands: np.ndarray) -> np.ndarray | float:
        """For each column of the adjoints and each cell, their outer products with the operands."""
        if not self._slopes:
            return 0.0
        dofs, size = self._numbering.dofs, self._numbering.size
        right = operands.swapaxes(0, 1).reshape(size, -1)[dofs].swapaxes(1, 2)
        lefts = adjoints.transpose(3, 1, 0, 2).reshape(adjoints.shape[-1], size, -1)
        return np.array([(left[dofs] @ right).reshape(len(dofs), -1) for left in lefts])

    def subtract_gradient(self, pairings: np.ndarray, gradient: np.ndarray) -> None:
        """That of the sum of adjoint A(x) operand."""
        for term, name, slope in self._slopes:
            along, own = term.coefficient.along[name], pairings[:, term.assembler.points.cells]
            columns = np.broadcast_to(along.columns, (own.shape[1], along.columns.shape[1]))
            for weights, entries in zip(along.weights.T, columns.T, strict=True):
                for block, local in term.assembler.local_matrices(slope * weights[:, None]):
                    amounts = np.einsum("ce,kce->ck", local, own[:, block])
                    np.subtract.at(gradient[self._slices[name]], entries[block], amounts)
