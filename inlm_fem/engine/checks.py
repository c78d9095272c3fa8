"""Checks of a model's derivative and of its transpose."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inlm_fem.engine.arrays import Array, finite_vector
from inlm_fem.engine.jacobian import Cost, Jacobian
from inlm_fem.engine.problem import Model, call_model
from inlm_fem.support.errors import EvaluationError, InputError

_STEPS = 0.1 * 0.25 ** np.arange(9)
# Remainders below this share of F(x) are the model's rounding, and show no order.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class TaylorTest:
    order: float
    passed: bool
    steps: Array
    remainders: Array

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True)
class AdjointTest:
    error: float
    passed: bool

    def __bool__(self) -> bool:
        return self.passed


def taylor_test(
    model: Model, x: ArrayLike, direction: ArrayLike | None = None, *, seed: int = 0
) -> TaylorTest:
    """The order in h of |F(x + h d) - F(x) - h F'(x) d|: 2 if F' is right, 1 if it is wrong.

    The order is infinite where the remainder is rounding alone, as for a linear model.
    """
    x = finite_vector(x, "x")
    if direction is None:
        scale = np.where(x != 0, np.abs(x), np.abs(x).mean() or 1.0)
        direction = scale * np.random.default_rng(seed).uniform(-0.5, 1, x.size)
    direction = finite_vector(direction, "direction")
    if direction.size != x.size or not direction.any():
        raise InputError(f"direction must have {x.size} entries, not all zero")
    value, jacobian = _linearised(model, x)
    slope = jacobian.apply(direction)
    remainders = np.full(_STEPS.size, np.nan)
    for i, step in enumerate(_STEPS):
        try:
            moved, _ = call_model(model, x + step * direction, Cost())
        except EvaluationError:
            continue
        remainders[i] = np.linalg.norm(moved - value - step * slope)
    order = _order(remainders, _ROUNDING * float(np.linalg.norm(value) + np.linalg.norm(slope)))
    return TaylorTest(order, order > 1.8, _STEPS.copy(), remainders)


def _linearised(model: Model, x: Array) -> tuple[Array, Jacobian]:
    value, jacobian = call_model(model, x, Cost())
    if jacobian is None:
        raise InputError("to have it checked, the model must return the pair (value, jacobian)")
    return value, jacobian


def _order(remainders: Array, rounding: float) -> float:
    if np.isfinite(remainders).sum() < 3:
        return np.nan
    # The shortest steps decide: at long ones, curvature hides a small error in the derivative.
    telling = np.flatnonzero(remainders > rounding)[-4:]
    if telling.size < 2:
        return np.inf
    slopes = np.diff(np.log(remainders[telling])) / np.diff(np.log(_STEPS[telling]))
    return float(np.median(slopes))


def adjoint_test(model: Model, x: ArrayLike, *, seed: int = 0) -> AdjointTest:
    """The relative gap between u . (J v) and (J^T u) . v, the worst of three random pairs."""
    x = finite_vector(x, "x")
    value, jacobian = _linearised(model, x)
    random = np.random.default_rng(seed)
    sides = np.empty((3, 2))
    for row in sides:
        v, u = random.standard_normal(x.size), random.standard_normal(value.size)
        row[:] = u @ jacobian.apply(v), jacobian.transpose(u) @ v
    error = float(np.abs(sides[:, 0] - sides[:, 1]).max() / (np.abs(sides).max() or 1.0))
    return AdjointTest(error, error < 1e-6)
