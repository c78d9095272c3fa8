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
# The agreement below which a step is rejected, below which the trust region shrinks, and above
# which it grows.
_LENIENT, _STRICT = (0.0, 0.25, 0.7), (0.7, 0.78, 0.9)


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

    def accepts(self, damping: float, length: float, agreement: float, *, strictly: bool) -> bool:
        """Judge a step, and learn from it. `agreement` is actual over predicted gain."""
        memory = self._memory
        least, poor, good = _STRICT if strictly else _LENIENT
        if agreement < poor:
            memory["radius"] = length * (0.5 if agreement > -1 else 0.25)
        elif agreement > good and "radius" in memory:
            memory["radius"] = max(memory["radius"], 2 * length)
        if agreement > least:
            memory["least_damping"] = damping / self._fall
        return agreement > least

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
