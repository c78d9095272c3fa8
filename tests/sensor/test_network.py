import numpy as np
import pytest
from sensor_samples import plain_model

from inlm_fem.engine.checks import adjoint_test, taylor_test
from inlm_fem.sensor.activation import HIDDEN_ACTIVATIONS, Saturating
from inlm_fem.sensor.network import Network
from inlm_fem.sensor.predictor import compare

SIGMA = Saturating()
NETWORKS = {
    "paper": Network.of_the_paper(4),
    **{
        f"{name} {hidden}": Network.with_hidden_layers(4, hidden, unit)
        for name, unit in HIDDEN_ACTIVATIONS.items()
        for hidden in [(8,), (16, 8)]
    },
}


def test_activation_has_the_papers_three_pieces():
    t = np.array([-14.0, -8.0, -3.0, 0.0, 8.0, 11.0])
    assert SIGMA(t) == pytest.approx([-12, -8, -3, 0, 8, 10])


def test_derivative_is_the_right_one_at_both_knees():
    t, step = np.array([-9.0, -8.0, 0.0, 8.0, 9.0]), 2.0**-10
    assert SIGMA.derivative(SIGMA(t)) == pytest.approx((SIGMA(t + step) - SIGMA(t)) / step)
    assert SIGMA.derivative(SIGMA(t)) == pytest.approx([2 / 3, 1, 1, 2 / 3, 2 / 3])


@pytest.mark.parametrize("slope, eta", [(2 / 3, 0.5), (0.8, 0.25)])
def test_tangential_cone_condition_holds_and_is_sharp(slope, eta):
    sigma = Saturating(slope)
    points = np.r_[np.random.default_rng(0).uniform(-40, 40, 300), -8, 8]
    t, other = (grid[~np.eye(len(points), dtype=bool)] for grid in np.meshgrid(points, points))
    change = sigma(other) - sigma(t)
    remainder = change - sigma.derivative(sigma(t)) * (other - t)
    assert np.max(np.abs(remainder / change)) == pytest.approx(eta)


@pytest.mark.parametrize("name", NETWORKS)
def test_taylor_and_adjoint(name):
    network, random = NETWORKS[name], np.random.default_rng(1)
    spread = 8 if name == "paper" else 1
    model = plain_model(network, random.normal(0, spread, (12, 4)))
    weights = random.uniform(-1, 1, network.size)
    if name == "paper":
        assert 0 < np.mean(np.abs(model(weights)[0]) > 8) < 1
    # Short enough that, in the last steps, no sample crosses a knee.
    direction = 0.05 * random.standard_normal(network.size)
    assert taylor_test(model, weights, direction).order > 1.9
    assert adjoint_test(model, weights).error < 1e-12


def test_performance_leaves_out_zero_readings_and_can_be_negative():
    scores = compare(np.array([10.0, 0.0, -4.0]), np.array([9.0, 5.0, -5.0]))
    assert scores.performance == pytest.approx(1 - (0.1 + 0.25) / 2)
    assert (scores.zero_readings, scores.rmse) == (1, pytest.approx(3.0))
    assert compare(np.ones(1), np.array([4.0])).performance == -2
    assert compare(np.zeros(2), np.ones(2)).performance is None
