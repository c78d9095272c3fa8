"""The inertial Levenberg-Marquardt iteration: the one loop of this package."""

from inlm_fem.engine.damping import Damping
from inlm_fem.engine.inertia import inertia_rule
from inlm_fem.engine.judging import Judge
from inlm_fem.engine.least_error import stopping_rule
from inlm_fem.engine.linearising import Lineariser
from inlm_fem.engine.memory import Memory
from inlm_fem.engine.problem import Point, Problem
from inlm_fem.engine.progress import Progress
from inlm_fem.engine.reasons import Stop
from inlm_fem.engine.settings import Settings
from inlm_fem.engine.state import State

_MOST_REJECTIONS = 20


class Iteration:
    def __init__(self, problem: Problem, settings: Settings, memory: Memory) -> None:
        self.problem, self.settings = problem, settings
        self.progress = Progress(problem, settings, memory)
        self.stopping = stopping_rule(problem, settings, memory)
        self.damping = Damping(settings, memory, problem.x_metric)
        self.linearise = Lineariser(self.damping, self.stopping, memory)
        self.inertia = inertia_rule(settings, self.damping)
        self.judge = Judge(problem, settings, self.damping, self.stopping)

    def advance(self, state: State, point: Point) -> tuple[State, Point]:
        """From w_k to w_{k+1}, or Stop."""
        problem = self.problem
        self.stopping.check(state)
        self.progress.check(state)
        now = self.linearise(state, point)  # A = F'(w_k), r = y - F(w_k)
        linearised, damping = now.linearised, self.stopping.restrain(now)
        for _ in range(_MOST_REJECTIONS):
            x = problem.project(point.x + linearised.step(damping))  # (A*A + damping) s = A*r
            inertia = 0.0 if linearised.looks_back else self.inertia(problem, now, damping, x)
            trial = problem.attempt(problem.project(x + inertia * (x - state.base)))  # w_{k+1}
            taken, inertia = self.judge.verdict(now, damping, x, trial, inertia)
            linearised.learn(damping, trial, accepted=taken is not None)
            if taken is not None:
                inertia, cg_steps = inertia or linearised.kept_share(damping), linearised.cg_steps
                return self.progress.record(state, taken, x, inertia, damping, cg_steps), taken
            damping = linearised.resolve(now.proposed)  # rejected: a shorter step
        raise Stop(self.judge.why_stuck(now))
