"""Solvers on the square grid, whose Laplacians sine and cosine transforms make diagonal."""

from functools import cache
from math import sqrt

import numpy as np

from inlm_fem.engine.arrays import magnitude
from inlm_fem.fem.solvers.indefinite import Indefinite
from inlm_fem.support.errors import EvaluationError

_MAX_STEPS = 5000
# One lucky step must not be taken for the rate of convergence.
_BEST_GAIN = 0.03
# Single precision is twice as fast, and enough for tolerances down to this one.
_SINGLE_PRECISION = 1e-5
# On a large grid a smooth field is filtered in this many modes along each axis.
_LOW_MODES = 128


class Modes:
    """The eigenvectors of a five-point stencil (3, 3) on n x n points, zero or mirrored outside."""

    def __init__(self, n: int, stencil: np.ndarray, *, mirrored: bool) -> None:
        self.n, self._mirrored = n, mirrored
        period = n if mirrored else n + 1
        self.angles = np.pi / period * (np.arange(n) + (0 if mirrored else 1))
        line = 4 * np.sin(self.angles / 2) ** 2
        self.eigenvalues = stencil.sum() - stencil[0, 1] * line[:, None] - stencil[1, 0] * line
        # A matrix product beats the FFT on small grids, and where the length has a large factor.
        self._is_dense = n <= 300 or (n <= 1500 and _largest_factor(period) > 100)

    def filter(
        self, field: np.ndarray, gains: np.ndarray, tolerance: float = 0, floor: float = 0
    ) -> np.ndarray:
        """Multiply each mode of a field (n, n) by its gain; gains fall with the frequency.

        The result may be off by `tolerance` times its norm, or times `floor` if that is more.
        """
        if tolerance >= _SINGLE_PRECISION and self.n > 2 * _LOW_MODES:
            forth, back = _transform_matrices(self.n, _LOW_MODES, self._mirrored, field.dtype)
            spectrum = forth @ field @ back
            # By Parseval, so the other modes need not be computed to bound what they would add.
            rest = sqrt(max(1.00001 * _dot(field, field) - _dot(spectrum, spectrum), 0))
            spectrum *= gains[:_LOW_MODES, :_LOW_MODES]
            if rest * gains[0, _LOW_MODES] <= tolerance * max(_norm(spectrum), floor):
                return back @ spectrum @ forth
        return self._filter_all(field, gains)

    def _filter_all(self, field: np.ndarray, gains: np.ndarray) -> np.ndarray:
        if self._is_dense:
            forth, back = _transform_matrices(self.n, self.n, self._mirrored, field.dtype)
            spectrum = forth @ field @ back
            spectrum *= gains
            return back @ spectrum @ forth
        from scipy import fft

        to, fro, kind = (fft.dctn, fft.idctn, 2) if self._mirrored else (fft.dstn, fft.idstn, 1)
        spectrum = to(field, kind, workers=-1)
        spectrum *= gains
        return fro(spectrum, kind, overwrite_x=True, workers=-1)


@cache
def _transform_matrices(
    n: int, count: int, mirrored: bool, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` lowest modes of a line as rows, and the transpose."""
    index = np.arange(n)
    if mirrored:
        rows = np.cos(np.pi / n * np.outer(index[:count], index + 0.5))
    else:
        rows = np.sin(np.pi / (n + 1) * np.outer(index[:count] + 1, index + 1))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows.astype(dtype), np.ascontiguousarray(rows.T, dtype)


def _largest_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number


class GridSolver:
    """Solves (stencil + diag(reaction)) u = rhs by CG, with a fast Poisson preconditioner.

    The preconditioner is the exact inverse for a constant reaction. The operator differs from it
    by a diagonal, so the iteration never applies the stencil.
    """

    def __init__(self, modes: Modes, reaction: np.ndarray, tolerance: float) -> None:
        self._modes, self._tolerance = modes, tolerance
        self._dtype = np.float32 if tolerance >= _SINGLE_PRECISION else np.float64
        # The constant that is right for the lowest mode, which feels the reaction most.
        weights = np.sin(modes.angles) ** 2
        constant = weights @ reaction @ weights / weights.sum() ** 2
        lowest = modes.eigenvalues[0, 0] + constant
        if not 0 < lowest < np.inf:
            raise Indefinite
        # Scaled to the order of 1, so that single precision has the range for any units.
        self._scale = 1 / lowest
        self._gains = (lowest / (modes.eigenvalues + constant)).astype(self._dtype)
        self._excess = ((reaction - constant) / lowest).astype(self._dtype)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """The solution for a flat right-hand side, with a relative error near the tolerance."""
        size = magnitude(rhs)
        if size == 0:
            return np.zeros_like(rhs)
        residual = np.empty_like(self._gains)
        np.multiply(rhs, 1 / size, out=residual.ravel(), casting="same_kind")
        return np.multiply(self._iterate(residual).ravel(), size * self._scale, dtype=float)

    def _iterate(self, residual: np.ndarray) -> np.ndarray:
        solution = np.zeros(residual.shape, self._dtype)
        allowed = self._tolerance / 3
        direction = correction = self._modes.filter(residual, self._gains, allowed)
        image = residual + self._excess * correction
        energy, length = _dot(residual, correction), _norm(correction)
        for _ in range(_MAX_STEPS):
            curvature = _dot(direction, image)
            if not curvature > 0:
                raise Indefinite
            solution += energy / curvature * direction
            residual -= energy / curvature * image
            size = _norm(solution)
            correction = self._modes.filter(residual, self._gains, allowed, size)
            previous_length, length = length, _norm(correction)
            # Adding the last correction is free, and leaves an error of about the next one.
            gain = min(max(length / previous_length, _BEST_GAIN), 1)
            if length * gain <= self._tolerance * size:
                return solution + correction
            previous_energy, energy = energy, _dot(residual, correction)
            direction = correction + energy / previous_energy * direction
            image = residual + self._excess * correction + energy / previous_energy * image
        raise EvaluationError(f"The grid solver did not converge in {_MAX_STEPS} steps.")


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b))


def _norm(a: np.ndarray) -> float:
    return sqrt(_dot(a, a))
