"""What electrode readings reveal of their instrument, by contradicting each other.

Whatever the body, its readings are `selection @ R` for a symmetric R. What no R explains, such as
a reading that differs from its reciprocal, is the instrument's error, and needs no PDE to be seen.
It is split into errors that rows share, such as the gain of one drive, and independent noise.
Their variances maximise the restricted likelihood, by MacKay's fixed-point iteration.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from inlm_fem.pde.electrodes.noise import MOST_PAIRS, Noise, rms
from inlm_fem.pde.electrodes.rows import ElectrodeRows, sum_of_terms

_FEWEST_CONTRADICTIONS = 20
_SWEEPS = 4
# How many rows' worth of weight keeps the variance of a group of rows near that of all.
_SHRINKAGE = 8.0
# No reading counts as more exact than this share of the typical one.
_PRECISION = 1e-5

Kind = tuple[np.ndarray, np.ndarray]
"""A kind of shared error: each row's group, and how much of its group's error the row gets."""


class Instrument:
    """`voltages` are any readings of the rows: best those of the reference."""

    def __init__(self, rows: ElectrodeRows, voltages: np.ndarray) -> None:
        self._rows, self._voltages = rows, voltages

    @property
    def is_checkable(self) -> bool:
        """Whether enough rows follow from others."""
        if self._rows.pair_count > MOST_PAIRS:
            return False
        return len(self._rows) - self._range.shape[1] >= _FEWEST_CONTRADICTIONS

    def gains(self) -> np.ndarray:
        """The factor by which its drive and its channel make each reading too large."""
        _, (drives, channels, *_) = self._estimator(self._kinds).fit(self._voltages)
        return 1 + drives[self._rows.drives] + channels[self._rows.channels]

    def noise(self, values: np.ndarray, mismatch: np.ndarray | None) -> Noise:
        """Of readings, or of their change from a reference of which the model misses `mismatch`."""
        # The mismatch grows with the resistivity of the water, which drifts.
        drift = [] if mismatch is None else [(np.zeros(len(values), dtype=int), mismatch)]
        return self._estimator(self._kinds + drift).fit(values)[0]

    @cached_property
    def _kinds(self) -> list[Kind]:
        """The gains of drives and of channels, offsets, and leaks of the common voltage."""
        rows = self._rows
        level = rows.selection @ (self._range @ (self._voltages @ rows.selection @ self._range))
        # An amplifier passes a share of the voltage common to its inputs, which each drive sets.
        leaks = np.bincount(rows.channels, self._voltages - level) / np.bincount(rows.channels)
        return [
            (rows.drives, level),
            (rows.channels, level),
            (rows.channels, np.ones(len(rows))),
            (rows.drives, leaks[rows.channels]),
        ]

    @cached_property
    def _range(self) -> np.ndarray:
        """`selection` maps these columns to an orthonormal basis of what bodies can give."""
        squares, axes = self._spectrum
        return axes[:, squares > 0] / np.sqrt(squares[squares > 0])

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        squares, axes = np.linalg.eigh((self._rows.selection.T @ self._rows.selection).toarray())
        return squares * (squares > 1e-12 * squares[-1]), axes

    def _estimator(self, kinds: list[Kind]) -> "_Estimator":
        squares, axes = self._spectrum
        return _Estimator(self._rows, kinds, self._voltages, axes[:, squares == 0])


class _Estimator:
    def __init__(
        self, rows: ElectrodeRows, kinds: list[Kind], voltages: np.ndarray, unseen: np.ndarray
    ) -> None:
        """The columns of `unseen` span the changes of R that no row reads."""
        self._unseen = unseen @ unseen.T
        self._rows, self._floor = rows, _PRECISION * rms(voltages)
        counts = [groups.max() + 1 for groups, _ in kinds]
        self._starts = np.cumsum([0, *counts[:-1]])
        self._kind = np.repeat(np.arange(len(kinds)), counts)
        self._scales = np.array([rms(shape) or 1.0 for _, shape in kinds])
        groups, shapes = (np.column_stack(parts) for parts in zip(*kinds, strict=True))
        self._shared = sum_of_terms(self._starts + groups, shapes / self._scales)
        self._columns = np.hstack([rows.terms[0], rows.pair_count + self._starts + groups])
        self._factors = np.hstack([rows.terms[1], shapes / self._scales])
        sizes = np.abs(voltages)
        classes = np.searchsorted(np.quantile(sizes, [0.25, 0.5, 0.7, 0.85]), sizes)
        self._groupings = [classes, rows.touching.astype(int), rows.drives, rows.channels]

    def fit(self, values: np.ndarray) -> tuple[Noise, list[np.ndarray]]:
        """The noise, and the most probable errors of each kind."""
        guess = max(rms(values) / 30, self._floor) ** 2
        noise = Noise(np.full(len(values), guess), self._shared, np.full(len(self._kind), guess))
        for _ in range(_SWEEPS):
            noise, sizes = self._sweep(noise, values)
        return noise, np.split(sizes / self._scales[self._kind], self._starts[1:])

    def _sweep(self, noise: Noise, values: np.ndarray) -> tuple[Noise, np.ndarray]:
        columns, factors, pairs = self._columns, self._factors, self._rows.pair_count
        matrix, evidence = noise.normal_equations(self._rows, values)
        # Holding the unseen changes at 0 alters no prediction, and makes the matrix regular.
        matrix[:pairs, :pairs] += matrix.diagonal()[:pairs].mean() * self._unseen
        covariance = _inverse(matrix)
        estimate = covariance @ evidence
        residual = values - (factors * estimate[columns]).sum(axis=1)
        local = covariance[columns[:, :, None], columns[:, None, :]]
        fitted = np.einsum("ri,rij,rj->r", factors, local, factors) / noise.variances
        variances = self._row_variances(residual, np.clip(1 - fitted, 0, 1))

        sizes, doubts = estimate[pairs:], covariance.diagonal()[pairs:]
        seen = np.bincount(self._kind, np.clip(1 - doubts / noise.size_variances, 0, 1))
        # One imagined error as large as the noise settles the kinds that the data do not show.
        size_variances = (np.bincount(self._kind, sizes**2) + np.median(variances)) / (seen + 1)
        return Noise(variances, self._shared, size_variances[self._kind]), sizes

    def _row_variances(self, residual: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        """Each is a product of one factor for each grouping of the rows."""
        squares = residual**2 + freedom * self._floor**2
        variances = np.full(len(squares), (squares.sum() + self._floor**2) / (freedom.sum() + 1))
        # Twice, since the first factors are led astray by what the later ones explain.
        for groups in 2 * self._groupings:
            seen, expected = np.bincount(groups, squares / variances), np.bincount(groups, freedom)
            variances *= ((seen + _SHRINKAGE) / (expected + _SHRINKAGE))[groups]
        return variances


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix: in a third of the usual time, unless rounding made it indefinite."""
    factor, failed = dpotrf(matrix.T)
    if failed:
        return np.linalg.inv(matrix)
    upper = dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse
