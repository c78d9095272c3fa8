"""Rules for alpha in w = x + alpha (x - previous)."""

from collections.abc import Callable
from dataclasses import dataclass

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.damping import Damping
from inlm_fem.engine.metrics import norm
from inlm_fem.engine.problem import Problem
from inlm_fem.engine.settings import Settings, as_schedule, checked_number
from inlm_fem.engine.stopping import Situation

MOST_INERTIA = 0.9
LEAST_INERTIA = 0.05


# (problem, situation at w_k, damping, x_{k+1}) -> alpha_{k+1}
InertiaRule = Callable[[Problem, Situation, float, Array], float]


def _inverse_square(k: int) -> float:
    return 1 / k**2


@dataclass(frozen=True)
class SafeguardedInertia:
    """The paper's rule, which keeps every w_k within `rho` of the start.

    alpha_k = min(theta_k / d^2, min(theta_k, rho - |x_k - x_0|) / d, alpha),
    with d = |x_k - x_{k-1}|, and 0 where d = 0. `theta` is summable: 1 / k^2 by default.
    """

    alpha: float
    rho: float = float("inf")
    theta: Callable[[int], float] = _inverse_square

    def __post_init__(self) -> None:
        checked_number(self.alpha, "alpha", zero_allowed=True)
        if self.rho != float("inf"):
            checked_number(self.rho, "rho")

    def _choose(self, problem: Problem, now: Situation, damping: float, x: Array) -> float:
        metric = now.linearised.metric
        distance = norm(metric, x - now.state.base)
        if distance == 0:
            return 0.0
        theta = as_schedule(self.theta, "theta", zero_allowed=True)(now.state.iteration + 1)
        room = self.rho - norm(metric, x - now.state.start)
        return max(0.0, min(theta / distance**2, min(theta, room) / distance, self.alpha))


def adaptive_inertia(problem: Problem, now: Situation, damping: float, x: Array) -> float:
    """The alpha that minimises the linearised misfit; 0, a restart, if the step turned back.

    It is large when the damping holds the steps back, and vanishes for Gauss-Newton steps.
    """
    linearised, direction = now.linearised, x - now.state.base
    # <r - A s, A d> = damping <s, d>, by the step's own equation.
    slope = damping * ((x - now.point.x) @ linearised.metric.apply(direction))
    if slope <= 0:
        return 0.0
    if now.state.history[-1]["inertia"] == 0:  # then d = s, and |A s| is known
        curvature = float(linearised.eigenvalues @ linearised.coefficients(damping) ** 2)
    else:
        curvature = norm(problem.y_metric, now.point.jacobian.apply(direction)) ** 2
    alpha = MOST_INERTIA if slope >= MOST_INERTIA * curvature else float(slope / curvature)
    return alpha if alpha >= LEAST_INERTIA else 0.0


def _has_room(settings: Settings, region: Damping, now: Situation, damping: float) -> bool:
    """What limits the step limits inertia too: the trust region, or the noise coming near."""
    linearised = now.linearised
    if region.given:
        return True
    misfit, delta = linearised.misfit(damping), settings.delta or 0.0
    if settings.regularising and (linearised.gain(damping) < misfit or misfit < 3 * delta**2):
        return False
    return damping <= now.proposed() and region.trusts(2 * float(linearised.step_norm(damping)))


def inertia_rule(settings: Settings, region: Damping) -> InertiaRule:
    def automatic(problem: Problem, now: Situation, damping: float, x: Array) -> float:
        has_room = _has_room(settings, region, now, damping)
        return adaptive_inertia(problem, now, damping, x) if has_room else 0.0

    given = settings.inertia
    if given is None:
        return automatic
    if isinstance(given, SafeguardedInertia):
        return given._choose
    schedule = as_schedule(given, "inertia", zero_allowed=True)
    return lambda problem, now, damping, x: schedule(now.state.iteration + 1)
