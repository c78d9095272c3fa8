"""The automatic stop against the best Tikhonov solution: `python -m benchmarks.stopping`.

Each draw has a kernel, a truth, a size, a noise level and simulated Gaussian noise. The ratio is
the error of `solve` over the least error of any Tikhonov solution for the same data, whose
parameter only the truth can tell. For scale, the same ratio is given for the single parameter that
is best over all draws of a case, which needs the truth too.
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


def ratios(kernel: str, draws: int, claim: float, form: Function) -> Iterator[np.ndarray]:
    """For each case, two rows of draws: our ratios, and those of the best single parameter.

    `claim` is the given noise level over the true one. A run that fails has an infinite ratio.
    """
    random = np.random.default_rng(0)
    for size, shape, level in product(SIZES, TRUTHS.values(), LEVELS):
        t = (np.arange(size) + 0.5) / size
        matrix, truth = KERNELS[kernel](t[:, None], t) / size, shape(t)
        left, values, right = np.linalg.svd(matrix)
        filters = values / (values**2 + values[0] ** 2 * np.logspace(-14, 1, 100)[:, None])
        delta = level * np.linalg.norm(matrix @ truth)
        ours, tikhonov = np.empty(draws), np.empty((draws, len(filters)))
        for draw in range(draws):
            data = matrix @ truth + delta / size**0.5 * random.standard_normal(size)
            result = solve(
                lambda x, matrix=matrix: (matrix @ x, form(matrix)),
                data,
                0 * truth,
                noise_level=claim * delta if claim else "estimate",
            )
            ours[draw] = np.linalg.norm(result.x - truth) if result.converged else np.inf
            tikhonov[draw] = np.linalg.norm(filters * (data @ left) - right @ truth, axis=1)
        single = tikhonov[:, (tikhonov**2).mean(axis=0).argmin()]
        yield np.array([ours, single]) / tikhonov.min(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=25, help="for each of a kernel's 24 cases")
    parser.add_argument("--operator", action="store_true", help="give a LinearOperator")
    parser.add_argument("--claims", type=float, nargs="+", default=[1, 0], help="0: none given")
    arguments = parser.parse_args()
    form = aslinearoperator if arguments.operator else np.asarray
    print("kernel | given / true level | median | worst | above 4 | failed | single: worst")
    for claim, kernel in product(arguments.claims, KERNELS):
        ours, single = np.hstack(list(ratios(kernel, arguments.draws, claim, form)))
        ended = ours[np.isfinite(ours)]
        cells = f"{np.median(ended):.2f}", f"{ended.max():.1f}", (ended > 4).sum()
        failed, worst = ours.size - ended.size, f"{single.max():.1f}"
        print(kernel, claim or "none", *cells, failed, worst, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
