"""The numeric half of the sparse Cholesky factorisation, as batched dense products.

A front [[A, B], [B^T, C]] hands C - B^T inverse(A) B to its parent, and keeps inverse(A) and
-inverse(A) B. Solving then needs products only, and runs at BLAS speed for many columns.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from inlm_fem.engine.arrays import magnitude
from inlm_fem.fem.solvers.batches import Batch, Plan, Stage
from inlm_fem.fem.solvers.indefinite import Indefinite
from inlm_fem.meshes.geometry import blocks
from inlm_fem.support.cores import usable_cores

_WORK_ENTRIES = 1 << 21
# Each thread holds a subtree's open fronts, and needs the interpreter between its products.
_MOST_THREADS = 4

_OpenFronts = dict[int, np.ndarray]  # by stage
_T = TypeVar("_T")


class Cholesky:
    """The factors of the matrix with the plan's pattern and these entries, kept as `dtype`."""

    def __init__(self, plan: Plan, entries: np.ndarray, dtype: type) -> None:
        self._plan, self._dtype = plan, dtype
        # Of the order of 1, so that single precision has the range for any units.
        self._scale = magnitude(entries)
        if not 0 < self._scale < np.inf:
            raise Indefinite
        self._factors: list[list[np.ndarray]] = [[] for _ in plan.stages]
        trunk: _OpenFronts = {}
        # The roots' updates are added here, in order, so that no sum depends on the threads.
        for handed_up in self._on_subtrees(partial(self._factorise, entries)):
            for stage, batch, update in handed_up:
                _add_update(self._fronts(trunk, stage.parent), batch, update)
        self._factorise(entries, plan.trunk, trunk)

    def __call__(self, rhs: np.ndarray) -> np.ndarray:
        """The solution for right-hand sides (n, k), to the precision of the factors."""
        parts = blocks(rhs.shape[1], max(_WORK_ENTRIES // self._plan.slot_count, 8))
        solutions = [self._substitute(rhs[:, columns]) for columns in parts]
        return solutions[0] if len(solutions) == 1 else np.hstack(solutions)

    def _on_subtrees(self, work: Callable[[range], _T]) -> list[_T]:
        subtrees = self._plan.subtrees
        threads = min(usable_cores(), _MOST_THREADS, len(subtrees))
        if threads == 1 or _is_on_dask_worker():
            return [work(stages) for stages in subtrees]
        with ThreadPoolExecutor(threads) as executor:
            return list(executor.map(work, subtrees))

    def _fronts(self, waiting: _OpenFronts, number: int) -> np.ndarray:
        if number not in waiting:
            waiting[number] = np.zeros(self._plan.stages[number].size)
        return waiting[number]

    def _factorise(
        self, entries: np.ndarray, stages: range, waiting: _OpenFronts | None = None
    ) -> list[tuple[Stage, Batch, np.ndarray]]:
        """Returns the updates that belong to a stage beyond these."""
        waiting, handed_up = waiting or {}, []
        for number in stages:
            stage, fronts = self._plan.stages[number], self._fronts(waiting, number)
            del waiting[number]
            np.add.at(fronts, stage.targets, entries.take(stage.sources) / self._scale)
            fronts[stage.padded_pivots] = 1
            for batch in stage.batches:
                factor, update = _eliminate(fronts[batch.entries], batch)
                self._factors[number].append(factor.astype(self._dtype, copy=False))
                if update.size and stage.parent in stages:
                    _add_update(self._fronts(waiting, stage.parent), batch, update)
                elif update.size:
                    handed_up.append((stage, batch, update))
        return handed_up

    def _substitute(self, rhs: np.ndarray) -> np.ndarray:
        plan = self._plan
        size = magnitude(rhs) or 1.0
        work: np.ndarray = np.zeros((plan.slot_count, rhs.shape[1]), self._dtype)
        flat = _flat(work)
        flat[plan.slots] = _flat(rhs) / size
        self._on_subtrees(partial(self._forward, work))
        self._forward(work, plan.trunk)
        self._backward(work, plan.trunk)
        self._on_subtrees(partial(self._backward, work))
        return np.multiply(work.take(plan.slots, axis=0), size / self._scale, dtype=float)

    def _forward(self, work: np.ndarray, stages: range) -> None:
        flat, k = _flat(work), work.shape[1]
        for number in stages:
            stage = self._plan.stages[number]
            loads = stage.collect @ flat
            for batch, factor in zip(stage.batches, self._factors[number], strict=True):
                load = loads[batch.loads].reshape(batch.count, -1, k)
                own = work[batch.slots].reshape(batch.count, -1, k)
                np.matmul(factor.swapaxes(1, 2), load, out=own)

    def _backward(self, work: np.ndarray, stages: range) -> None:
        for number in reversed(stages):
            for batch, factor in zip(
                self._plan.stages[number].batches, self._factors[number], strict=True
            ):
                pivots = work[batch.slots].reshape(batch.count, batch.width, -1)[:, : batch.pivots]
                pivots += factor[..., batch.pivots :] @ work.take(batch.border, axis=0)


def _is_on_dask_worker() -> bool:
    """There, the other cores have tasks of their own."""
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def _flat(columns: np.ndarray) -> np.ndarray:
    """One column is much quicker to index as a flat array."""
    return columns[:, 0] if columns.shape[1] == 1 else columns


def _add_update(parents: np.ndarray, batch: Batch, update: np.ndarray) -> None:
    targets = batch.parent_rows.astype(np.intp) + batch.parent_columns.astype(np.intp)
    np.add.at(parents, targets.ravel(), update.ravel())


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
