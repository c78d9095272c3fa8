"""Your own operator in Python: an absorption profile from the light that passes through it.

A blurred beam at position s is dimmed to F(x)(s) = exp(-integral of k(s - t) x(t) dt).
The readings are simulated.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator

import inlm_fem

SIZE, SIGMA = 1000, 0.002


def blur(v: np.ndarray) -> np.ndarray:
    """Symmetric, so it is its own transpose."""
    return gaussian_filter1d(v.ravel(), 0.04 * SIZE, mode="constant")


def model(x: np.ndarray) -> tuple[np.ndarray, LinearOperator]:
    """F(x) and F'(x). The Jacobian may also be an array or a sparse matrix."""
    light = np.exp(-blur(x))
    jacobian = LinearOperator(
        (SIZE, SIZE),
        matvec=lambda dx: -light * blur(dx),
        rmatvec=lambda dy: -blur(light * dy.ravel()),
        dtype=float,
    )
    return light, jacobian


t = np.linspace(0, 1, SIZE)
truth = 2 * np.exp(-(((t - 0.35) / 0.05) ** 2)) + np.exp(-(((t - 0.6) / 0.08) ** 2))
data = model(truth)[0] + SIGMA * np.random.default_rng(0).standard_normal(SIZE)
start = np.zeros(SIZE)

# Check a new derivative before you trust it.
print("derivative right:", inlm_fem.taylor_test(model, start).passed)
print("transpose right:", inlm_fem.adjoint_test(model, start).passed)

result = inlm_fem.solve(model, data, start, noise_level=SIGMA * np.sqrt(SIZE), bounds=(0, None))
error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
print(result)
print(f"relative error: {error:.3f}")
