"""An inverse problem for a coefficient: all that the engine needs, and what reports show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

if TYPE_CHECKING:
    from inlm_fem.fem.space import ParameterSpace

Fit = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class ForwardModel(Protocol):
    """Maps the unknown to the readings."""

    @property
    def solves(self) -> int:
        """The number of PDE solves so far."""

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The readings and their Jacobian."""

    def states(self, x: np.ndarray) -> Any:
        """The solution at the mesh's nodes, one array for each experiment."""


@dataclass(frozen=True)
class Prior:
    """The ``[prior]`` table. What is None follows from the domain."""

    kind: str | None = None
    length: float | None = None
    std: float | None = None


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """`x0`, `bounds` and `truth` are in the engine's variable: the logarithm where `log` is set.

    The first ``space.size`` entries of that variable are the field. Any further ones, such as
    contact impedances, belong to the model, and `extend_metric` adds them to the field's prior.
    """

    model: ForwardModel
    data: np.ndarray
    space: ParameterSpace
    x0: np.ndarray
    coefficient: str
    noise_level: float | Literal["estimate"] = "estimate"
    weights: np.ndarray | None = None  # the inner product on Y; None is Euclidean
    sigma: np.ndarray | None = None  # of each reading, where known
    bounds: tuple[Any, Any] | None = None
    log: bool = False
    truth: np.ndarray | None = None
    prior: Prior | None = None  # None: the case has no [prior] table
    sensors: np.ndarray | None = None  # positions to draw, in the mesh's coordinates
    experiments: tuple[str, ...] = ()  # the names that go with model.states
    notes: tuple[str, ...] = ()  # said aloud, and kept in the summary
    extend_metric: Callable[[Any], Any] | None = None
    details: Callable[[np.ndarray], dict[str, Any]] | None = None  # more for the summary
    # x -> measured, predicted, sigma; for a model whose data are combinations of the readings
    readings: Callable[[np.ndarray], Fit] | None = None
    edge_pilots: int = 5  # runs that find the edges first, under the prior of that name
    solver_defaults: dict[str, Any] = field(default_factory=dict)  # [solver] overrides them

    def coefficient_values(self, x: np.ndarray) -> np.ndarray:
        """The field in the user's units, one value for each parameter of the space."""
        values = x[: self.space.size]
        return np.exp(values) if self.log else values

    def fit(self, x: np.ndarray) -> Fit:
        """The readings as measured and as predicted, and their sigma where it is known."""
        return self.readings(x) if self.readings else (self.data, self.model(x)[0], self.sigma)

    def relative_error(self, x: np.ndarray) -> float:
        """The L2 distance from the truth over the truth's norm; the plain distance if that is 0."""
        assert self.truth is not None
        distance = self.space.norm(x[: self.space.size] - self.truth)
        return float(distance / (self.space.norm(self.truth) or 1.0))
