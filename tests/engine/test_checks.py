"""The derivative checks, and the refusal of bad input."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from toy_problems import as_operator, blur, blurred_exponential, bumps, linear

from inlm_fem import InputError, adjoint_test, solve, taylor_test


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("factor", "order"), [(1, 2), (1.01, 1), (0, 1)])
def test_the_taylor_order_shows_an_error_of_one_percent(seed, factor, order):
    model = blurred_exponential(30, lambda jacobian: factor * jacobian)
    found = taylor_test(model, bumps(30), seed=seed)
    assert found.order == pytest.approx(order, abs=0.1)
    assert found.passed == bool(found) == (order == 2)


def test_a_linear_model_has_no_remainder():
    assert taylor_test(linear(blur(30)), np.zeros(30)).order == np.inf


def test_a_model_without_a_derivative_has_none_to_check():
    with pytest.raises(InputError, match="pair"):
        taylor_test(np.sin, np.ones(3))


def test_the_adjoint_test_finds_a_missing_transpose():
    matrix = np.triu(blur(30))
    assert adjoint_test(linear(matrix), np.ones(30)).error < 1e-14
    wrong = LinearOperator(matrix.shape, matrix.dot, matrix.dot)
    assert not adjoint_test(lambda x: (matrix @ x, wrong), np.ones(30))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": [1, np.nan]}, r"data\[1\] is nan"),
        ({"data": [1, 2, 3]}, "2 values, but data has 3"),
        ({"data": [1j, 2]}, "complex"),
        ({"x0": [[0, 0]]}, r"x0 must be a vector.*\(1, 2\)"),
        ({"model": lambda x: None}, "pair"),
        ({"model": lambda x: (x, np.eye(3))}, r"shape \(3, 3\)"),
        ({"model": lambda x: (1 / x, np.eye(2))}, "cannot be evaluated at the start"),
        ({"model": lambda x: (x, LinearOperator((2, 2), np.copy)), "cg_steps": 1}, "rmatvec"),
        ({"noise_level": -1}, "noise_level must"),
        ({"noise_level": "auto"}, "estimate"),
        ({"damping": 0}, "damping must be a positive"),
        ({"damping": lambda k: -1}, r"damping\(0\)"),
        ({"inertia": "fast"}, "inertia must"),
        ({"cg_steps": 2.5}, "cg_steps must be a whole number"),
        ({"bounds": (1, 0)}, "lower 1 exceeds upper 0"),
        ({"bounds": 3}, "pair"),
        ({"bounds": ([0, 0, 0], None)}, "one number or 2"),
        ({"x_metric": [1, 0]}, "x_metric must be positive"),
        ({"x_metric": [[1, 2], [2, 1]]}, "x_metric is not positive definite"),
        ({"y_metric": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"data": np.ma.masked_equal([1, -999], -999)}, "data has a mask over entry 1"),
        ({"x0": np.ma.masked_equal([7, 0], 7)}, "x0 has a mask over entry 0"),
        ({"model": linear(np.eye(2), lambda a: 1j * a)}, "Jacobian is complex"),
        ({"model": linear(np.eye(2), lambda a: sparse.csr_array(1j * a))}, "Jacobian is complex"),
        ({"model": linear(np.eye(2), lambda a: as_operator(1j * a)), "cg_steps": 1}, "is complex"),
        ({"y_metric": sparse.csr_array(np.eye(2) + 0j)}, "y_metric is complex"),
        ({"model": lambda x: x[:1]}, "1 values, but data has 2"),
        ({"bounds": [(0, 1)] * 3}, "or 2 such pairs"),
        ({"loss": "hubert"}, "huber, soft_l1, cauchy"),
        ({"loss": "huber", "noise_level": 1}, "loss cannot stop at a noise_level"),
        ({"loss": "huber", "y_metric": [[2, 1], [1, 2]]}, "y_metric must be a vector"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": 1, "tau": 1}, "give one of them"),
        ({"resume": True}, "needs checkpoint"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"model": linear(np.eye(2)), "data": [1, 2], "x0": [0, 0]}
    with pytest.raises(InputError, match=message):
        solve(**arguments | change)
