"""What the data say of their own noise, and of how much of them is signal.

Along an eigenvector of A A* with the eigenvalue e, the data have the variance

    noise (1 + (e / crossing)^power).

So the signal sinks into the noise at `crossing`, and the faster the smoother the solution is. Each
pair of crossing and power is weighed by its likelihood. A lone large coefficient far down the
spectrum, which a test of the misfit would take for signal, is then seen to be chance.
"""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from inlm_fem.engine.arrays import EPSILON, Array
from inlm_fem.engine.linearised import Spectrum

# A power of 1 is a solution as rough as the metric allows. Most are smoother.
_POWERS = np.array([1.0, 1.25, 1.5, 2.0, 3.0])[:, None]
_LOG_PRIOR = np.log([0.1, 1.0, 1.0, 1.0, 1.0])[:, None]
# Data that hold no noise at all would explain anything, so that takes this much more log evidence.
_NOISELESS = 5.0
# The odds of signal are divided by this. A power law runs along the top of a real spectrum.
_CAUTION = 2.0
# The logarithm of the crossing is searched in such steps, and then finely where it is likely.
_COARSE_STEP, _FINE_POINTS, _LIKELY = 1.2, 20, 10.0
# A step is worth taking if it removes this share of the expected squared error.
_WORTHWHILE = 0.02
# The dampings that are weighed. They reach far down, to see across a gap in the spectrum.
_LADDER = 10 ** np.r_[-16:0:0.25, 0:8:0.1]
# The range of the logarithm of an unknown variance, over which its prior is flat.
_LOG_RANGE = 30.0


@dataclass(frozen=True)
class Belief:
    """The posterior mean, given the noise's variance or not."""

    log_evidence: float
    variance: float  # of the noise in one reading
    freedom: float  # the number of eigenvectors that carry signal
    shows_noise: bool  # whether the signal leaves readings over, in which noise can be seen
    signal: Array  # the share of signal in the data along each eigenvector


def weigh(spectrum: Spectrum, variance: float | None) -> Belief:
    squares = spectrum.data**2
    total = squares.sum() + spectrum.rest + np.finfo(float).tiny
    least = max(variance or spectrum.rest / spectrum.size, EPSILON**2 * total)
    logs = np.log(spectrum.eigenvalues)
    lowest = logs.min() + min(log(least / total), 0.0) - 2
    coarse = np.arange(logs.max() + 4, lowest, -_COARSE_STEP)

    scores = _likelihood(spectrum, coarse, variance)[0]
    likely = scores >= scores.max(axis=1, keepdims=True) - _LIKELY
    high = np.where(likely, coarse, -np.inf).max(axis=1) + _COARSE_STEP
    low = np.where(likely, coarse, np.inf).min(axis=1) - _COARSE_STEP
    fine = np.linspace(low, high, _FINE_POINTS, axis=1)

    scores, signal, energies = _likelihood(spectrum, fine, variance)
    scores += _LOG_PRIOR + np.log((high - low)[:, None] / _FINE_POINTS / np.ptp(coarse))
    if not variance:
        scores -= _NOISELESS * (fine < logs.min())
    weights = np.exp(scores - scores.max())
    log_evidence = scores.max() + log(weights.sum())
    weights /= weights.sum()
    variance = variance or float((weights * energies).sum()) / spectrum.size
    signal = np.tensordot(weights, signal)
    freedom = max(signal @ spectrum.counts, signal.sum())
    shows_noise = bool(spectrum.size - freedom >= min(spectrum.size / 2, 4))
    return Belief(log_evidence, variance, float(freedom), shows_noise, signal)


def _likelihood(
    spectrum: Spectrum, log_crossings: Array, variance: float | None
) -> tuple[Array, Array, Array]:
    """For each power and crossing: the log likelihood, the signal's shares, the noise's energy."""
    exponents = _POWERS[..., None] * (np.log(spectrum.eigenvalues) - log_crossings[..., None])
    size, own = spectrum.size, np.exp(np.clip(exponents, -300, 300))
    noise, logs = 1 / (1 + own), np.log(1 + own)
    energies = noise @ spectrum.data**2 + spectrum.rest + np.finfo(float).tiny
    # Counts are estimates, but by interlacing they sum to no less than one for each.
    volumes = np.maximum(logs @ spectrum.counts, logs.sum(axis=-1))
    if variance:
        fit = -0.5 * (energies / variance + size * log(2 * variance))
    else:
        fit = lgamma(size / 2) - size / 2 * np.log(energies) - log(_LOG_RANGE)
    return fit - volumes / 2, own / (_CAUTION + own), energies


def best_damping(spectrum: Spectrum, belief: Belief, around: float) -> float:
    """Of the step that leads nearest to the posterior mean; infinite if none is worth taking."""
    eigenvalues, signal, dampings = spectrum.eigenvalues, belief.signal, around * _LADDER
    # Along each eigenvector: A (posterior mean - x), and A step.
    wanted = signal * spectrum.data - spectrum.explained
    steps = spectrum.residual * eigenvalues / (eigenvalues + dampings[:, None])
    falls = steps * (2 * wanted - steps)
    gains = falls @ (1 / eigenvalues)
    error = (wanted**2 * (signal > 0.01) + belief.variance * signal) @ (1 / eigenvalues)
    if gains.max() <= _WORTHWHILE * error:
        # What the data fix sharply hardly shows in that error, but must be right too.
        gains = (gains > 0) * falls.sum(axis=1)
        if gains.max() <= belief.variance * max(signal.sum(), 1):
            return np.inf
    return float(dampings[gains.argmax()])
