"""Newton's method with a line search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inlm_fem.fem.solvers.linear import LinearSolver
from inlm_fem.support.errors import EvaluationError

_MOST_STEPS = 100
_SHORTEST = 1e-12
# Of a step against the state. The step is still taken, which squares the error.
_CONVERGED = 1e-9
# An ill-conditioned matrix allows no smaller steps than about this.
_ROUNDING = 1e-6
_QUICK = 0.1


class _Trial(NamedTuple):
    u: np.ndarray
    mismatch: np.ndarray
    step: np.ndarray  # the next one, by the present tangent

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.step))


def newton(
    residual: Callable[[np.ndarray], np.ndarray],
    linearise: Callable[[np.ndarray], tuple[sparse.csr_array, LinearSolver]],
    u: np.ndarray,
    free: np.ndarray,
    given: np.ndarray,
) -> tuple[np.ndarray, sparse.csr_array, LinearSolver]:
    """The u whose residual is zero where it is `free`, and that is `given` elsewhere.

    Also returns the tangent there, with its solver. A step must shorten the one that the same
    tangent would give next: unlike the norm of the residual, that does not depend on its units.
    """

    def step_from(u: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
        step = given - u
        step[free] = 0
        step[free] = -solver.solve((mismatch + tangent @ step)[free])
        return step

    def attempt(u: np.ndarray) -> _Trial | None:
        try:
            mismatch = residual(u)
        except EvaluationError:
            return None
        return _Trial(u, mismatch, step_from(u, mismatch))

    mismatch = residual(u)
    for _ in range(_MOST_STEPS):
        tangent, solver = linearise(u)
        now = _Trial(u, mismatch, step_from(u, mismatch))
        scale, length = np.linalg.norm(u + now.step), 1.0
        if not np.isfinite(now.size):
            break
        if now.size <= _CONVERGED * scale:
            return u + now.step, tangent, solver
        while not (
            (trial := attempt(u + length * now.step)) and trial.size <= (1 - length / 4) * now.size
        ):
            if now.size <= _ROUNDING * scale:
                return u + now.step, tangent, solver
            if (length := length / 2) < _SHORTEST:
                raise EvaluationError("Newton's method found no solution of the equation.")
        # While the old tangent still converges quickly, it saves making a new one.
        while _CONVERGED * scale < trial.size < _QUICK * now.size:
            further = attempt(trial.u + trial.step)
            if not (further and further.size < trial.size):
                break
            now, trial = trial, further
        u, mismatch = trial.u, trial.mismatch
    raise EvaluationError("Newton's method did not converge.")
