"""The logarithms of apparent resistivities, as a function of those of the resistivity."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Assembler
from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.pde.electrodes.reciprocity import Reciprocity
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.pde.survey.ground import Ground
from inlm_fem.support.errors import EvaluationError

_MOST_CONTRAST = np.log(1e12)


class SurveyModel:
    """Each corner of the ground's mesh takes the value `owners` of x.

    `known` is each cell's conductivity, and NaN where x decides. A reading is divided by
    `uniform`, that of 1 ohm m on the same mesh, so most of the mesh's error cancels. Below `floor`
    the logarithm goes on as a straight line: a trial ground may turn a reading's sign.
    """

    def __init__(
        self,
        ground: Ground,
        rows: ElectrodeRows,
        uniform: np.ndarray,
        owners: np.ndarray,
        known: np.ndarray,
        floor: float,
    ) -> None:
        self._ground, self._rows, self._floor = ground, rows, floor
        self._mixing = sparse.csr_array(sparse.diags_array(1 / uniform) @ rows.selection)
        self._corners, self._known = owners[ground.elements.mesh.corners], known
        self._last: tuple[np.ndarray, np.ndarray, Callable[[], np.ndarray]] | None = None

    @property
    def solves(self) -> int:
        return self._ground.solves

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        """The Jacobian's matrix is made at its first use."""
        values, matrix = self._at(x)
        return values, Jacobian(
            (len(values), len(x)),
            lambda changes: (matrix() @ changes.astype(np.float32)).astype(float),
            lambda weights: (matrix().T @ weights.astype(np.float32)).astype(float),
        )

    def sensitivities(self, x: np.ndarray) -> np.ndarray:
        return self._at(x)[1]()

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x.copy(), *self._evaluate(x)
        return self._last[1:]

    def _evaluate(self, x: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        if not np.ptp(x) < _MOST_CONTRAST or np.abs(x).max() > 2 * _MOST_CONTRAST:
            raise EvaluationError("The resistivity leaves the range of any ground.")
        ground, slopes, conductivities = self._ground, [], []
        for term in ground.terms:
            points = term.assembler.points
            free = np.exp(-replace(points.nodal(), columns=self._corners[points.cells])(x))
            known = self._known[points.cells]
            conductivities.append(np.where(np.isnan(known), free, known))
            slopes.append(-free * np.isnan(known))
        potentials = ground.potentials(conductivities)
        apparent = self._mixing @ ground.resistances(potentials)[tuple(self._rows.pairs)]
        above = np.maximum(apparent, self._floor)
        mixing = sparse.diags_array(1 / above) @ self._mixing
        matrix = cache(lambda: mixing.astype(np.float32) @ self._pairs(potentials, slopes))
        return np.log(above) + (apparent - above) / self._floor, matrix

    def _pairs(self, potentials: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
        """The Jacobian of R[pairs]. Single precision halves its time."""

        def add(assembler: Assembler, entries: np.ndarray, slope: np.ndarray) -> None:
            reciprocity.add_derivative(entries, assembler, slope, assembler.points.nodal().weights)

        reciprocity = self._reciprocity
        systems = self._ground.systems(slopes, reciprocity.entry_count, add)
        systems *= self._ground.weights[:, None]
        return reciprocity.jacobian(systems, potentials.astype(np.float32), self._rows.pairs)

    @cached_property
    def _reciprocity(self) -> Reciprocity:
        return Reciprocity(self._ground.elements.dofs, self._corners, self._corners.max() + 1)
