"""The damping at which one more step has the least risk: misfit against degrees of freedom.

The degrees of freedom are the trace of the map from data to fitted values. They follow from the
spectrum of A*A and from the dampings and inertias so far.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.krylov import Krylov
from inlm_fem.engine.metrics import DiagonalMetric, Metric, norm
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.stopping import Situation

# (misfit, degrees of freedom) -> the error of predicting new data, in noise variances.
Risk = Callable[[Any, Any], Any]

# The dampings that are weighed, as multiples of the least one.
LADDER = 10 ** np.arange(0, 8, 0.1)
# A minimum is believed once the risk is known this far beyond it.
LOOK_AHEAD = 3.0
_MISFIT_ERROR = 5.0  # in noise variances, and a pessimistic bound


class RiskCurve:
    def __init__(self, problem: Problem, now: Situation, seed: int) -> None:
        self._problem, self._now, self._seed = problem, now, seed
        self._probe: Krylov | None = None
        self._spectrum: tuple[Array, Array, Array] | None = None

    def freedom(self, damping: Any = np.inf) -> Any:
        """After one more step with this damping; by default, with no further step."""
        assert self._spectrum is not None
        eigenvalues, counts, unfitted = self._spectrum
        return (1 - unfitted / (1 + eigenvalues / np.asarray(damping)[..., None])) @ counts

    def last_gain(self, risk: Risk) -> float:
        """By how much the last step, with its inertia, lowered the risk."""
        assert self._spectrum is not None
        (eigenvalues, counts, _), history = self._spectrum, self._now.state.history
        if len(history) < 2:
            return np.inf
        before = (1 - _unfitted(eigenvalues, history[:-1])) @ counts
        misfits = [row["residual_norm"] ** 2 for row in history[-2:]]
        return float(risk(misfits[0], before) - risk(misfits[1], self.freedom()))

    def minimise(self, risk: Risk, least: Callable[[], float]) -> tuple[float, float]:
        """The best damping from `least()` up, and by how much its step lowers the risk."""
        linearised = self._now.linearised
        best, lowest = np.inf, np.inf

        def reach() -> float:
            nonlocal best, lowest
            dampings = least() * LADDER
            if self._spectrum is None:
                self._learn_spectrum(dampings[-1])
            while True:
                risks = risk(linearised.misfit(dampings), self.freedom(dampings))
                best, lowest = float(dampings[risks.argmin()]), float(risks.min())
                needed = max(dampings[0], min(best, self.last_damping()) / LOOK_AHEAD)
                if not self._learn_spectrum(needed):
                    return needed

        linearised.resolve(reach)
        # The history's dampings tell what was fitted only if the steps were nearly exact.
        variance = linearised.misfit(best) / self._problem.data.size
        linearised.resolve(lambda: max(reach(), best), _MISFIT_ERROR * variance)
        return best, float(risk(linearised.residual_norm**2, self.freedom())) - lowest

    def last_damping(self) -> float:
        """The data have been used down to this damping, so new gains lie beyond it."""
        earlier = (row["damping"] for row in self._now.state.history[1:])
        return min(earlier, default=self._now.linearised.operator_norm_squared)

    def _learn_spectrum(self, damping: float) -> bool:
        """Know the spectrum down to this damping. True if that changed it."""
        linearised, known = self._now.linearised, self._spectrum is not None
        if linearised.complete:
            if not known:
                self._set_spectrum(linearised.eigenvalues, np.ones(linearised.eigenvalues.size))
            return not known
        probe = self._probe = self._probe or self._start_probe()
        steps = probe.cg_steps
        probe.resolve(lambda: damping)
        if known and probe.cg_steps == steps:
            return False
        shares = probe.gradient**2 / probe.eigenvalues / probe.residual_norm**2
        # Each Ritz value stands for at least one direction, even if the probe happens to miss it.
        # Taking one off the others evens out what that adds.
        counts = np.maximum(self._problem.data.size * shares - 1, 1)
        self._set_spectrum(probe.eigenvalues, counts)
        return True

    def _start_probe(self) -> Krylov:
        """Stochastic Lanczos quadrature. Ritz values alone would miss most of a dense spectrum."""
        point = self._now.point
        signs = np.random.default_rng(self._seed).choice([-1.0, 1.0], point.residual.size)
        probe = signs * _noise_shape(self._problem.y_metric, point.residual)
        point = replace(point, residual=probe, residual_norm=norm(self._problem.y_metric, probe))
        linearised = self._now.linearised
        return Krylov(self._problem, point, linearised.metric, mobility=linearised.mobility)

    def _set_spectrum(self, eigenvalues: Array, counts: Array) -> None:
        self._spectrum = eigenvalues, counts, _unfitted(eigenvalues, self._now.state.history)


def _noise_shape(metric: Metric, residual: Array) -> Array | float:
    """Weights on Y are either inverse variances, or volumes under noise of one size.

    The residual tells which, by its likelihood under each.
    """
    if not isinstance(metric, DiagonalMetric):
        return 1.0
    relative = metric.weights / np.exp(np.log(metric.weights).mean())
    return relative**-0.5 if relative @ residual**2 < residual @ residual else 1.0


def _unfitted(eigenvalues: Array, history: list[dict[str, float]]) -> Array:
    """The share of each eigenvector that these steps leave in the residual of a linear model."""
    base = unfitted = np.ones(eigenvalues.size)
    for row in history[1:]:
        previous, base = base, unfitted * row["damping"] / (eigenvalues + row["damping"])
        unfitted = base + row["inertia"] * (base - previous)
    return unfitted
