"""What spoils a fit: first a screen that costs nothing, then a diagnosis that costs PDE solves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.amended import given_noise, noise_shape, with_offset, without
from inlm_fem.pde.quality.features import spot_responses, witnessed
from inlm_fem.pde.quality.linearised import (
    Fit,
    full_regression,
    level_responses,
    rough_regression,
    spread_of,
)
from inlm_fem.pde.quality.outliers import MANY_ROWS, find_outliers
from inlm_fem.pde.quality.pattern import correlation, offset_evidence
from inlm_fem.pde.quality.regression import Estimate, Regression
from inlm_fem.pde.quality.table import scatter_of_repeats

# The log of the odds for an offset: to try one, and to keep it.
_OFFSET_SUSPECT, _OFFSET_SURE = 3.0, 4.0
_POOR = 0.1  # of the readings' spread: a fit that misses by more may have been led far astray
_ECHO = 3.0  # repeats that agree this many times better than the noise share their error
_SCREENED = 20_000  # so many rows show an offset
_MOST_FEATURES = 6  # of the outliers, so many are tried as small features


@dataclass(frozen=True, eq=False)
class Faults:
    """The arrays mark some of the data."""

    outliers: np.ndarray
    echoes: np.ndarray  # repeats that share the error of an earlier row
    has_offset: bool = False

    @classmethod
    def none(cls, problem: InverseProblem) -> Self:
        return cls(*np.zeros((2, len(problem.data)), bool))

    def amend(self, problem: InverseProblem) -> InverseProblem:
        fewer = without(problem, self.outliers | self.echoes)
        return with_offset(fewer) if self.has_offset else fewer

    def resemble(self, other: Self) -> bool:
        """Among many outliers, a few always lie at the very threshold."""
        changed = np.count_nonzero(self.outliers != other.outliers)
        is_alike = self.has_offset == other.has_offset and self.echoes.any() == other.echoes.any()
        return is_alike and changed <= other.outliers.sum() // 20


@dataclass(frozen=True, eq=False)
class Diagnosis:
    problem: InverseProblem  # with all rows
    groups: np.ndarray  # of repeats
    keeps_outliers: bool

    def of_first(self, fit: Fit) -> Faults:
        """What is worth a trial. This fit may be spoilt, so the next has the last word."""
        problem = self.problem
        if (is_poor := _is_poor(fit)) and not self.keeps_outliers:
            start = full_regression(fit, problem, problem.unknowns.x0)
            outliers = find_outliers(start, problem.readings, on_trial=True, is_rough=True)
            if outliers.any():
                return Faults(outliers, np.zeros_like(outliers))
        is_shaken = problem.unknowns.fields and (fit.is_noise_replaced or not fit.result.converged)
        if is_poor or is_shaken:
            return self.of(fit, on_trial=True)
        return self.of(fit) if self._is_suspect(fit) else Faults.none(problem)

    def of(self, fit: Fit, *, on_trial: bool = False) -> Faults:
        problem, x = self.problem, fit.result.x[: len(self.problem.unknowns.x0)]
        regression = full_regression(fit, problem, x)
        if not problem.unknowns.fields:
            return replace(Faults.none(problem), outliers=self._outliers(regression, on_trial))
        echoes, ones = self._echoes(fit, regression), 1 / noise_shape(problem)
        outliers = self._outliers(regression.with_free(ones), on_trial, echoes)
        if has_offset := self._has_offset(regression, x, ~(outliers | echoes), on_trial):
            regression = regression.with_free(ones)
        else:
            outliers = self._outliers(regression, on_trial, echoes)
        tried: set[int] = set()
        while len(tried) < _MOST_FEATURES and (rows := set(np.flatnonzero(outliers)) - tried):
            estimate = Estimate(regression, ~(outliers | echoes))
            tried.add(row := int(max(rows, key=lambda row: abs(estimate.scores[row]))))
            spot = witnessed(estimate, outliers, row, spot_responses(problem, x, row))
            if spot is not None:
                regression = regression.with_free(spot)
                outliers &= self._outliers(regression, on_trial, echoes)
                outliers[row] = False
        return Faults(outliers, echoes, has_offset)

    def _has_offset(
        self, regression: Regression, x: np.ndarray, kept: np.ndarray, on_trial: bool
    ) -> bool:
        problem, ones = self.problem, 1 / noise_shape(self.problem)
        # A field's start is only a guess, so what its level can explain is no offset.
        levelled = regression.with_free(level_responses(problem, x))
        if offset_evidence(levelled, ones, kept) < (_OFFSET_SUSPECT if on_trial else _OFFSET_SURE):
            return False
        # One that leaves a pattern only stands in for some other error of the model.
        residuals = Estimate(levelled.with_free(ones), kept).residuals
        return on_trial or not correlation(problem.readings, residuals, kept)

    def _is_suspect(self, fit: Fit) -> bool:
        problem, rough = self.problem, rough_regression(fit)
        # Among few rows, a few directions underrate how far one is off, so less makes it suspect.
        is_underrated = bool(rough.features.size) and len(problem.data) < MANY_ROWS
        if self._outliers(rough, on_trial=is_underrated).any():
            return True
        if not problem.unknowns.fields:
            return False
        if self._repeats_disagree(fit):
            return True
        ones, some = 1 / noise_shape(problem), np.zeros(len(problem.data), bool)
        some[:: len(some) // _SCREENED + 1] = True
        ones, everything = ones[some], some[some]
        if offset_evidence(rough.of_rows(some), ones, everything) < _OFFSET_SUSPECT:
            return False
        levelled = rough.with_free(level_responses(problem, fit.result.x)).of_rows(some)
        return offset_evidence(levelled, ones, everything) > _OFFSET_SUSPECT

    def _outliers(
        self, regression: Regression, on_trial: bool, echoes: np.ndarray | None = None
    ) -> np.ndarray:
        found = np.zeros(len(self.groups), bool)
        kept = ~found if echoes is None else ~echoes
        if not self.keeps_outliers:
            readings = without(self.problem, ~kept).readings
            found[kept] = find_outliers(regression.of_rows(kept), readings, on_trial=on_trial)
        return found

    def _scatter(self, fit: Fit) -> float:
        """Of the repeats; 0 if there are none, or if a given sigma keeps them from misleading."""
        problem = self.problem
        if given_noise(problem) is not None and not fit.is_noise_replaced:
            return 0.0
        return scatter_of_repeats(self.groups, problem.data, noise_shape(problem))[0]

    def _repeats_disagree(self, fit: Fit) -> bool:
        """Whether the fit misses the means of repeats by far more, or less, than they scatter."""
        if not (scatter := self._scatter(fit)):
            return False
        sums, counts = np.bincount(self.groups, fit.residuals), np.bincount(self.groups)
        return not 0.3 < np.mean(sums**2 / counts) / scatter**2 < _ECHO**2 / 2

    def _echoes(self, fit: Fit, regression: Regression) -> np.ndarray:
        later = np.ones(len(self.groups), bool)
        later[np.unique(self.groups, return_index=True)[1]] = False
        if not (scatter := self._scatter(fit)):
            return np.zeros_like(later)
        own = regression.unbound()
        outliers = self._outliers(own, False, later)
        return later & (Estimate(own, ~(later | outliers)).variance > (_ECHO * scatter) ** 2)


def _is_poor(fit: Fit) -> bool:
    problem = fit.problem
    shape, given = noise_shape(problem), given_noise(problem)
    misfit = np.sqrt(np.mean((fit.residuals * shape) ** 2))
    is_noise = given is not None and not fit.is_noise_replaced and misfit < 1.5 * given.mean()
    return misfit > _POOR * spread_of(problem.data) and not is_noise
