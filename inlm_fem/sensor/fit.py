"""Fit a network to rows: the scaling, the start and the stopping rule for `solve`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import Result
from inlm_fem.sensor.blocks import Scaling
from inlm_fem.sensor.compressed import HeldOut, TrainingProblem, pivoted_root
from inlm_fem.sensor.linear import linear_model
from inlm_fem.sensor.moments import Moments
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.predictor import Predictor, score
from inlm_fem.sensor.rows import Rows

# A residual below this share of its terms has lost half its digits in the Gram matrix.
_CANCELLATION = 1e-4
# Of the target's spread. On data with no noise, the validation error would fall for ever.
_CLOSE_ENOUGH = 1e-4
_START = 0.5  # small weights start the hidden units near their linear part


@dataclass(frozen=True)
class Fit:
    predictor: Predictor
    result: Result  # its residual norms are in the target's units
    rmse: float  # over all training rows
    validation_rows: int
    validation_rmse: float | None


def fit(network: Network, rows: Rows, *, seed: int = 0, decay: float = 0.0, **solver: Any) -> Fit:
    """Hidden layers stop on validation rows; the paper's network runs to the minimum.

    With `decay`, a weight of 1 costs as much as so many of the linear model's squared errors.
    """
    scaling = _scaling(network, rows.moments)
    held_out = HeldOut(len(rows)) if network.hidden else None
    unit = scaling.scale[-1]
    penalty = decay * linear_model(rows.moments)[1] ** 2 if decay else 0.0
    problem = TrainingProblem(network, rows, scaling, held_out, penalty / unit**2)

    def validation(weights: Array) -> float:
        return max(problem.validation_rmse(weights), _CLOSE_ENOUGH * unit)

    result = solve(
        problem,
        problem.data,
        _start(network, rows.moments, seed),
        # The same weight on both spaces changes no step, and puts norms in the target's units.
        x_metric=np.full(network.size, unit**2),
        y_metric=np.full(network.size + 1, unit**2),
        validation=validation if held_out else None,
        seed=seed,
        **solver,
    )
    predictor = Predictor(network, result.x, scaling)
    squares: float = max(result.residual_norm**2 - penalty * float(result.x @ result.x), 0.0)
    validation_rmse = None
    if held_out:
        validation_rmse = problem.validation_rmse(result.x)
        squares += held_out.count * validation_rmse**2
    elif result.residual_norm < _CANCELLATION * unit * np.sqrt(
        len(rows) * (1 + result.x @ result.x)
    ):
        squares = score(predictor, rows).squared_error
    rmse = float(np.sqrt(squares / len(rows)))
    return Fit(predictor, result, rmse, held_out.count if held_out else 0, validation_rmse)


def redundant_inputs(moments: Moments) -> list[int]:
    """Inputs that vary, but are to rounding a linear combination of the others."""
    varying = np.flatnonzero(moments.spread[:-1])
    spread = moments.spread[varying]
    root, order = pivoted_root(moments.scatter[np.ix_(varying, varying)] / np.outer(spread, spread))
    return sorted(varying[order[len(root) :]].tolist())


def _scaling(network: Network, moments: Moments) -> Scaling:
    scale = np.where(moments.spread > 0, moments.spread, np.maximum(np.abs(moments.mean), 1.0))
    if not network.hidden:
        # As the paper asks, all readings lie well inside the activation's linear part.
        scale[-1] = max(moments.high[-1] - moments.mean[-1], moments.mean[-1] - moments.low[-1])
    return Scaling(moments.mean, scale)


def _start(network: Network, moments: Moments, seed: int) -> Array:
    weights = np.zeros(network.size)
    if network.hidden:
        random = np.random.default_rng(seed)
        layers = network.layers(weights)
        for layer in layers:
            layer[:] = _START * random.standard_normal(layer.shape) / np.sqrt(layer.shape[1])
        # Training would leave a constant input's weights as they are drawn.
        layers[0][:, :-1] *= moments.spread[:-1] > 0
    return weights
