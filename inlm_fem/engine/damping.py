"""Automatic damping: it falls from the operator's norm as fast as the linearisation holds."""

from typing import Any

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.linearised import Linearised
from inlm_fem.engine.metrics import DiagonalMetric
from inlm_fem.engine.problem import Point

# The first damping over |A|^2, and the most that it falls by in one step.
BRISK = (0.01, 10.0)
# Inertia that the user has fixed would overshoot after brisk steps.
GENTLE = (1.0, 2.0)
_POOR_AGREEMENT, _GOOD_AGREEMENT = 0.25, 0.7


class AutomaticDamping:
    """A geometric fall, held up where the step would leave a trust region."""

    def __init__(self, memory: dict[str, Any], *, gentle: bool) -> None:
        self._memory = memory
        self._first, self._fall = GENTLE if gentle else BRISK

    def propose(self, linearised: Linearised) -> float:
        scale = linearised.operator_norm_squared
        damping = max(self._memory.get("least_damping", self._first * scale), EPSILON**2 * scale)
        radius = self._memory.get("radius", np.inf)
        # Newton's method on 1 / |s|, which is nearly linear in the damping.
        for _ in range(30):
            squares = linearised.coefficients(damping) ** 2
            length = np.sqrt(squares.sum())
            if length <= 1.05 * radius:
                break
            slope = (squares / (linearised.eigenvalues + damping)).sum()
            damping += length**2 / slope * (length / radius - 1)
        return float(damping)

    def learn(self, damping: float, length: float, agreement: float) -> None:
        """`agreement` is the misfit's actual fall over its predicted fall; negative if it rose."""
        memory = self._memory
        if agreement < _POOR_AGREEMENT:
            memory["radius"] = length * (0.5 if agreement > -1 else 0.25)
        elif agreement > _GOOD_AGREEMENT and "radius" in memory:
            memory["radius"] = max(memory["radius"], 2 * length)
        if agreement > 0:
            memory["least_damping"] = damping / self._fall

    def trusts(self, length: float) -> bool:
        return length <= self._memory.get("radius", np.inf)

    def relative_metric(self, point: Point, jacobian: Array) -> DiagonalMetric:
        """Measures each parameter against its own recent size, so that a fit is free of units.

        Scaling by the Jacobian's columns instead lets a parameter of little effect run away.
        """
        columns = np.linalg.norm(jacobian, axis=0)
        # The change that would explain the whole residual: the only scale of a parameter at zero.
        reach = point.residual_norm / np.where(columns > 0, columns, np.inf)
        sizes = np.maximum(np.abs(point.x), 0.7 * self._memory.get("sizes", 0.0))
        # A parameter next to zero must grow, or rounding would hide it from the step.
        visible = np.maximum(sizes, np.minimum(1e-10 * reach, 1e6 * sizes))
        sizes = self._memory["sizes"] = np.where(sizes > 0, visible, reach)
        self._memory.setdefault("radius", 1.0)
        return DiagonalMetric(np.clip(np.where(sizes > 0, sizes, 1.0), 1e-100, 1e100) ** -2)
