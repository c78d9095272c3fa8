"""Linear least squares from the columns' moments: what a network has to beat."""

import numpy as np

from inlm_fem.sensor.activation import Identity
from inlm_fem.sensor.blocks import Scaling
from inlm_fem.sensor.compressed import compress
from inlm_fem.sensor.moments import Moments
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.predictor import Predictor


def linear_model(moments: Moments) -> tuple[Predictor, float]:
    """The model, and its RMSE on the rows that it is fitted to. It takes no pass over them."""
    scaling = Scaling(moments.mean, np.where(moments.spread > 0, moments.spread, 1.0))
    jacobian, targets = compress(moments.gram(scaling))
    weights = np.linalg.lstsq(jacobian, targets, rcond=None)[0].astype(np.float64)
    network = Network((len(weights) - 1, 1), (Identity(),))
    rmse = scaling.scale[-1] * targets[-1] / np.sqrt(moments.count)
    return Predictor(network, weights, scaling), float(rmse)
