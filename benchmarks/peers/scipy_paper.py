"""SciPy's trust-region method, with LSMR and a matrix-free Jacobian, on the paper's problem."""

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.sparse.linalg import LinearOperator

from benchmarks.peers.superlu_paper import PaperOperator


def trust_region(source: np.ndarray, data: np.ndarray, delta: float) -> tuple[np.ndarray, int, int]:
    paper = PaperOperator(source)

    def jacobian(x: np.ndarray) -> LinearOperator:
        paper.state(x)
        return LinearOperator((len(x),) * 2, paper.derivative, paper.adjoint, dtype=float)

    def stop_at_noise_level(intermediate_result: OptimizeResult) -> None:
        if 2 * intermediate_result.cost <= delta**2:
            raise StopIteration

    result = least_squares(
        lambda x: paper.state(x) - data,
        0 * data,
        jacobian,
        tr_solver="lsmr",
        tr_options={"atol": 1e-2, "btol": 1e-2},
        callback=stop_at_noise_level,
    )
    if 2 * result.cost > delta**2:
        raise RuntimeError("SciPy did not reach the noise level")
    return result.x, paper.solves, result.njev - 1
