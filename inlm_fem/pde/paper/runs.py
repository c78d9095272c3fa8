"""The runs of the paper's section 3.1: its algorithm with a constant inertia, step for step."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.engine.state import State
from inlm_fem.pde.paper.setups import Setup

ALPHAS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
DAMPING, CG_STEPS = 0.1, 2
EXACT_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Run:
    """The relative errors and residual norms of w_0, w_1, ..., and some of these iterates."""

    errors: np.ndarray
    residuals: np.ndarray
    iterates: dict[int, np.ndarray]
    stop: int | None
    """The first iterate that meets the discrepancy principle with tau = 1."""

    @property
    def closest(self) -> int:
        return int(self.errors.argmin())

    @property
    def last(self) -> int:
        """Less than asked for if the iteration broke down."""
        return len(self.errors) - 1

    def at(self, iteration: int) -> np.ndarray:
        return self.iterates[min(iteration, self.last)]

    def error_at(self, iteration: int) -> float:
        return float(self.errors[min(iteration, self.last)])


@dataclass(frozen=True, eq=False)
class Runs:
    """A run for each of ALPHAS, without and with noise."""

    setup: Setup
    exact: dict[float, Run]
    noisy: dict[float, Run]


def paper_run(setup: Setup, alpha: float, noisy: bool) -> Run:
    """The run goes on past the discrepancy stop. The truth only picks iterates to show."""
    kept: dict[str, State] = {}

    def keep(state: State) -> None:
        kept["last"] = state
        if state.iteration == (100 if noisy else 10):
            kept["early"] = state
        if noisy and state.residual_norm <= setup.noise_level:
            kept.setdefault("stop", state)
        if state.history[-1]["error"] < kept.setdefault("closest", state).history[-1]["error"]:
            kept["closest"] = state

    result = solve(
        setup.model,
        setup.noisy_data if noisy else setup.exact_data,
        np.zeros(len(setup.truth)),
        inertia=alpha,
        damping=DAMPING,
        cg_steps=CG_STEPS,
        max_iterations=setup.noisy_iterations if noisy else EXACT_ITERATIONS,
        x_metric=setup.weights,
        y_metric=setup.weights,
        monitor=lambda x: {"error": setup.error(x)},
        callback=keep,
    )
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return Run(
        errors=np.array([row["error"] for row in result.history]),
        residuals=np.array([row["residual_norm"] for row in result.history]),
        iterates={state.iteration: state.x for state in kept.values()},
        stop=kept["stop"].iteration if "stop" in kept else None,
    )
