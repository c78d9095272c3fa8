"""The unknowns as named blocks, which follow each other in the engine's variable x."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from inlm_fem.fem.fields import Field, Law, Variable
from inlm_fem.fem.laws import exponential
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.space import ConstantSpace, FieldSpace, ParameterSpace
from inlm_fem.fem.transient.space import TimeSpace

Bounds = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Prior:
    """A ``[prior]`` table. What is None follows from the domain."""

    kind: str | None = None
    length: float | list[float] | None = None
    std: float | None = None
    angle: float | None = None  # of the first of several lengths, in degrees


@dataclass(frozen=True, eq=False)
class Block:
    """`x0`, `bounds` and `truth` are in the engine's variable: the logarithm where `log` is set."""

    name: str
    space: ParameterSpace
    x0: np.ndarray
    log: bool = False
    bounds: Bounds | None = None
    truth: np.ndarray | None = None
    prior: Prior | None = None
    role: str | None = None  # the coefficient of the equation that it is, if it is one
    labels: tuple[str, ...] = ()  # of its values, where these are regions'
    is_auxiliary: bool = False  # the model needs it, but the user did not ask for it

    @classmethod
    def auxiliary(cls, name: str, x0: np.ndarray) -> Self:
        return cls(name, ConstantSpace(len(x0)), x0, is_auxiliary=True)

    @property
    def std(self) -> float | None:
        """Its prior's, if given."""
        return self.prior.std if self.prior else None

    @property
    def is_field(self) -> bool:
        return isinstance(self.space, FieldSpace)

    @property
    def is_of_time(self) -> bool:
        return isinstance(self.space, TimeSpace)

    @property
    def field_space(self) -> FieldSpace:
        assert isinstance(self.space, FieldSpace)
        return self.space

    @property
    def law(self) -> Field:
        """What its name stands for in a coefficient."""
        return Law(exponential, (Variable(self.name),)) if self.log else Variable(self.name)

    def values(self, own: np.ndarray) -> np.ndarray:
        """In the user's units."""
        return np.exp(own) if self.log else own

    def starting_at(self, x0: float | np.ndarray) -> Self:
        x0 = np.full(self.space.size, x0, dtype=float)
        return replace(self, x0=np.clip(x0, *self.bounds) if self.bounds else x0)

    def relative_error(self, own: np.ndarray) -> float:
        """The L2 distance from the truth over the truth's norm; the plain distance if that is 0."""
        assert self.truth is not None
        return self.space.norm(own - self.truth) / self._truth_norm

    @cached_property
    def _truth_norm(self) -> float:
        assert self.truth is not None
        return self.space.norm(self.truth) or 1.0

    def error_factor(self, own: np.ndarray) -> float:
        """With `log`: by which it typically misses the truth, exp of the log's RMS error."""
        assert self.truth is not None
        return float(np.exp(self.space.norm(own - self.truth) / self.space.norm(np.ones(len(own)))))


class Unknowns:
    """The fields on the mesh come first, in their order; then those of time, and the constants."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = sorted(blocks, key=lambda block: (not block.is_field, block.is_of_time))
        self.fields = [block for block in self.blocks if block.is_field]
        self.constants = self.blocks[len(self.fields) :]
        self.field_size = sum(block.space.size for block in self.fields)
        self.parameters = Parameters({block.name: block.space for block in self.blocks})

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    @cached_property
    def x0(self) -> np.ndarray:
        return np.concatenate([block.x0 for block in self])

    @cached_property
    def bounds(self) -> Bounds | None:
        if not any(block.bounds for block in self):
            return None
        free = np.array([[-np.inf], [np.inf]])
        lower, upper = np.hstack([b.bounds or np.tile(free, b.space.size) for b in self])
        return lower, upper

    @property
    def constant_stds(self) -> np.ndarray:
        """Of each constant number's own prior; NaN where it has none."""
        return np.array([b.std or np.nan for b in self.constants for _ in range(b.space.size)])

    def part(self, block: Block, x: np.ndarray) -> np.ndarray:
        return x[self.parameters.slices[block.name]]

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """In the user's units."""
        return {block.name: block.values(self.part(block, x)) for block in self}


def with_bounds(block: Block, lower: np.ndarray, upper: np.ndarray) -> Block:
    """From bounds in the user's units."""
    if block.log:
        with np.errstate(divide="ignore"):
            lower, upper = np.log(np.maximum(lower, 0)), np.log(upper)
    return replace(block, bounds=(lower, upper)).starting_at(block.x0)
