"""Small operators whose answers can be had by dense linear algebra."""

import numpy as np
from scipy.sparse.linalg import LinearOperator


def as_operator(matrix):
    """Matrix-free, and as strict about shapes as users' own code tends to be."""

    def product(factor):
        def apply(vector):
            assert vector.ndim == 1
            return factor @ vector

        return apply

    return LinearOperator(matrix.shape, product(matrix), product(matrix.T), dtype=float)


def linear(matrix, form=np.asarray):
    return lambda x: (matrix @ x, form(matrix))


def blur(size, width=0.04):
    t = (np.arange(size) + 0.5) / size
    kernel = np.exp(-0.5 * (np.subtract.outer(t, t) / width) ** 2)
    return kernel / (size * width * np.sqrt(2 * np.pi))


def bumps(size):
    t = (np.arange(size) + 0.5) / size
    return np.exp(-(((t - 0.3) / 0.08) ** 2)) + 0.6 * np.exp(-(((t - 0.7) / 0.12) ** 2))


def blurred_exponential(size, form=np.asarray):
    """F(x) = K exp(x): nonlinear and severely ill-posed."""
    kernel = blur(size)
    return lambda x: (kernel @ np.exp(x), form(kernel * np.exp(x)))


def noisy(exact, sigma, seed):
    """The data, and the noise's expected norm."""
    noise = np.random.default_rng(seed).standard_normal(exact.size)
    return exact + sigma * noise, sigma * np.sqrt(exact.size)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), x[0] - 1]), np.array([[-20 * x[0], 10], [1, 0]])


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)
