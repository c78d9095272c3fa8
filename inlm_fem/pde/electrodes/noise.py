"""The errors of electrode readings, and combinations of readings with independent errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, sparse

from inlm_fem.pde.electrodes.rows import ElectrodeRows

# Combining and estimating work with dense matrices of this size: all pairs of 64 electrodes.
MOST_PAIRS = 2080


@dataclass(frozen=True, eq=False)
class Noise:
    """Each row's own error, and errors that rows share: `shared` times independent sizes."""

    variances: np.ndarray
    shared: sparse.csr_array
    size_variances: np.ndarray

    @classmethod
    def independent(cls, sigma: np.ndarray) -> Self:
        return cls(sigma**2, sparse.csr_array((len(sigma), 0)), np.empty(0))

    def widened(self, sigma: np.ndarray) -> Self:
        return replace(self, variances=self.variances + sigma**2)

    def with_shared(self, errors: sparse.csr_array, deviation: float) -> Self:
        return replace(
            self,
            shared=sparse.hstack([self.shared, errors], "csr"),
            size_variances=np.r_[self.size_variances, np.full(errors.shape[1], deviation**2)],
        )

    def normal_equations(
        self, rows: ElectrodeRows, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For R[pairs], of which nothing is assumed, followed by the sizes of the shared errors."""
        design = sparse.hstack([rows.selection, self.shared], "csr")
        weighted = sparse.diags_array(1 / self.variances) @ design
        matrix = (design.T @ weighted).toarray()
        sizes = np.arange(rows.pair_count, len(matrix))
        matrix[sizes, sizes] += 1 / self.size_variances
        return matrix, weighted.T @ values

    def combine(
        self, rows: ElectrodeRows, values: np.ndarray
    ) -> tuple[np.ndarray | sparse.csr_array, np.ndarray]:
        """M and d such that d = M @ R[pairs] + white noise says all that the values say of R.

        However many rows there are, L electrodes give at most L (L - 1) / 2 such combinations.
        """
        p = rows.pair_count
        if p > MOST_PAIRS:
            weights = self.variances**-0.5
            return sparse.diags_array(weights) @ rows.selection, weights * values
        matrix, evidence = self.normal_equations(rows, values)
        coupling = np.linalg.solve(matrix[p:, p:], matrix[p:, :p]).T
        weights, axes = linalg.eigh(matrix[:p, :p] - coupling @ matrix[p:, :p], driver="evd")
        kept = weights > 1e-12 * weights[-1]
        roots, axes = np.sqrt(weights[kept]), axes[:, kept]
        return (axes * roots).T, (evidence[:p] - coupling @ evidence[p:]) @ axes / roots


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
