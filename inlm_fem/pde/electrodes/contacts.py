"""Contact impedances as unknowns: their scale, their bounds and their prior."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inlm_fem.engine.metrics import as_metric
from inlm_fem.pde.electrodes.body import ElectrodeBody
from inlm_fem.pde.inverse import InverseProblem

# In `contact_units`.
_RANGE = 1e-6, 1e4
# A change of one contact costs this share of the same relative change of the whole field, so that
# the field does not take on what a contact can explain.
_COST = 0.01


def contact_units(body: ElectrodeBody, conductivity: np.ndarray) -> np.ndarray:
    """The impedances at which a contact resists about as much as the body next to it."""
    widths = body.electrode_sizes ** (1 / (body.space.mesh.dimension - 1))
    return widths / np.median(conductivity)


def contact_bounds(units: np.ndarray) -> np.ndarray:
    """On the logarithms of the impedances, as (2, electrodes)."""
    return np.log(np.outer(_RANGE, units))


def with_unknown_contacts(
    problem: InverseProblem, contacts: np.ndarray, units: np.ndarray
) -> InverseProblem:
    """The logarithms of the impedances follow the field; they start at `contacts`."""
    size = problem.space.size
    field_bounds = problem.bounds or np.outer([-np.inf, np.inf], np.ones(size))
    unit_change = np.ones(size) if problem.log else problem.x0
    return replace(
        problem,
        x0=np.r_[problem.x0, np.log(contacts)],
        bounds=tuple(np.hstack([np.array(field_bounds), contact_bounds(units)])),
        extend_metric=partial(_with_contact_metric, unit_change=unit_change),
    )


def _with_contact_metric(metric: Any, unit_change: np.ndarray) -> "_Extended":
    extended = _AdaptiveExtended if hasattr(metric, "adapt") else _Extended
    return extended(as_metric(metric, len(unit_change), "the prior"), unit_change)


class _Extended:
    """The field's metric, followed by a multiple of the Euclidean one for the contacts."""

    def __init__(self, metric: Any, unit_change: np.ndarray) -> None:
        self._metric, self._unit_change, self._size = metric, unit_change, len(unit_change)
        self._weight = _COST * unit_change @ metric.apply(unit_change)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        field, contacts = np.split(vectors, [self._size])
        return np.concatenate([self._metric.apply(field), contacts * self._weight])

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        field, contacts = np.split(vectors, [self._size])
        return np.concatenate([self._metric.solve(field), contacts / self._weight])


class _AdaptiveExtended(_Extended):
    def adapt(self, x: np.ndarray) -> _Extended:
        return _Extended(self._metric.adapt(x[: self._size]), self._unit_change)
