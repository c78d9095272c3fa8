"""Readings of the state, and the norm in which their misfit is measured."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from inlm_fem.fem.equation import Equation


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each reading, sorted by experiment. A missing value is NaN."""

    points: np.ndarray
    experiment: np.ndarray  # its index among the equation's experiments
    values: np.ndarray
    sigma: np.ndarray | None = None  # where the readings have their own
    volumes: np.ndarray | None = None  # where they sample a field, whose L2 norm counts
    rows: np.ndarray | None = None  # where they come from a table
    whole_field: bool = False  # each experiment reads the mesh's points, in their order

    @classmethod
    def of_fields(
        cls, points: np.ndarray, fields: np.ndarray, volumes: np.ndarray | None, whole_field: bool
    ) -> Self:
        """`fields` has a row for each experiment, with a value at each of the points."""
        count = len(fields)
        return cls(
            points=np.tile(points, (count, 1)),
            experiment=np.repeat(np.arange(count), len(points)),
            values=fields.ravel(),
            volumes=None if volumes is None else np.tile(volumes, count),
            whole_field=whole_field,
        )

    def without_missing(self) -> Self:
        present = ~np.isnan(self.values)
        if present.all():
            return self
        arrays = {k: v[present] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, whole_field=False)

    def observing(self, equation: Equation) -> Equation:
        """The equation whose model gives these readings. Experiments without any are left out."""
        indices, starts = np.unique(self.experiment, return_index=True)
        experiments = (
            replace(equation.experiments[index], points=None if self.whole_field else points)
            for index, points in zip(indices, np.split(self.points, starts[1:]), strict=True)
        )
        return replace(equation, experiments=tuple(experiments))

    @property
    def weights(self) -> np.ndarray | None:
        """The inner product on Y; None is Euclidean."""
        return self.volumes if self.sigma is None else self.sigma**-2.0

    def noise_norm(self, sigma: float | np.ndarray) -> float:
        """The root mean square of the norm of independent errors with this standard deviation."""
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        return float(np.sqrt(np.sum(weights * np.square(sigma))))
