"""What a physics tells the case file, and what it is told."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, Protocol

import numpy as np
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams

from inlm_fem.fem.equation import Fixed, Integral, PointSource, Tensor
from inlm_fem.fem.fields import Field
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde import physics

# The arguments of a form.
Function, Coefficients = DiscreteField, FormExtraParams
# What a key holds: a field, one for each axis, either a field or a matrix of them, point sources,
# or one of some words.
Kind = Literal["field", "vector", "tensor", "points"] | tuple[str, ...]


class Given(Protocol):
    """A table of the case, with the unknowns in their places."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def order(self) -> int: ...

    @property
    def axisymmetric(self) -> bool: ...

    def __contains__(self, key: str) -> bool: ...

    def field(self, key: str, default: float = 0.0) -> Field: ...

    def vector(self, key: str) -> tuple[Field, ...]: ...

    def tensor(self, key: str, default: float = 0.0) -> Tensor: ...

    def points(self, key: str) -> list[PointSource]: ...

    def word(self, key: str) -> str | None: ...

    def size(self, facets: np.ndarray) -> float:
        """The area of some facets; in an axisymmetric case, all the way round."""

    def label(self, key: str) -> str:
        """The file and the key, to start a message."""


@dataclass(frozen=True)
class Physics:
    table: str  # its name in the case file
    keys: Mapping[str, Kind]
    body: Callable[[Given], Iterable[Integral | PointSource]]
    boundary_keys: Mapping[str, Kind]
    boundary: Callable[[Given, np.ndarray], Iterable[Integral | Fixed]]
    storage: Callable[[Given], Iterable[Integral]] = lambda _: ()  # the terms in du/dt
    drives: tuple[str, ...] = ()  # the keys that an experiment may replace
    rivals: tuple[tuple[str, ...], ...] = ()  # boundary keys that exclude each other
    adds: tuple[str, ...] = ()  # boundary keys that leave earlier conditions on their facets alone
    is_vector: bool = False


@cache
def all_physics() -> list[Physics]:
    names = sorted(module.name for module in pkgutil.iter_modules(physics.__path__))
    modules = (importlib.import_module(f"{physics.__name__}.{name}") for name in names)
    return [module.PHYSICS for module in modules if "PHYSICS" in vars(module)]
