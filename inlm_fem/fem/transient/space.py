"""Unknown functions of time. At any one moment, each of them is a constant like the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.fields import TIME
from inlm_fem.fem.parameters import Derivatives, Parameters
from inlm_fem.fem.space import ConstantSpace, NodeSpace
from inlm_fem.fem.terms import Term
from inlm_fem.meshes.box import line_mesh


class TimeSpace(NodeSpace):
    """Linear between the rising `knots`. Its mesh is the axis of time."""

    def __init__(self, knots: np.ndarray) -> None:
        super().__init__(line_mesh(knots))
        self.knots = knots

    def around(self, t: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two knots next to each time, and their weights, along a last axis."""
        left = self.knots[1:-1].searchsorted(t)
        share = (t - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        return np.array([left, left + 1]).T, np.array([1 - share, share]).T

    def matrix(self, times: np.ndarray) -> sparse.csr_array:
        """It evaluates a function at the times."""
        knots, weights = self.around(times)
        entries = weights.ravel(), knots.ravel(), np.arange(0, knots.size + 1, 2)
        return sparse.csr_array(entries, shape=(len(times), self.size))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The terms know the unknowns as `momentary`; the model's argument holds the `whole`."""

    whole: Parameters

    @cached_property
    def of_time(self) -> dict[str, TimeSpace]:
        return {name: s for name, s in self.whole.spaces.items() if isinstance(s, TimeSpace)}

    @cached_property
    def momentary(self) -> Parameters:
        return Parameters({**self.whole.spaces, **dict.fromkeys(self.of_time, ConstantSpace())})

    def vary(self, names: frozenset[str]) -> bool:
        return TIME.name in names or not names.isdisjoint(self.of_time)

    def are_invariant(self, terms: Sequence[Term]) -> bool:
        """Whether they are linear, and the same at all times."""
        return all(term.is_linear and not self.vary(term.names) for term in terms)

    def at(self, t: float, x: np.ndarray) -> np.ndarray:
        if not self.of_time:
            return x
        return np.concatenate([self._part(name, t, x) for name in self.whole.spaces])

    def push(self, parts: list[Derivatives], t: float, dx: np.ndarray, out: np.ndarray) -> None:
        """Add the sum of some derivatives at the time t, times the columns dx."""
        for part in parts:
            for name, matrix in part.items():
                out += matrix @ self._part(name, t, dx)

    def pull(
        self, parts: list[Derivatives], t: float, weights: np.ndarray, gradient: np.ndarray
    ) -> None:
        """The transpose of `push`."""
        for part in parts:
            for name, matrix in part.items():
                own, pulled = gradient[self.whole.slices[name]], matrix.T @ weights
                if name in self.of_time:
                    knots, shares = self.of_time[name].around(t)
                    own[knots] += shares[:, None] * pulled
                else:
                    own += pulled

    def _part(self, name: str, t: float, x: np.ndarray) -> np.ndarray:
        own = x[self.whole.slices[name]]
        if name not in self.of_time:
            return own
        knots, shares = self.of_time[name].around(t)
        return shares[None] @ own[knots]
