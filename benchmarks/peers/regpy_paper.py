"""regpy's Levenberg-Marquardt method on the paper's problem, in Euclidean norms."""

import logging
from typing import Any

import numpy as np
from regpy.hilbert import L2
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.nonlinear.irgnm import LevenbergMarquardt
from regpy.vecsps import NumPyVectorSpace

from benchmarks.peers.superlu_paper import PaperOperator

_MOST_ITERATIONS = 100


class _Operator(Operator):
    def __init__(self, source: np.ndarray) -> None:
        super().__init__(NumPyVectorSpace(source.shape), NumPyVectorSpace(source.shape))
        self.paper = PaperOperator(source)

    def _eval(self, x: np.ndarray, differentiate: bool = False) -> np.ndarray:
        return self.paper.state(x)

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return self.paper.derivative(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.paper.adjoint(y)


def levenberg_marquardt(
    source: np.ndarray, data: np.ndarray, delta: float, **options: Any
) -> tuple[np.ndarray, int, int]:
    logging.disable(logging.WARNING)
    operator = _Operator(source)
    solver = LevenbergMarquardt(Setting(operator, L2, L2, data=data), init=0 * data, **options)
    for iteration, (x, y) in zip(range(1, _MOST_ITERATIONS), solver, strict=False):
        if np.linalg.norm(y - data) <= delta:
            return x, operator.paper.solves, iteration
    raise RuntimeError("regpy did not reach the noise level")
