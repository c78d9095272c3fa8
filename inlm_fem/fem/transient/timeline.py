"""When a case starts, when it is read and when its data change; and the steps that follow."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from inlm_fem.fem.fields import Field
from inlm_fem.fem.transient.leaps import leap
from inlm_fem.fem.transient.signals import Series
from inlm_fem.fem.transient.steps import Step, runge_kutta_step

_FEWEST_STEPS = 16


@dataclass(frozen=True, eq=False)
class Timeline:
    """It is the same for all experiments and all x, so the model is a smooth function of x."""

    start: float
    times: np.ndarray  # of the readings: distinct and rising
    initial: Field | None = 0.0  # None is the steady state at the start
    jumps: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the data
    knots: np.ndarray = field(default_factory=lambda: np.zeros(0))  # where a step must end, too
    series: tuple[Series, ...] = ()  # those that do not only jump
    is_stepwise: bool = True  # all other data change by jumps alone
    splits: int = 1  # into how many each step is divided
    tolerance: float | None = None

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def leaps(self) -> list[Step]:
        """One from each jump to the next."""
        is_fine = self.tolerance is not None and self.tolerance < 1e-5
        return [
            leap(a, b, self._read_within(a, b), self.times, self.series, is_fine)
            for a, b in self._stretches
        ]

    @cached_property
    def steps(self) -> list[Step]:
        steps, is_level = [], self.is_stepwise and not self.series
        for a, b in self._stretches:
            coarse = [a, *self._ends(a, b)]
            shares = np.arange((len(coarse) - 1) * self.splits + 1) / self.splits
            ends = np.interp(shares, np.arange(len(coarse)), coarse).tolist()
            # The data are taken short of the next jump; and only once, if they stay the same.
            clip = ((a + b) / 2, (a + b) / 2) if is_level else (a, b - self._rounding)
            steps += [
                runge_kutta_step(left, right, self._read_within(left, right), self.times, clip)
                for left, right in pairwise(ends)
            ]
        return steps

    @property
    def read_at_start(self) -> slice:
        return self._read_within(-np.inf, self.start)

    @cached_property
    def _rounding(self) -> float:
        """Times that differ by less are the same."""
        return 1e-13 * (self.end - self.start) + 4 * np.spacing(max(-self.start, self.end))

    @cached_property
    def _stretches(self) -> list[tuple[float, float]]:
        return list(pairwise(self._apart(self.start, self.jumps, self.end)))

    def _apart(self, a: float, times: np.ndarray, b: float) -> list[float]:
        least = 8 * self._rounding
        within = np.sort(times[(times > a) & (times < b - least)])
        return [a, *within[np.diff(within, prepend=a) > least].tolist(), b]

    def _read_within(self, a: float, b: float) -> slice:
        """A reading at the moment of a jump shows the state before it."""
        ends = self.times.searchsorted([a + self._rounding, b + self._rounding], side="right")
        return slice(*ends.tolist())

    def _ends(self, a: float, b: float) -> Iterator[float]:
        """After a jump u changes on the scale of the time since, so the steps go on doubling."""
        longest = (self.end - self.start) / _FEWEST_STEPS
        size = min((self.times[self._read_within(a, b)].min(initial=b) - a) / 2, longest)
        for left, right in pairwise(self._apart(a, self.knots, b)):
            t = left
            while size < longest and right - t > 2 * size:
                yield (t := t + size)
                size = min(max(size, t - left), longest)
            count = ceil((right - t) / size * (1 - 1e-9))
            yield from np.linspace(t, right, count + 1)[1:].tolist()
            # One short step between two knots does not hold back those after it for long.
            size = min(max(2 * (right - t) / count, size / 4), longest)
