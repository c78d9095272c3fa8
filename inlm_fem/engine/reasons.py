"""Every way in which a run can stop: whether it reached its goal, and what to tell the user."""

from typing import NamedTuple


class Reason(NamedTuple):
    converged: bool
    message: str


REASONS = {
    "discrepancy": Reason(True, "The residual reached the noise level."),
    "predictive_risk": Reason(
        True, "The residual is at the noise level, and further steps would fit noise."
    ),
    "cross_validation": Reason(
        True,
        "Further steps would fit noise, by what the readings themselves show. The noise level is "
        "an estimate: give it if you know it.",
    ),
    "plateau": Reason(True, "The misfit has levelled off; further steps would fit noise."),
    "validation": Reason(
        True, "The misfit on the validation data stopped falling. This is its best iterate."
    ),
    "converged": Reason(True, "The misfit is at a minimum, to working precision."),
    "noise_level_not_reached": Reason(
        False,
        "The noise level was not reached: the residual levels off above it. The level may be too "
        'small, or the model or its bounds may not fit the data. Try noise_level = "estimate".',
    ),
    "stagnation": Reason(
        False,
        "No step lowers the misfit, though this is not a minimum. Check the derivative with "
        "taylor_test and adjoint_test, or try another start: the model may not depend on x here.",
    ),
    "max_iterations": Reason(False, "The iteration limit was reached. Raise max_iterations."),
    "diverged": Reason(
        False,
        "The misfit rose above its first value; this is the best iterate. Lower the inertia, "
        "raise the damping, or leave both out.",
    ),
    "evaluation_failed": Reason(
        False,
        "The model cannot be evaluated at the next point; this is the best iterate. Set bounds, "
        "or leave the damping and the inertia out so that steps can be shortened.",
    ),
    "callback": Reason(False, "The callback stopped the run."),
    "interrupted": Reason(False, "The run was interrupted; this is the best iterate so far."),
}


class Stop(Exception):
    """Ends the iteration, from wherever the reason is found."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
