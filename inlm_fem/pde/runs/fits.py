"""The fits of one run, each with a checkpoint of its own.

The first has the run's checkpoint, and a refit one beside it until the run ends. A resumed run
passes through the finished fits at once, judges them alike, and goes on in the last.
"""

from collections.abc import Callable
from itertools import count, takewhile
from pathlib import Path
from typing import Protocol

from inlm_fem.engine.state import State
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.runs.job import Job
from inlm_fem.pde.runs.pilots import remove_pilots
from inlm_fem.support.errors import InputError

Callback = Callable[[State], object]


class FitJob(Protocol):
    def __call__(
        self, job: Job, callback: Callback | None, checkpoint: Path | None, resume: bool
    ) -> Fit: ...


class Fits:
    """Solves the job for one problem after another. `job` is that of the last."""

    def __init__(
        self,
        job: Job,
        fit_job: FitJob,
        callback: Callback | None,
        checkpoint: str | Path | None,
        resume: bool,
    ) -> None:
        self.job = self._given = job
        self._fit_job, self._callback, self._resume = fit_job, callback, resume
        self._first, self._number = Path(checkpoint) if checkpoint else None, 0
        if not (resume and self._first and self._first.exists()):
            self.tidy()

    def __call__(self, problem: InverseProblem) -> Fit:
        self.job = self._given.posing(problem)
        checkpoint, following = self._checkpoint(self._number), self._checkpoint(self._number + 1)
        callback = None if following and following.exists() else self._callback
        self._number += 1
        try:
            return self._fit_job(self.job, callback, checkpoint, self._resume)
        except InputError:
            if not (self._resume and checkpoint) or self.job is self._given:
                raise
        # The state was stored for other rows, as by a release that fitted them all. Another
        # run's checkpoint is refused once more.
        self.tidy(after=max(self._number - 2, 0))
        return self._fit_job(self.job, self._callback, checkpoint, False)

    def tidy(self, after: int = 0) -> None:
        """Remove the checkpoints of the refits, and of any pilot runs."""
        paths = map(self._checkpoint, count(after + 1))
        for path in list(takewhile(lambda path: path and path.exists(), paths)):
            assert path
            path.unlink()
            remove_pilots(path)
        if self._first:
            remove_pilots(self._first)

    def _checkpoint(self, number: int) -> Path | None:
        first = self._first
        return first.with_stem(f"{first.stem}.refit{number}") if first and number else first
