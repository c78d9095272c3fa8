"""What to solve: -div(diffusion grad u) + reaction u = source, as plain data.

Nothing here is assembled, so these objects are cheap to send to another process.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from inlm_fem.support.errors import EvaluationError

_MAX_EXPONENT = 300


@dataclass(frozen=True, eq=False)
class NodeValues:
    """A continuous field, by its values at the mesh's points or at its corners alone."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class CellValues:
    """A field that is constant in each cell."""

    values: np.ndarray


# A callable takes points of shape (n, dimension) and returns n values.
Field = float | Callable[[np.ndarray], np.ndarray] | NodeValues | CellValues
Coefficient = Literal["diffusion", "reaction", "source"]


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = value on the facets, which are rows of corner nodes."""

    facets: np.ndarray
    value: Field


@dataclass(frozen=True, eq=False)
class Flux:
    """diffusion du/dn = flux, with n the outward normal: a positive flux flows in."""

    facets: np.ndarray
    flux: Field


@dataclass(frozen=True, eq=False)
class Transfer:
    """diffusion du/dn = transfer (ambient - u)."""

    facets: np.ndarray
    transfer: Field
    ambient: Field = 0.0


Condition = Dirichlet | Flux | Transfer


@dataclass(frozen=True)
class PointSource:
    """A source concentrated in one point; a sink where the strength is negative."""

    position: tuple[float, ...]
    strength: float


@dataclass(frozen=True, eq=False)
class Experiment:
    """One way of driving the system, and where its state is read.

    Where conditions share a facet, the last one holds. `points` has shape (m, dimension);
    None reads the whole field, at the mesh's points.
    """

    name: str = ""
    source: Field = 0.0
    point_sources: tuple[PointSource, ...] = ()
    conditions: tuple[Condition, ...] = ()
    points: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Equation:
    """The coefficients, the experiments that share them, and which coefficient is unknown.

    The unknown replaces `diffusion` or `reaction`. An unknown source is added to the source of
    each experiment. With `log`, the model's argument is the logarithm of the coefficient.
    """

    unknown: Coefficient
    experiments: tuple[Experiment, ...]
    diffusion: Field = 1.0
    reaction: Field = 0.0
    log: bool = False

    def coefficient(self, x: np.ndarray) -> np.ndarray:
        """The unknown coefficient where the model's argument has the values `x`."""
        limit = _MAX_EXPONENT if self.log else np.inf
        if not -limit < x.min() <= x.max() < limit:
            raise EvaluationError(f"The {self.unknown} coefficient is not finite.")
        return np.exp(x) if self.log else x
