"""Readings of the state, and the norm in which their misfit is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from inlm_fem.fem.equation import Experiment
from inlm_fem.files.tables.reader import Table


@dataclass(frozen=True, eq=False)
class Readings:
    """Each array has an entry for each reading, sorted by experiment. A missing value is NaN."""

    values: np.ndarray
    points: np.ndarray | None = None
    experiment: np.ndarray | None = None  # its index among the experiments
    sigma: np.ndarray | None = None
    has_own_sigma: bool = False  # then sigma weighs the misfit
    volumes: np.ndarray | None = None  # where they sample a field, whose L2 norm counts
    components: np.ndarray | None = None  # of a vector u
    times: np.ndarray | None = None
    gauge: np.ndarray | None = None  # as in `Sensors`; such a reading's point is NaN
    gauges: tuple[np.ndarray, ...] = ()
    is_held_out: np.ndarray | None = None  # predicted, but not fitted
    is_set_aside: np.ndarray | None = None  # as outliers or copies
    table: Table | None = None
    rows: np.ndarray | None = None  # in that table
    whole_field: bool = False  # each experiment reads the mesh's points, in their order
    is_field: bool = False  # they sample a field, so there are no sensors to show
    sensors: tuple[tuple[float, ...], ...] = ()  # to show, where the readings have no points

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
            is_field=True,
        )

    def subset(self, kept: np.ndarray) -> Self:
        if kept.all():
            return self
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays, whole_field=False)  # type: ignore[arg-type]

    def observing(self, experiments: Sequence[Experiment]) -> tuple[Experiment, ...]:
        """The experiments, with the sensors for these readings. Those without any are left out."""
        assert self.experiment is not None
        observed = []
        for index in np.unique(self.experiment):
            own = self if self.whole_field else self.subset(self.experiment == index)
            sensors = replace(
                experiments[index].sensors,
                points=None if self.whole_field else own.points,
                components=own.components,
                times=own.times,
                gauge=own.gauge,
                gauges=own.gauges,
            )
            known = own.values if own.gauge is None else own.values[own.gauge < 0]
            known = known[~np.isnan(known)]
            guess = float(known.mean()) if len(known) else 0.0
            observed.append(replace(experiments[index], sensors=sensors, guess=guess))
        return tuple(observed)

    @property
    def is_used(self) -> np.ndarray:
        used = np.ones(len(self.values), bool) if self.is_held_out is None else ~self.is_held_out
        return used if self.is_set_aside is None else used & ~self.is_set_aside

    @property
    def positions(self) -> np.ndarray | None:
        """Of the distinct sensors."""
        if self.points is None or self.is_field:
            return np.array(self.sensors) if self.sensors else None
        points = self.points[~np.isnan(self.points[:, 0])]
        return np.unique(points, axis=0) if len(points) else None

    @property
    def weights(self) -> np.ndarray | None:
        """The inner product on Y; None is Euclidean."""
        return self.sigma**-2.0 if self.sigma is not None and self.has_own_sigma else self.volumes

    def noise_norm(self, sigma: float | np.ndarray) -> float:
        """The root mean square of the norm of independent errors with this standard deviation."""
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        return float(np.sqrt(np.sum(weights * np.square(sigma))))
