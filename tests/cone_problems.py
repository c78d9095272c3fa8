"""Ill-posed problems for which the paper's assumptions (A1) to (A4) can be proved.

All have the form F(x) = g(Kx) on (0, 1), with (Kx)(t) the integral of x up to t and g acting
point by point. X and Y are L2 on a graded grid, so the adjoint is not the transpose. x_0 = 0.

Two facts serve for all. By Cauchy-Schwarz, |(Kx)(t)| <= |x| at every t. And if g satisfies
|g(b) - g(a) - g'(a)(b - a)| <= eta |g(b) - g(a)| for all values a, b that Kx takes on the ball,
then F satisfies the cone condition (A2) with the same eta: square, weight and add.
(A1) holds with C = |K| max |g'|, (A3) as |x*| = 0.4 rho, and (A4) by the choice of the damping.

linear  g(t) = t, so eta = 0.
wavy    g(t) = t + e sin t. As g' lies in [1 - e, 1 + e], the remainder is at most 2e |b - a| and
        |g(b) - g(a)| is at least (1 - e) |b - a|, so eta = 2e / (1 - e), everywhere.
growth  g(t) = exp t. With s = b - a, the ratio of the two sides is |1 - s / (exp s - 1)|. It grows
        with |s| and is larger for negative s. On the ball |s| <= h = 2 rho, so
        eta = h / (1 - exp(-h)) - 1. This holds on the ball alone, so here the ball matters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.engine.inertia import SafeguardedInertia
from inlm_fem.engine.solve import solve

EDGES = np.linspace(0, 1, 25) ** 1.3
WEIGHTS = np.diff(EDGES)
K = np.tril(np.ones((len(WEIGHTS), len(WEIGHTS)))) * WEIGHTS
START = np.zeros(len(WEIGHTS))


def norm(vector):
    return np.sqrt(WEIGHTS @ vector**2)


def adjoint(matrix):
    return matrix.T * WEIGHTS / WEIGHTS[:, None]


def operator_norm(matrix):
    return np.linalg.norm(np.sqrt(WEIGHTS)[:, None] * matrix / np.sqrt(WEIGHTS), 2)


@dataclass(frozen=True)
class ConeProblem:
    name: str
    g: Callable
    slope: Callable
    steepest: float
    eta: float
    rho: float
    q: float
    alpha: float = 0.5

    def __call__(self, x):
        return self.g(K @ x), self.slope(K @ x)[:, None] * K

    @property
    def bound(self):
        """C of (A1)."""
        return self.steepest * operator_norm(K)

    @property
    def tau(self):
        return 1.01 * (1 + self.eta) / (self.q - self.eta)

    @property
    def least_damping(self):
        return 1.001 * self.q * self.bound**2 / (1 - self.q)

    @property
    def most_damping(self):
        return 1.5 * self.least_damping

    def damping(self, k):
        """It varies, so that taking lambda_{k+1} for lambda_k would show."""
        return self.most_damping if k % 3 == 1 else self.least_damping

    def theta(self, k):
        return 0.1 * self.rho / k**2

    @property
    def theta_sum(self):
        return 0.1 * self.rho * np.pi**2 / 6

    @cached_property
    def solution(self):
        """K is invertible and g increases, so this is the only one."""
        centres = EDGES[1:] - WEIGHTS / 2
        shape = np.cos(np.pi * centres / 2) + 0.5 * np.cos(3 * np.pi * centres / 2)
        return 0.4 * self.rho * shape / norm(shape)

    def data(self, delta=0.0, seed=0):
        noise = np.random.default_rng(seed).standard_normal(len(START))
        return self(self.solution)[0] + delta * noise / norm(noise)

    def run(self, data, *, matrix_free=False, **settings):
        """The result and every state of the paper's algorithm."""

        def operator_model(x):
            value, jacobian = self(x)
            return value, aslinearoperator(jacobian)

        states = []
        paper = {
            "inertia": SafeguardedInertia(self.alpha, self.rho, self.theta),
            "damping": self.damping,
            "cg_tolerance": 1e-12 if matrix_free else None,
            "max_iterations": 40,
        }
        result = solve(
            operator_model if matrix_free else self,
            data,
            START,
            x_metric=WEIGHTS,
            y_metric=WEIGHTS,
            callback=states.append,
            **paper | settings,
        )
        return result, states

    def run_noisy(self, delta, seed=0, **settings):
        rule = {"noise_level": delta, "tau": self.tau, "max_iterations": 5000}
        return self.run(self.data(delta, seed), **rule | settings)


LINEAR = ConeProblem("linear", lambda t: t, np.ones_like, steepest=1, eta=0, rho=2, q=0.5)
WAVY = ConeProblem(
    "wavy",
    lambda t: t + 0.1 * np.sin(t),
    lambda t: 1 + 0.1 * np.cos(t),
    steepest=1.1,
    eta=0.2 / 0.9,
    rho=12,
    q=0.6,
)
GROWTH = ConeProblem(
    "growth", np.exp, np.exp, np.exp(0.25), eta=0.5 / (1 - np.exp(-0.5)) - 1, rho=0.25, q=0.65
)
PROBLEMS = [LINEAR, WAVY, GROWTH]
