"""The model's argument x as named vectors, and fields as functions of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.elements import Elements, as_matrix
from inlm_fem.fem.fields import STATE, TIME, CellValues, Field, Variable, leaves
from inlm_fem.fem.laws import Sampled
from inlm_fem.fem.points import Interpolation, Points
from inlm_fem.fem.space import ParameterSpace

# For each unknown that something depends on, the derivative with respect to its entries.
Derivatives = dict[str, sparse.csr_array]


@dataclass(frozen=True, eq=False)
class At:
    """Where terms are evaluated: the unknowns, the state and the time."""

    x: np.ndarray
    u: np.ndarray
    t: float = 0.0
    state: np.ndarray | None = None  # for the coefficients, where the forms get du/dt as u


@dataclass(frozen=True, eq=False)
class Parameters:
    """The vectors follow each other in x."""

    spaces: Mapping[str, ParameterSpace]

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([space.size for space in self.spaces.values()]).tolist()
        pairs = zip(self.spaces.items(), ends, strict=True)
        return {name: slice(end - space.size, end) for (name, space), end in pairs}

    @cached_property
    def size(self) -> int:
        return sum(space.size for space in self.spaces.values())

    def is_cellwise(self, field: Field) -> bool:
        """Whether the field is constant within each cell."""
        return all(
            leaf == TIME or (leaf != STATE and self.spaces[leaf.name].is_cellwise)
            if isinstance(leaf, Variable)
            else isinstance(leaf, int | float | CellValues)
            for leaf in leaves(field)
        )

    def joined(self, rows: int, parts: list[Derivatives]) -> sparse.csr_array:
        """The sum of the parts, as one matrix with a column for each entry of x."""
        columns = []
        for name, space in self.spaces.items():
            own = [part[name] for part in parts if name in part]
            columns.append(sum(own[1:], own[0]) if own else sparse.csr_array((rows, space.size)))
        return columns[0] if len(columns) == 1 else sparse.csr_array(sparse.hstack(columns))


class Coefficient:
    """A field's samples at some points. `unknowns` and `names` say what they depend on."""

    def __init__(
        self, field: Field, points: Points, parameters: Parameters, elements: Elements, label: str
    ) -> None:
        self._law, self._parameters, self._count = (
            Sampled(field, points.sample, label),
            parameters,
            len(points),
        )
        self.names = self._law.names
        self.unknowns = [name for name in parameters.spaces if name in self.names]
        self.along: dict[str, Interpolation] = {
            name: parameters.spaces[name].interpolation(points) for name in self.unknowns
        }
        if STATE.name in self.names:
            self.along[STATE.name] = elements.interpolation(points)

    def values(self, at: At) -> np.ndarray:
        return self._law.values(self._variables(at))

    def slope(self, name: str, at: At) -> np.ndarray:
        return self._law.slope(name, self._variables(at))

    def flat(self, at: At) -> np.ndarray:
        """The values at scattered points."""
        return np.broadcast_to(self.values(at)[0], self._count)

    def derivative(self, name: str, at: At) -> sparse.csr_array:
        """Of `flat`, with respect to an unknown or the state."""
        along = self.along[name]
        columns = np.broadcast_to(along.columns, (self._count, along.columns.shape[1]))
        scaled = Interpolation(along.weights * self.slope(name, at).T, columns)
        return as_matrix(scaled, len(self._vector(name, at)))

    def derivatives(self, at: At) -> Derivatives:
        return {name: self.derivative(name, at) for name in self.unknowns}

    def _variables(self, at: At) -> dict[str, np.ndarray]:
        samples = {name: along(self._vector(name, at)) for name, along in self.along.items()}
        return samples | {TIME.name: np.full((1, 1), at.t)}

    def _vector(self, name: str, at: At) -> np.ndarray:
        if name == STATE.name:
            return at.u if at.state is None else at.state
        return at.x[self._parameters.slices[name]]
