"""Fit, judge the readings by the fit, and fit again without what spoils it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from inlm_fem.engine.state import Result
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import given_noise, noise_shape, with_noise, with_offset, without
from inlm_fem.pde.quality.linearised import Fit, full_regression, rough_regression
from inlm_fem.pde.quality.outliers import FEWEST_ROWS, find_outliers
from inlm_fem.pde.quality.pattern import correlation, offset_evidence
from inlm_fem.pde.quality.places import lines, listed
from inlm_fem.pde.quality.regression import Regression
from inlm_fem.pde.quality.table import tidied
from inlm_fem.support.errors import EvaluationError

Solve = Callable[[InverseProblem], Fit]

_MOST_REFITS = 3
BROKEN_OFF = ("interrupted", "callback", "max_iterations")
# The rough regression underrates how far a row is off, so less makes it worth a full one.
_SUSPECT = 0.05
# The log of the odds for an offset: to look closer, and to fit one.
_OFFSET_SUSPECT, _OFFSET_SURE = 2.0, 6.0


@dataclass(frozen=True, eq=False)
class Review:
    fit: Fit
    outliers: list[int] = field(default_factory=list)  # rows of the file
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Faults:
    outliers: np.ndarray
    has_offset: bool = False

    def amend(self, problem: InverseProblem) -> InverseProblem:
        fewer = without(problem, self.outliers)
        return with_offset(fewer) if self.has_offset else fewer

    def resemble(self, other: "_Faults") -> bool:
        """Among many rows, a few always lie at the very threshold."""
        changed = np.count_nonzero(self.outliers != other.outliers)
        return self.has_offset == other.has_offset and changed <= other.outliers.sum() // 20


def reviewed(problem: InverseProblem, solve: Solve, *, keeps_outliers: bool) -> Review:
    """`solve` is called once for sound readings, and again after each new finding."""
    problem, warnings = tidied(problem)
    fit, faults = solve(problem), _Faults(np.zeros(len(problem.data), bool))
    for refits in range(_MOST_REFITS):
        if fit.result.stop_reason in BROKEN_OFF or len(problem.data) < FEWEST_ROWS:
            break
        try:
            if not (refits or _is_suspect(fit, keeps_outliers)):
                break
            found = _faults(full_regression(fit, problem), problem, keeps_outliers)
        except EvaluationError:
            break
        except KeyboardInterrupt:
            fit = replace(fit, result=interrupted(fit.result))
            break
        if found.resemble(faults):
            break
        fit, faults = solve(found.amend(problem)), found
    if faults.outliers.any():
        warnings.append(
            f"Set aside, since the other readings predict them far off: "
            f"{listed(problem.readings, faults.outliers)}. Check these for slips; data.outliers = "
            '"keep" fits them all the same.'
        )
    if fit.result.stop_reason not in BROKEN_OFF:
        fit = _judged(fit, faults, warnings)
        warnings += _kept_outliers(fit) if keeps_outliers else []
    return Review(fit, lines(problem.readings, faults.outliers), warnings)


def remarked(fit: Fit) -> Review:
    """For a fit that the user has prescribed: it stays as it is, and costs nothing more."""
    warnings: list[str] = []
    if fit.result.converged:
        fit = _judged(fit, _Faults(np.zeros(len(fit.problem.data), bool)), warnings)
        warnings += _kept_outliers(fit)
    return Review(fit, [], warnings)


def _kept_outliers(fit: Fit) -> list[str]:
    readings = fit.problem.readings
    if not (far := find_outliers(rough_regression(fit), readings)).any():
        return []
    return [f"Fitted, although the other readings predict them far off: {listed(readings, far)}."]


def _is_suspect(fit: Fit, keeps_outliers: bool) -> bool:
    """Whether the readings deserve a closer look. This takes no PDE solve for a field."""
    problem, rough = fit.problem, rough_regression(fit)
    if not keeps_outliers and find_outliers(rough, problem.readings, _SUSPECT).any():
        return True
    if not problem.unknowns.fields:
        return False
    if not fit.result.converged or fit.is_noise_replaced:
        return True
    everything = np.ones(len(problem.data), bool)
    return offset_evidence(rough, 1 / noise_shape(problem), everything) > _OFFSET_SUSPECT


def _faults(regression: Regression, problem: InverseProblem, keeps_outliers: bool) -> _Faults:
    def outliers(of: Regression) -> np.ndarray:
        found = None if keeps_outliers else find_outliers(of, problem.readings)
        return np.zeros(len(problem.data), bool) if found is None else found

    if problem.unknowns.fields:
        ones = 1 / noise_shape(problem)
        despite_offset = outliers(regression.with_free(ones))
        if offset_evidence(regression, ones, ~despite_offset) > _OFFSET_SURE:
            return _Faults(despite_offset, has_offset=True)
    return _Faults(outliers(regression))


def _judged(fit: Fit, faults: _Faults, warnings: list[str]) -> Fit:
    """Adds the warnings on the last fit."""
    problem, result = fit.problem, fit.result
    if faults.has_offset:
        warnings.append(
            f"The readings lie {abs(result.x[-1]):.3g} {'above' if result.x[-1] > 0 else 'below'} "
            "what any likely field gives, so this offset is fitted too. Check the sensors' zero "
            "and the boundary values: it may stand for another error of the model."
        )
    residuals = (problem.data - problem.model(result.x)[0]) / noise_shape(problem)
    given = given_noise(problem)
    # Far within the given noise, a pattern is what the prior or the early stop has left.
    matters = given is None or result.residual_norm > float(problem.noise_level) / 2
    if matters and (
        alike := correlation(problem.readings, residuals, np.ones(len(residuals), bool))
    ):
        warnings.append(
            f"The residuals show a pattern: neighbouring readings err alike (correlation "
            f"{alike:.2f}). The model is likely in error, and standard errors are too small."
        )
    if fit.is_noise_replaced and given is not None:
        ratio = float(result.noise_level or 0) / float(problem.noise_level)
        warnings.append(
            f"The readings show {ratio:.3g} times the given noise, so the run went by their own: "
            f"a sigma of {ratio * np.median(given):.3g}."
        )
        fit = replace(fit, problem=with_noise(problem, ratio * given))
    return fit


def interrupted(result: Result) -> Result:
    message = "The iteration had ended, but the work after it was interrupted."
    return replace(result, converged=False, stop_reason="interrupted", message=message)
