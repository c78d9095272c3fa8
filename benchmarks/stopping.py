"""The automatic stop against the best Tikhonov solution: `python -m benchmarks.stopping`.

Each draw has a kernel, a truth, a size, a noise level and simulated Gaussian noise. The ratio is
the error of `solve` over the least error of any Tikhonov solution for the same data, whose
parameter only the truth can tell.
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem import solve

Function = Callable[..., np.ndarray]

KERNELS: dict[str, Function] = {
    "integration": lambda s, t: 1.0 * (s >= t),
    "second derivative": lambda s, t: np.minimum(s, t) * (1 - np.maximum(s, t)),
    "narrow blur": lambda s, t: np.exp(-0.5 * ((s - t) / 0.04) ** 2),
    "gravity": lambda s, t: (0.25**2 + (s - t) ** 2) ** -1.5,
    "wide blur": lambda s, t: np.exp(-2 * (s - t) ** 2),
    "Laplace transform": lambda s, t: np.exp(-3 * s * t),
}
TRUTHS: dict[str, Function] = {
    "parabola": lambda t: 1 + 2 * t * (1 - t),
    "waves": lambda t: np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t),
    "bumps": lambda t: np.exp(-150 * (t - 0.3) ** 2) + 0.6 * np.exp(-70 * (t - 0.7) ** 2),
    "step": lambda t: 1.0 * (abs(t - 0.425) < 0.175),
}
SIZES, LEVELS = (30, 100), (0.001, 0.01, 0.05)


def ratios(kernel: str, draws: int, claim: float | None, form: Function) -> Iterator[float]:
    """`claim` is the given noise level over the true one. Infinite for a run that fails."""
    random = np.random.default_rng(0)
    for size, shape, level in product(SIZES, TRUTHS.values(), LEVELS):
        t = (np.arange(size) + 0.5) / size
        matrix, truth = KERNELS[kernel](t[:, None], t) / size, shape(t)
        left, values, right = np.linalg.svd(matrix)
        filters = values / (values**2 + values[0] ** 2 * np.logspace(-14, 1, 100)[:, None])
        delta = level * np.linalg.norm(matrix @ truth)
        for _ in range(draws):
            data = matrix @ truth + delta / size**0.5 * random.standard_normal(size)
            result = solve(
                lambda x, matrix=matrix: (matrix @ x, form(matrix)),
                data,
                0 * truth,
                noise_level=claim * delta if claim else "estimate",
            )
            best = np.linalg.norm(filters * (data @ left) - right @ truth, axis=1).min()
            yield np.linalg.norm(result.x - truth) / best if result.converged else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=50, help="for each of a kernel's 24 cases")
    parser.add_argument("--operator", action="store_true", help="give a LinearOperator")
    parser.add_argument("--claims", type=float, nargs="+", default=[1, 0], help="0: none given")
    arguments = parser.parse_args()
    form = aslinearoperator if arguments.operator else np.asarray
    print("kernel | given level / true | median | 99 % | worst | above 4 | not converged")
    for claim, kernel in product(arguments.claims, KERNELS):
        found = np.fromiter(ratios(kernel, arguments.draws, claim, form), float)
        ended = found[np.isfinite(found)]
        cells = [f"{value:.2f}" for value in np.quantile(ended, [0.5, 0.99, 1])]
        counts = (ended > 4).sum(), found.size - ended.size
        print(kernel, claim or "none", *cells, *counts, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
