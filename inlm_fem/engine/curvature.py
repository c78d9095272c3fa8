"""Second derivatives for a fit, learnt from the change of the Jacobian between iterates.

Gauss-Newton steps crawl in two places. Where the residual stays large, the misfit's Hessian has a
term that A*A lacks: it is estimated by the secant update of Dennis, Gay and Welsch. In a curved
valley, straight steps must be short: they are bent by the curvature along the last step.
Neither costs an evaluation.
"""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.direct import Direct
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.memory import Memory

_MOST_UNKNOWNS, _MOST_ENTRIES = 200, 2_000_000  # the state holds a Jacobian
# A step that gains less than this share of the misfit hints at a large residual.
_SLOW = 0.2
_MOST_BEND = 0.5  # of the step's length


@dataclass
class CurvatureState:
    """The last iterate with its whitened residual and Jacobian, and the Hessian's missing term."""

    x: Array | None = None
    residual: Array | None = None
    jacobian: Array | None = None
    term: Array | None = None


class Curvature:
    def __init__(self, memory: Memory) -> None:
        self.state = memory.keep("curvature", CurvatureState())

    def improve(self, direct: Direct, x: Array, residual: Array, jacobian: Array) -> Linearised:
        state = self.state
        if x.size > _MOST_UNKNOWNS or jacobian.size > _MOST_ENTRIES:
            return direct
        old_x, old_residual, old_jacobian = state.x, state.residual, state.jacobian
        state.x, state.residual, state.jacobian = x, residual, jacobian
        if old_x is None or old_residual is None or old_jacobian is None:
            return direct
        step, change = x - old_x, jacobian - old_jacobian
        linear = old_residual - old_jacobian @ step
        error, quadratic = linear - residual, change @ step / 2
        if not np.linalg.norm(error - quadratic) < 2 * np.linalg.norm(error):
            return direct  # the change is noise, or not smooth
        term = np.zeros((x.size, x.size)) if state.term is None else state.term
        misfit, before = residual @ residual, old_residual @ old_residual
        missed = error @ (residual + linear)  # the linearised misfit less the true one
        helps = abs(missed + step @ term @ step) <= abs(missed)
        gradient_change = old_residual @ old_jacobian - residual @ jacobian
        state.term = _updated(term, step, -residual @ change, gradient_change)
        is_used = helps and before - misfit < _SLOW * before
        return Curved(direct, jacobian, step, change, state.term if is_used else None)


def _updated(term: Array, step: Array, image: Array, gradient_change: Array) -> Array:
    """The least change after which term @ step = image. A term that was too large shrinks first."""
    with np.errstate(all="ignore"):
        term = term * np.fmin(1.0, abs(step @ image / (step @ term @ step)))
        if gradient_change @ step > 0:
            error, dual = image - term @ step, gradient_change / (gradient_change @ step)
            half = np.outer(error - (error @ step) * dual / 2, dual)
            term = term + half + half.T
    return term if np.isfinite(term).all() else np.zeros_like(term)


class Curved(Linearised):
    """`change` is that of the Jacobian over `last_step`; `term` is added to A*A."""

    looks_back = True

    def __init__(
        self, direct: Direct, jacobian: Array, last_step: Array, change: Array, term: Array | None
    ) -> None:
        self.metric, self.mobility = direct.metric, direct.mobility
        self.residual_norm = direct.residual_norm
        self.eigenvalues, self.gradient = direct.eigenvalues, direct.gradient
        self._axes = axes = direct.axes()
        self._jacobian, self._last_step, self._change = jacobian, last_step, change
        if term is not None:
            values, turn = np.linalg.eigh(np.diag(self.eigenvalues) + axes.T @ term @ axes)
            if values[0] > 1e-14 * values[-1]:
                self.eigenvalues, self.gradient = values, self.gradient @ turn
                self._axes = axes @ turn

    def step(self, damping: float) -> Array:
        coefficients, last = self.coefficients(damping), self._last_step
        step, dual = self._axes @ coefficients, self.metric.apply(last)
        with np.errstate(all="ignore"):
            along = (step @ dual) / (last @ dual)
            # F''[step, step] / 2, but for the part that does not involve the last step.
            second = self._change @ (along * step - along**2 / 2 * last)
            bend = (second @ self._jacobian) @ self._axes / (self.eigenvalues + damping)
            is_small = np.linalg.norm(bend) <= _MOST_BEND * np.linalg.norm(coefficients)
        return step - self._axes @ bend if is_small else step
