"""Automatic damping: it falls from the operator's norm as fast as the linearisation holds."""

from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.metrics import DiagonalMetric
from inlm_fem.engine.problem import Point

FIRST_DAMPING = 0.03  # times |A|^2
FASTEST_FALL = 10.0
_POOR, _GOOD = 0.25, 0.7


def propose_damping(linearised: Linearised, memory: dict[str, Any]) -> float:
    """The least damping that the steps so far justify."""
    scale = linearised.operator_norm_squared
    damping = max(memory.get("least_damping", FIRST_DAMPING * scale), EPSILON**2 * scale)
    return _within_radius(linearised, damping, memory.get("radius", np.inf))


def _within_radius(linearised: Linearised, damping: float, radius: float) -> float:
    # Newton's method on 1 / |s|, which is nearly linear in the damping.
    for _ in range(30):
        squares = linearised.coefficients(damping) ** 2
        length = np.sqrt(squares.sum())
        if length <= 1.05 * radius:
            break
        slope = (squares / (linearised.eigenvalues + damping)).sum()
        damping += length**2 / slope * (length / radius - 1)
    return float(damping)


def learn_from_step(
    memory: dict[str, Any], damping: float, length: float, agreement: float
) -> None:
    """`agreement` is the misfit's actual fall over its predicted fall; negative if it rose."""
    if agreement < _POOR:
        memory["radius"] = length * (0.5 if agreement > -1 else 0.25)
    elif agreement > _GOOD and "radius" in memory:
        memory["radius"] = max(memory["radius"], 2 * length)
    if agreement > 0:
        memory["least_damping"] = damping / FASTEST_FALL


def room(memory: dict[str, Any], length: float) -> float:
    """How many steps of this length fit into the region where the linearisation is trusted."""
    return memory.get("radius", np.inf) / length if length else np.inf


def relative_metric(point: Point, jacobian: Array, memory: dict[str, Any]) -> DiagonalMetric:
    """Measures each parameter against its own recent size, so that a fit is free of units.

    Scaling by the Jacobian's columns instead lets a parameter of little effect run away.
    """
    columns = np.linalg.norm(jacobian, axis=0)
    # The change that would explain the whole residual: the only scale of a parameter at zero.
    reach = np.divide(point.residual_norm, columns, out=np.zeros_like(columns), where=columns > 0)
    sizes = np.maximum(np.abs(point.x), 0.7 * memory.get("sizes", 0.0))
    sizes = np.where(sizes > 0, np.maximum(sizes, np.minimum(1e-10 * reach, 1e6 * sizes)), reach)
    memory["sizes"] = sizes
    memory.setdefault("radius", 1.0)
    return DiagonalMetric(np.clip(np.where(sizes > 0, sizes, 1.0), 1e-100, 1e100) ** -2)
