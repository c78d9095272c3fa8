"""What to solve, as plain data that are cheap to send to another process.

An experiment's state u has its fixed values, and makes the sum of its terms zero for all test
functions v that vanish there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from inlm_fem.fem.fields import Field

# form(u, v, w): an integrand in scikit-fem's style, which finds its coefficients in w.
Form = Callable[..., np.ndarray]
# A field, or a vector or matrix of fields.
Tensor = Field | tuple["Tensor", ...]


@dataclass(frozen=True, eq=False)
class Integral:
    """Over all cells, or over facets, which are rows of corner nodes.

    The form is affine in u, and each of its summands has at most two coefficients as factors.
    Whatever else depends on u, the place, the time or the unknowns is a law within a coefficient.
    """

    form: Form
    coefficients: Mapping[str, Tensor] = field(default_factory=dict)
    facets: np.ndarray | None = None


@dataclass(frozen=True)
class PointSource:
    """The term -strength v(position)."""

    position: tuple[float, ...]
    strength: Field


@dataclass(frozen=True, eq=False)
class Fixed:
    """u, or one of its components, has this value on the facets."""

    facets: np.ndarray
    value: Field
    component: int = 0


@dataclass(frozen=True, eq=False)
class Sensors:
    """Where an experiment is read: at `points` (m, dimension), or else at all of the mesh's."""

    points: np.ndarray | None = None
    components: np.ndarray | None = None  # of a vector u, for each reading
    reads: Field | None = None  # what the instrument shows, if not u itself
    times: np.ndarray | None = None
    # A reading with an index `gauge` of 0 or more is the total inflow through those facets.
    gauge: np.ndarray | None = None
    gauges: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True, eq=False)
class Experiment:
    """One way of driving the system. Where fixed values meet, the last one holds."""

    terms: tuple[Integral | PointSource, ...]
    fixed: tuple[Fixed, ...] = ()
    sensors: Sensors = Sensors()
    name: str = ""
    guess: float = 0.0  # a typical value of u, from which Newton's method starts
    storage: tuple[Integral, ...] = ()  # further terms, whose forms get du/dt in place of u


def entries_of(tensor: Tensor) -> list[Field]:
    """Row by row."""
    if isinstance(tensor, tuple):
        return [field for entry in tensor for field in entries_of(entry)]
    return [tensor]
