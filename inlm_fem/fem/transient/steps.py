"""Steps in time, each made of implicit stages.

A stage is the state U that solves the equation with du/dt = shift (U - base), where the base is a
combination of the earlier stages. Between its ends, a step's u is a combination of them too.
"""

from dataclasses import dataclass

import numpy as np

# The L-stable method of order 4 in Hairer and Wanner, Solving ODEs II, table IV.6.5.
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_SHARES = _TABLEAU.sum(axis=1)
_OF_STAGES = np.vstack([np.tril(-np.linalg.inv(_TABLEAU) / 4, -1), np.eye(5)[-1]])
_BASES = np.column_stack([1 - _OF_STAGES.sum(axis=1), _OF_STAGES])
# From the powers of the share of a step to its stages' weights, by the conditions of order. The
# state before the step has no weight, since a jump in the data leaves it behind.
_BETWEEN = np.linalg.solve(
    np.array([np.ones(5), _SHARES, _SHARES**2, _TABLEAU @ _SHARES, _TABLEAU @ _TABLEAU @ _SHARES]),
    np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1 / 2, 0], [0, 0, 0, 1 / 6]]),
).T


@dataclass(frozen=True, eq=False)
class Step:
    """Its `states` are the one before it, and then those of its stages."""

    times: np.ndarray
    shifts: np.ndarray
    bases: np.ndarray  # the weights of the states in each stage's base, and in u at the end
    read: slice  # of the timeline's times
    weights: np.ndarray  # of the stages, in u at each of these

    def __len__(self) -> int:
        return len(self.shifts)

    def base(self, stage: int, states: np.ndarray) -> np.ndarray:
        known = states[: stage + 1].reshape(stage + 1, -1)
        return (self.bases[stage, : stage + 1] @ known).reshape(states.shape[1:])

    def end(self, states: np.ndarray) -> np.ndarray:
        return self.base(len(self), states)

    def rates(self, states: np.ndarray) -> np.ndarray:
        """du/dt at each stage."""
        flat = states.reshape(len(states), -1)
        return (self.shifts[:, None] * (flat[1:] - self.bases[:-1] @ flat)).reshape(
            states[1:].shape
        )


def first_step(start: float, read: slice) -> Step:
    """Its one stage is the initial state."""
    weights = np.ones((read.stop - read.start, 1))
    return Step(np.array([start]), np.zeros(1), np.array([[0.0, 0], [0, 1]]), read, weights)


def runge_kutta_step(
    a: float, b: float, read: slice, times: np.ndarray, clip: tuple[float, float]
) -> Step:
    """From a to b. The times at which its stages take their data stay within `clip`."""
    shift = float(f"{4 / (b - a):.10g}")  # so that equal steps share their factors
    weights = ((times[read, None] - a) / (b - a)) ** np.arange(4) @ _BETWEEN
    return Step(np.clip(a + (b - a) * _SHARES, *clip), np.full(5, shift), _BASES, read, weights)
