"""Where to start when the user does not say."""

import numpy as np

from inlm_fem.fem.equation import Equation
from inlm_fem.fem.readings import Readings
from inlm_fem.pde.inverse import ForwardModel
from inlm_fem.support.errors import EvaluationError

_MOST_CORRECTIONS = 12
_CLOSE_ENOUGH = 0.05
_SMALLEST_FACTOR = 1e-3


def best_constant(model: ForwardModel, equation: Equation, readings: Readings, size: int) -> float:
    """The positive constant that fits the readings best, roughly; 1 if they single out none.

    The state is close to linear in a constant source, and in the reciprocal of a constant
    diffusion or reaction. Corrections in that variable cross any gap of units in a step or two.
    """
    power = 1 if equation.unknown == "source" else -1
    weights = 1.0 if readings.weights is None else readings.weights
    constant = 1.0
    for _ in range(_MOST_CORRECTIONS):
        try:
            value, jacobian = model(np.full(size, np.log(constant) if equation.log else constant))
        except EvaluationError:
            break
        slope = power * (jacobian @ np.full(size, 1.0 if equation.log else constant))
        if np.linalg.norm(slope) <= 1e-9 * np.linalg.norm(value):
            break
        change = (weights * slope) @ (readings.values - value) / ((weights * slope) @ slope)
        constant *= max(1 + change, _SMALLEST_FACTOR) ** power
        if abs(change) < _CLOSE_ENOUGH:
            # Rounded, so that a resumed run finds the same start on any machine.
            return float(f"{constant:.2g}")
    return 1.0
