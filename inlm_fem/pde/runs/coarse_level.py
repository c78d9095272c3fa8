"""An inverse problem on a coarse mesh, and the way from its unknowns back to the fine ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.coarse.model import CoarseModel
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.model import FormModel
from inlm_fem.fem.readings import Readings
from inlm_fem.pde.inverse import InverseProblem, Selection, fitting
from inlm_fem.pde.quality.amended import given_noise, noise_norm, noise_shape
from inlm_fem.pde.quality.linearised import Fit
from inlm_fem.pde.unknowns import Block, Unknowns

# A field with this many readings for each coarse node is fitted by its means.
_READINGS_PER_MEAN = 4


@dataclass(frozen=True, eq=False)
class _Corrected:
    """`matrix` times the model's values, plus `correction`."""

    model: FormModel
    matrix: sparse.csr_array
    correction: np.ndarray

    @property
    def solves(self) -> int:
        return self.model.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        values, jacobian = self.model(x)
        return self.matrix @ values + self.correction, Jacobian(
            (len(self.correction), len(x)),
            lambda changes: self.matrix @ jacobian.matmat(changes),
            lambda weights: jacobian.rmatmat(self._transpose @ weights),
        )

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return self.model.states(x)

    @cached_property
    def _transpose(self) -> sparse.csc_array:
        return self.matrix.T


class Level:
    """An x may go on with further constants, which both levels have alike."""

    def __init__(self, fine: InverseProblem, coarse: CoarseModel) -> None:
        self.fine, self.coarse = fine, coarse
        self.unknowns = Unknowns(map(self._block, fine.unknowns))
        self._pairs = list(zip(fine.unknowns, self.unknowns, strict=True))

    def readings(self, x: np.ndarray) -> np.ndarray:
        """All of them, by the coarse model as it is."""
        return self.coarse.to_readings @ self.coarse.model(x[: len(self.unknowns.x0)])[0]

    def restricted(self, x: np.ndarray) -> np.ndarray:
        unknowns = self.fine.unknowns
        parts = [self.coarse.restricted(b.space, unknowns.part(b, x)) for b in unknowns]
        return np.concatenate(parts)

    def prolonged(self, x: np.ndarray) -> np.ndarray:
        """Only the change is interpolated, so the start keeps its detail."""
        parts = []
        for fine, coarse in self._pairs:
            change = self.unknowns.part(coarse, x) - coarse.x0
            own = fine.x0 + self.coarse.prolonged(fine.space, change)
            parts.append(np.clip(own, *fine.bounds) if fine.bounds else own)
        return np.concatenate([*parts, x[len(self.unknowns.x0) :]])

    def problem(self, correction: np.ndarray, by_means: bool) -> InverseProblem:
        fine, coarse, used = self.fine, self.coarse, self.fine.readings.is_used
        if by_means:
            means = self.means
            model = _Corrected(coarse.model, means.of_nodes, means.matrix @ correction[used])
            return fitting(model, self.unknowns, coarse.nodes.mesh, means.readings, means.level)
        whole = _Corrected(coarse.model, coarse.to_readings, correction)
        fitted = whole if used.all() else Selection(whole, used)
        return replace(fine, model=fitted, unknowns=self.unknowns, mesh=coarse.nodes.mesh)

    def fitted_part(self, fit: Fit, values: np.ndarray, by_means: bool) -> np.ndarray:
        """From values for all readings, those for the data of a fit."""
        if by_means:
            return self.means.matrix @ values[self.fine.readings.is_used]
        return values[fit.problem.readings.is_used]

    @property
    def matches(self) -> bool:
        """Whether the coarse mesh has kept every region, and frees no motion that is held."""
        size = sum(space.size for space in self.coarse.spaces.values())
        has_all = size + self.coarse.model.motion_count == len(self.unknowns.x0)
        return has_all and all(block.field_space.volumes.all() for block in self.unknowns.fields)

    @property
    def has_many_readings(self) -> bool:
        nodes = self.coarse.to_readings.shape[1]
        return self.fine.readings.is_field and len(self.fine.data) > _READINGS_PER_MEAN * nodes

    @cached_property
    def means(self) -> "Means":
        return Means(self.fine, self.coarse)

    def _block(self, fine: Block) -> Block:
        def restricted(values: np.ndarray) -> np.ndarray:
            return self.coarse.restricted(fine.space, values)

        space = self.coarse.spaces.get(fine.name, fine.space)
        bounds = fine.bounds and (restricted(fine.bounds[0]), restricted(fine.bounds[1]))
        return replace(fine, space=space, x0=restricted(fine.x0), bounds=bounds, truth=None)


class Means:
    """The mean of the data around each coarse node. `matrix` takes the data to these."""

    def __init__(self, fine: InverseProblem, coarse: CoarseModel) -> None:
        used, self._shape = fine.readings.is_used, noise_shape(fine)
        weights, homes = self._shape**-2.0, coarse.homes[used]
        totals = np.bincount(homes, weights)
        nodes, self._bins = np.flatnonzero(totals), (np.cumsum(totals > 0) - 1)[homes]
        entries = weights / totals[homes], self._bins, np.arange(len(homes) + 1)
        self.matrix = sparse.csc_array(entries, (len(nodes), len(homes)))
        rows = coarse.to_readings if used.all() else coarse.to_readings[used]
        self.of_nodes = sparse.csr_array((rows.T @ self.matrix.T).T)
        # The norm of the data's noise over that of their means'.
        self.ratio = noise_norm(fine, self._shape) / np.sqrt(len(nodes))
        is_estimated = given_noise(fine) is None
        self.level = fine.noise_level if is_estimated else float(fine.noise_level) / self.ratio
        experiment, node = np.divmod(nodes, coarse.nodes.size)
        self.readings = Readings(
            self.matrix @ fine.data,
            coarse.nodes.points[node],
            experiment,
            sigma=totals[nodes] ** -0.5,
            has_own_sigma=True,
            is_field=True,
        )

    def stand_for(self, residual: np.ndarray, noise_level: float | None) -> bool:
        """Whether the data scatter about their means as independent noise of the means' level."""
        count, means = len(residual), len(self.readings.values)
        scatter = (residual - (self.matrix @ residual)[self._bins]) / self._shape
        scatter *= np.sqrt(means) / (noise_level or np.inf)
        return bool(0.7 < scatter @ scatter / (count - means) < 1.4 and np.abs(scatter).max() < 7)
