"""Newton's method with a line search."""

from collections.abc import Callable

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

    mismatch = residual(u)
    for _ in range(_MOST_STEPS):
        tangent, solver = linearise(u)
        step = step_from(u, mismatch)
        size, scale = np.linalg.norm(step), np.linalg.norm(u + step)
        if not np.isfinite(size):
            break
        if size <= _CONVERGED * scale:
            return u + step, tangent, solver
        length = 1.0
        while True:
            trial = u + length * step
            try:
                mismatch = residual(trial)
                if np.linalg.norm(step_from(trial, mismatch)) <= (1 - length / 4) * size:
                    break
            except EvaluationError:
                pass
            if size <= _ROUNDING * scale:
                return u + step, tangent, solver
            if (length := length / 2) < _SHORTEST:
                raise EvaluationError("Newton's method found no solution of the equation.")
        u = trial
    raise EvaluationError("Newton's method did not converge.")
