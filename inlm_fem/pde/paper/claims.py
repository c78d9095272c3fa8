"""Each statement that the paper makes about its PDE runs, tested on ours.

The paper speaks in words, such as "decent". Each claim says how we read them as numbers, and that
reading is the same for the grid and for finite elements. Errors are relative to the truth's norm.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from inlm_fem.pde.paper.runs import Run, Runs

_DECENT = 0.25


class Claim(NamedTuple):
    claim: str
    criterion: str
    measured: Any
    holds: bool


def check_claims(runs: Runs) -> list[Claim]:
    groups = (_on_division, _on_exact_data, _on_semi_convergence, _on_noisy_iterates)
    return [c._replace(holds=bool(c.holds)) for group in groups for c in group(runs)]


def _on_division(runs: Runs) -> Iterator[Claim]:
    setup = runs.setup
    u, noisy = setup.exact_data, setup.noisy_data
    least = float(u[setup.inner].min())
    yield Claim(
        "The exact solution u† is nowhere zero.",
        "its least value off the boundary is positive",
        least,
        least > 0,
    )
    error = setup.error(setup.divide(u), setup.inner)
    yield Claim(
        "Without noise, division recovers c† exactly.",
        "the error is under 1e-6",
        error,
        error < 1e-6,
    )
    change = float(np.abs(noisy - u).max() / np.abs(u).max())
    yield Claim(
        "1 % noise makes no visible difference to u†.",
        "no value moves by 5 % of the largest one",
        change,
        change < 0.05,
    )
    error = setup.error(setup.divide(noisy), setup.inner)
    yield Claim(
        "With 1 % noise, division fails drastically.", "the error is over 1", error, error > 1
    )


def _on_exact_data(runs: Runs) -> Iterator[Claim]:
    setup, exact = runs.setup, runs.exact
    shrinking = _each(exact, lambda run: max(map(_late_shrinking, (run.errors, run.residuals))))
    yield Claim(
        "With exact data all methods converge.",
        "the peaks of the error and of the residual in the last fifth of the run are below those "
        "in the fifth before (the larger ratio)",
        shrinking,
        max(shrinking.values()) < 1,
    )
    final = _each(exact, lambda run: run.error_at(500))
    *covered, at_one = final.values()
    yield Claim(
        "Convergence is faster for larger α, except for α = 1.",
        "the error of iterate 500 falls with α up to 0.8, and rises at 1",
        final,
        _falls(covered) and at_one > covered[-1],
    )
    early = _each(exact, lambda run: run.error_at(10))
    yield Claim(
        "After 10 iterations larger α are further on, and α = 1 gives the best guess.",
        "the error of iterate 10 falls with α",
        early,
        _falls(early.values()),
    )
    yield Claim(
        "After 500 iterations the reconstructions are decent for α < 1.",
        f"their errors are under {_DECENT}",
        _each(_below_one(exact), lambda run: run.error_at(500)),
        max(covered) < _DECENT,
    )
    peaks = setup.truth > setup.truth.max() / 2
    on_peaks = _each(exact, lambda run: setup.error(run.at(500), peaks))
    *covered, at_one = on_peaks.values()
    yield Claim(
        "After 500 iterations α = 1 does not fit the shape of the peaks.",
        "where c† is over half its maximum, α = 1 has the largest error",
        on_peaks,
        at_one > max(covered),
    )


def _on_semi_convergence(runs: Runs) -> Iterator[Claim]:
    noisy, delta = runs.noisy, runs.setup.noise_level
    rise = _each(noisy, lambda run: float(run.errors[-1] / run.errors.min()))
    yield Claim(
        "With noise the error falls and then rises again: semi-convergence.",
        "the least error is not the first, and the last is over 1.01 times it",
        rise,
        min(rise.values()) > 1.01 and all(run.closest > 0 for run in noisy.values()),
    )
    closest = _each(noisy, lambda run: run.closest)
    yield Claim(
        "The iterate closest to c† comes earlier for larger α, α = 1 included.",
        "its index falls with α",
        closest,
        _falls(closest.values()),
    )
    stops = _each(noisy, lambda run: run.stop)
    indices = [np.inf if stop is None else stop for stop in stops.values()]
    yield Claim(
        "With noise the inertial method converges faster than Levenberg-Marquardt.",
        "each α > 0 reaches the noise level at an earlier iterate than α = 0",
        stops,
        max(indices[1:]) < indices[0],
    )
    spare = _each(noisy, lambda run: None if run.stop is None else run.closest - run.stop)
    yield Claim(
        "The discrepancy principle stops too early, even with τ = 1.",
        "for each α, the closest iterate comes after the stop (by so many steps)",
        spare,
        all(steps is not None and steps > 0 for steps in spare.values()),
    )
    levels = _each(_below_one(noisy), lambda run: float(run.residuals[-1] / delta))
    yield Claim(
        "For α < 1 the residual falls slightly below the noise level.",
        "the last residual lies between 0.95 δ and δ",
        levels,
        all(0.95 < level < 1 for level in levels.values()),
    )
    spread = max(levels.values()) - min(levels.values())
    yield Claim(
        "The level that the residual approaches does not depend on α < 1.",
        "the last residuals differ by under 0.01 δ",
        spread,
        spread < 0.01,
    )


def _on_noisy_iterates(runs: Runs) -> Iterator[Claim]:
    setup, noisy = runs.setup, runs.noisy
    errors = _each(_below_one(noisy), lambda run: run.error_at(100))
    yield Claim(
        "With noise, iterate 100 is decent for α ≤ 0.8.",
        f"their errors are under {_DECENT}",
        errors,
        max(errors.values()) < _DECENT,
    )
    error = noisy[1.0].error_at(100)
    yield Claim(
        "With noise, iterate 100 has broken down for α = 1.",
        f"its error is over {2 * _DECENT}",
        error,
        error > 2 * _DECENT,
    )
    plain, size = noisy[0.0].at(noisy[0.0].closest), setup.norm(setup.truth)
    apart = _each(noisy, lambda run: setup.norm(run.at(run.closest) - plain) / size)
    yield Claim(
        "The iterates closest to c† look the same for all α.",
        "none differs from that of α = 0 by 0.1 times the norm of c†",
        apart,
        max(apart.values()) < 0.1,
    )


def _each(runs: Mapping[float, Run], measure: Callable[[Run], Any]) -> dict[str, Any]:
    return {f"alpha={alpha:g}": measure(run) for alpha, run in runs.items()}


def _below_one(runs: Mapping[float, Run]) -> dict[float, Run]:
    return {alpha: run for alpha, run in runs.items() if alpha < 1}


def _falls(values: Iterable[float]) -> bool:
    return all(before > after for before, after in pairwise(values))


def _late_shrinking(curve: np.ndarray) -> float:
    """By peaks, because the curve of α = 1 oscillates."""
    fifth = max(len(curve) // 5, 1)
    return float(curve[-fifth:].max() / curve[-2 * fifth : -fifth].max())
