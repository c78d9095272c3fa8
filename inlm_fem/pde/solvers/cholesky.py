"""The numeric half of the sparse Cholesky factorisation, as batched dense products.

A front [[A, B], [B^T, C]] hands C - B^T inverse(A) B to its parent, and keeps inverse(A) and
-inverse(A) B. Solving then needs products only, and runs at BLAS speed for many columns.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from inlm_fem.pde.meshes.geometry import blocks
from inlm_fem.pde.solvers.batches import Batch, Plan
from inlm_fem.pde.solvers.indefinite import Indefinite

_WORK_ENTRIES = 1 << 21


class Cholesky:
    """The factors of the matrix with the plan's pattern and these entries, kept as `dtype`."""

    def __init__(self, plan: Plan, entries: np.ndarray, dtype: type) -> None:
        self._plan, self._dtype = plan, dtype
        # Of the order of 1, so that single precision has the range for any units.
        self._scale = float(max(entries.max(), -entries.min()))
        if not 0 < self._scale < np.inf:
            raise Indefinite
        self._factors: list[list[np.ndarray]] = []
        waiting: dict[int, np.ndarray] = {}
        for number, stage in enumerate(plan.stages):
            fronts = waiting.pop(number) if number in waiting else np.zeros(stage.size)
            np.add.at(fronts, stage.targets, entries.take(stage.sources) / self._scale)
            fronts[stage.padded_pivots] = 1
            if stage.parent >= 0 and stage.parent not in waiting:
                waiting[stage.parent] = np.zeros(plan.stages[stage.parent].size)
            self._factors.append([])
            for batch in stage.batches:
                factor, update = _eliminate(fronts[batch.entries], batch)
                self._factors[-1].append(factor.astype(dtype, copy=False))
                if update.size:
                    targets = batch.parent_rows.astype(np.intp) + batch.parent_columns.astype(
                        np.intp
                    )
                    np.add.at(waiting[stage.parent], targets.ravel(), update.ravel())

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        """The solution for right-hand sides (n, k), to the precision of the factors."""
        parts = blocks(rhs.shape[1], max(_WORK_ENTRIES // self._plan.slot_count, 8))
        solutions = [self._substitute(rhs[:, columns]) for columns in parts]
        return solutions[0] if len(solutions) == 1 else np.hstack(solutions)

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        plan, k = self._plan, rhs.shape[1]
        size = max(rhs.max(), -rhs.min()) or 1.0
        work: np.ndarray = np.zeros((plan.slot_count, k), self._dtype)
        # One column is much quicker to index as a flat array.
        flat = work[:, 0] if k == 1 else work
        flat[plan.slots] = rhs.reshape(-1, *flat.shape[1:]) / size
        done = []
        for stage, factors in zip(plan.stages, self._factors, strict=True):
            loads = stage.collect @ flat
            for batch, factor in zip(stage.batches, factors, strict=True):
                own = work[batch.slots].reshape(batch.count, -1, k)
                load = loads[batch.loads].reshape(batch.count, -1, k)
                np.matmul(factor.swapaxes(1, 2), load, out=own)
                done.append((own[:, : batch.pivots], factor[..., batch.pivots :], batch.border))
        for pivots, coupling, border in reversed(done):
            pivots += coupling @ work.take(border, axis=0)
        return np.multiply(work.take(plan.slots, axis=0), size / self._scale, dtype=float)


def _eliminate(entries: np.ndarray, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """[inverse(A), -inverse(A) B] and the Schur complement, for each front."""
    fronts, p = entries.reshape(batch.count, batch.width, batch.width), batch.pivots
    # Going through the triangle's inverse keeps the complement accurate at high contrast.
    triangle = _inverse_triangle(fronts[:, :p, :p])
    reduced = triangle @ fronts[:, :p, p:]
    opposite = np.negative(reduced)
    update = reduced.swapaxes(1, 2) @ opposite
    update += fronts[:, p:, p:]
    factor, upper = np.empty((batch.count, p, batch.width)), triangle.swapaxes(1, 2).copy()
    np.matmul(upper, triangle, out=factor[..., :p])
    np.matmul(upper, opposite, out=factor[..., p:])
    return factor, update


def _inverse_triangle(matrices: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor of each matrix."""
    count, size, _ = matrices.shape
    if size <= 20 and count >= 3 * size:
        return _inverse_triangle_of_many(matrices)
    result = np.zeros(matrices.shape)
    # SciPy's LAPACK gets only blocks too small for threads, which would compete with NumPy's.
    if size < 48:
        for matrix, inverse in zip(matrices, result, strict=True):
            lower, failed = dpotrf(matrix, lower=True)
            if failed:
                raise Indefinite
            inverse[:] = dtrtri(lower, lower=True, overwrite_c=True)[0]
        return result
    a, b = slice(size // 2), slice(size // 2, None)
    result[:, a, a] = first = _inverse_triangle(matrices[:, a, a])
    reduced = first @ matrices[:, a, b]
    across = reduced.swapaxes(1, 2)
    result[:, b, b] = second = _inverse_triangle(matrices[:, b, b] - across @ reduced)
    result[:, b, a] = -second @ (across @ first)
    return result


def _inverse_triangle_of_many(matrices: np.ndarray) -> np.ndarray:
    """Row operations on [A, I] for all matrices at once: quicker than one LAPACK call for each."""
    count, size, _ = matrices.shape
    rows = np.zeros((size, 2 * size, count))
    rows[:, :size] = matrices.transpose(1, 2, 0)
    rows[range(size), range(size, 2 * size)] = 1
    for j in range(size):
        if not rows[j, j].min() > 0:
            raise Indefinite
        live = slice(j + 1, size + j + 1)
        rows[j, live] /= np.sqrt(rows[j, j])
        rows[j + 1 :, live] -= rows[j, j + 1 : size, None] * rows[j, live]
    return np.ascontiguousarray(rows[:, size:].transpose(2, 0, 1))
