"""The pilot runs of the prior `edges`, each with a checkpoint of its own beside the run's."""

from collections.abc import Callable
from glob import escape
from pathlib import Path

from inlm_fem.engine.metrics import AdaptiveMetric, Metric
from inlm_fem.engine.state import Result
from inlm_fem.pde.runs.job import Job

_PILOTS = 5


def after_pilots(
    job: Job, run: Callable[..., Result], checkpoint: Path | None, resume: bool
) -> tuple[Metric | None, Result | None]:
    """The metric, with any edges found by pilot runs; and the pilot's result if Ctrl-C ended one.

    A resumed run passes through the finished pilots at once.
    """
    metric, keywords = job.x_metric(), job.solver_keywords()
    # An electrode case sharpens its outlines by shapes, at less cost.
    is_blurred = (
        keywords["noise_level"] and "damping" not in keywords and "electrodes" not in job.tables
    )
    if not (isinstance(metric, AdaptiveMetric) and is_blurred):
        return metric, None
    from inlm_fem.pde.priors.edges import sharpened

    if checkpoint and not (resume and checkpoint.exists()):
        # The start is stored at once, so that there is a run to resume.
        run(x_metric=metric, checkpoint=checkpoint, callback=lambda _: True)
        remove_pilots(checkpoint)
    results: list[Result] = []

    def pilot(x_metric: Metric) -> Result:
        own = checkpoint and checkpoint.with_stem(f"{checkpoint.stem}.pilot{len(results) + 1}")
        results.append(run(x_metric=x_metric, checkpoint=own, resume=bool(own)))
        return results[-1]

    try:
        return sharpened(metric, job.problem.unknowns.x0, pilot, _PILOTS), None
    except KeyboardInterrupt:
        if not results or results[-1].stop_reason != "interrupted":
            raise
        return metric, results[-1]


def remove_pilots(checkpoint: Path) -> None:
    pattern = f"{escape(checkpoint.stem)}.pilot[0-9]{escape(checkpoint.suffix)}"
    for path in checkpoint.parent.glob(pattern):
        path.unlink()
