"""Fit, judge the readings by the fit, and fit again without what spoils it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from inlm_fem.engine.state import Result
from inlm_fem.fem.readings import Readings
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import given_noise, with_noise
from inlm_fem.pde.quality.faults import Diagnosis, Faults
from inlm_fem.pde.quality.linearised import Fit, rough_regression
from inlm_fem.pde.quality.outliers import FEWEST_ROWS, find_outliers
from inlm_fem.pde.quality.pattern import correlation
from inlm_fem.pde.quality.places import lines, listed
from inlm_fem.pde.quality.table import tidied
from inlm_fem.support.errors import EvaluationError

BROKEN_OFF = ("interrupted", "callback", "max_iterations")
_MOST_REFITS, _ENDLESS = 4, 200
_MODEL_ERROR = 2.0  # times the given noise: a misfit with a pattern then fails the run
_GENEROUS = 1 / 3
_NO_FIT = (
    "The model does not fit the readings to their noise. Check its sources, boundary values "
    "and bounds, and the sensors' calibration."
)


@dataclass(frozen=True, eq=False)
class Review:
    fit: Fit
    outliers: list[int] = field(default_factory=list)  # rows of the file
    warnings: list[str] = field(default_factory=list)


def reviewed(
    problem: InverseProblem, solve: Callable[[InverseProblem], Fit], *, keeps_outliers: bool
) -> Review:
    """`solve` is called once for sound readings, and again after each new finding."""
    problem, groups, warnings = tidied(problem)
    diagnosis = Diagnosis(problem, groups, keeps_outliers)
    fit, faults = solve(problem), Faults.none(problem)
    for refits in range(_MOST_REFITS if len(problem.data) >= FEWEST_ROWS else 0):
        # Outliers can keep a fit from ever settling.
        is_endless = (
            fit.result.stop_reason == "max_iterations" and fit.result.iterations >= _ENDLESS
        )
        if fit.result.stop_reason in BROKEN_OFF and not is_endless:
            break
        try:
            found = diagnosis.of(fit) if refits else diagnosis.of_first(fit)
        except EvaluationError:
            break
        except KeyboardInterrupt:
            fit = replace(fit, result=interrupted(fit.result))
            break
        if found.resemble(faults):
            break
        fit, faults = solve(found.amend(problem)), found
    warnings += _on_faults(faults, problem.readings, fit)
    last = remarked(fit, names_outliers=keeps_outliers, has_offset=faults.has_offset)
    return Review(last.fit, lines(problem.readings, faults.outliers), warnings + last.warnings)


def remarked(fit: Fit, *, names_outliers: bool = True, has_offset: bool = False) -> Review:
    """The fit as it is, with warnings, and with the noise that it went by."""
    if fit.result.stop_reason in BROKEN_OFF:
        return Review(fit)
    problem, result, warnings = fit.problem, fit.result, []
    if alike := _pattern(fit):
        warnings.append(
            "The residuals show a pattern: neighbouring readings err alike (correlation "
            f"{alike:.2f}). The model is likely in error, as by an offset in the readings or a "
            "missing term, and standard errors are too small."
        )
    if names_outliers:
        far = find_outliers(rough_regression(fit), problem.readings, on_trial=False)
        if far.any():
            rows = listed(problem.readings, far)
            warnings.append(f"Fitted, although the other readings predict them far off: {rows}.")
    ratio = 1.0
    if fit.is_noise_replaced and (given := given_noise(problem)) is not None:
        ratio = float(result.noise_level or 0) / float(problem.noise_level)
        warnings.append(
            f"The readings show {ratio:.3g} times the given noise, so the run went by their own: "
            f"a sigma of {ratio * np.median(given):.3g}."
        )
        problem = with_noise(problem, ratio * given)
    elif problem.sigma is not None and (share := _share_of_given_noise(result)) < _GENEROUS:
        warnings.append(
            f"The readings show only {share:.2g} times the given noise. Unless that is meant to "
            'cover errors of the model, solver.noise_level = "estimate" shows more detail.'
        )
    # Without positions, the rows' order is too weak a sign to fail a run by.
    is_misfit = alike and ratio > _MODEL_ERROR and problem.readings.points is not None
    # An offset is believed only if it leaves noise, and about as much as is given.
    if is_misfit or (has_offset and (alike or max(ratio, 1 / ratio) > _MODEL_ERROR)):
        result = replace(
            result, converged=False, stop_reason="noise_level_not_reached", message=_NO_FIT
        )
    return Review(replace(fit, problem=problem, result=result), [], warnings)


def interrupted(result: Result) -> Result:
    message = "The iteration had ended, but the work after it was interrupted."
    return replace(result, converged=False, stop_reason="interrupted", message=message)


def _on_faults(faults: Faults, readings: Readings, fit: Fit) -> Iterator[str]:
    if faults.outliers.any():
        yield (
            f"Set aside, since the other readings predict them far off: "
            f"{listed(readings, faults.outliers)}. Check these for slips; data.outliers = "
            '"keep" fits them all the same.'
        )
    if faults.echoes.any():
        yield (
            "Repeated readings agree far better than the noise allows, so they share their error. "
            f"Only the first of each is fitted; left out: {listed(readings, faults.echoes)}."
        )
    if faults.has_offset:
        offset = fit.result.x[-1]
        yield (
            f"The readings lie {abs(offset):.3g} {'above' if offset > 0 else 'below'} what any "
            "likely field gives, so this offset is fitted too. Check the sensors' zero and the "
            "boundary values: it may stand for another error of the model."
        )


def _share_of_given_noise(result: Result) -> float:
    estimate, given = result.estimated_noise_level, result.noise_level
    return estimate / given if estimate and given else 1.0


def _pattern(fit: Fit) -> float:
    """Far within the given noise, one is only what the prior or the early stop has left."""
    problem = fit.problem
    if not isinstance(level := problem.noise_level, str) and fit.result.residual_norm < level / 2:
        return 0.0
    return correlation(problem.readings, fit.residuals, np.ones(len(problem.data), bool))
