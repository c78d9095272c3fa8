"""An inverse problem: a model, its unknowns, and the readings to fit."""

from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.recipe import ForwardModel
from inlm_fem.fem.space import FieldSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.unknowns import Block, Unknowns


@runtime_checkable
class ReducedModel(ForwardModel, Protocol):
    """Its values are a selection of the readings, or combinations of them."""

    def all_readings(self, x: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """The model's values are fitted to `data`. `readings` are these as the user knows them."""

    model: ForwardModel
    unknowns: Unknowns
    mesh: Mesh
    readings: Readings
    data: np.ndarray
    noise_level: float | Literal["estimate"] = "estimate"
    weights: np.ndarray | None = None  # the inner product on Y; None is Euclidean
    sigma: np.ndarray | None = None  # of each datum, where known
    notes: tuple[str, ...] = ()  # said aloud, and kept in the summary
    facts: dict[str, float | list[float]] = field(default_factory=dict)  # for the summary

    @property
    def field(self) -> Block:
        """The first unknown field. Its values come first in x."""
        return self.unknowns.fields[0]

    @property
    def space(self) -> FieldSpace:
        return self.field.field_space

    def field_values(self, x: np.ndarray) -> np.ndarray:
        """The first field, in the user's units."""
        return self.field.values(x[: self.space.size])

    def predict(self, x: np.ndarray) -> np.ndarray:
        """The model's value for each of the `readings`."""
        model = self.model
        return model.all_readings(x) if isinstance(model, ReducedModel) else model(x)[0]


def fitting(
    model: ForwardModel,
    unknowns: Unknowns,
    mesh: Mesh,
    readings: Readings,
    noise_level: float | Literal["estimate"] | None = None,
) -> InverseProblem:
    """The problem for a model of all the readings, of which those in use are fitted."""
    used = readings.subset(readings.is_used)
    if noise_level is None:
        noise_level = "estimate" if used.sigma is None else used.noise_norm(used.sigma)
    if len(used.values) < len(readings.values):
        model = Selection(model, readings.is_used)
    return InverseProblem(
        model, unknowns, mesh, readings, used.values, noise_level, used.weights, used.sigma
    )


@dataclass(frozen=True, eq=False)
class Selection:
    """The values of a model where `is_used`."""

    model: ForwardModel
    is_used: np.ndarray

    @property
    def solves(self) -> int:
        return self.model.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | Jacobian]:
        (value, jacobian), used = self.model(x), self.is_used
        if isinstance(jacobian, np.ndarray):
            return value[used], jacobian[used]
        whole = aslinearoperator(jacobian)

        def transpose(weights: np.ndarray) -> np.ndarray:
            spread = np.zeros((len(used), weights.shape[1]))
            spread[used] = weights
            return whole.rmatmat(spread)

        shape = int(used.sum()), len(x)
        return value[used], Jacobian(shape, lambda changes: whole.matmat(changes)[used], transpose)

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.model.states(x)

    def all_readings(self, x: np.ndarray) -> np.ndarray:
        model = self.model
        return model.all_readings(x) if isinstance(model, ReducedModel) else model(x)[0]
