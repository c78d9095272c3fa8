"""Where to start when the user does not say."""

import numpy as np

from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.unknowns import Block
from inlm_fem.support.errors import EvaluationError

_MOST_CORRECTIONS = 12
_CLOSE_ENOUGH = 0.05
_SMALLEST_FACTOR = 1e-3


def best_constant(problem: InverseProblem, block: Block) -> float:
    """The block's positive constant that fits best, roughly; 1 if the readings single out none.

    The state is close to linear in a constant source, and in the reciprocal of a constant
    diffusion or reaction. Corrections in that variable cross any gap of units in a step or two.
    """
    power = 1 if block.role == "source" else -1
    weights = 1.0 if problem.weights is None else problem.weights
    x, direction = problem.unknowns.x0.copy(), np.zeros(len(problem.unknowns.x0))
    own, constant = problem.unknowns.parameters.slices[block.name], 1.0
    for _ in range(_MOST_CORRECTIONS):
        x[own], direction[own] = (np.log(constant), 1.0) if block.log else (constant, constant)
        try:
            value, jacobian = problem.model(x)
        except EvaluationError:
            break
        slope = power * (jacobian @ direction)
        if np.linalg.norm(slope) <= 1e-9 * np.linalg.norm(value):
            break
        change = (weights * slope) @ (problem.data - value) / ((weights * slope) @ slope)
        constant *= max(1 + change, _SMALLEST_FACTOR) ** power
        if abs(change) < _CLOSE_ENOUGH:
            # Rounded, so that a resumed run finds the same start on any machine.
            return float(f"{constant:.2g}")
    return 1.0
