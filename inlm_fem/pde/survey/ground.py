"""The potentials of point electrodes in a meshed ground, and the resistances between them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from inlm_fem.fem.assembly import Assembler, assemblers
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.fields import Coordinate, Field, Law, Variable
from inlm_fem.fem.laws import Sampled
from inlm_fem.fem.pieces import split
from inlm_fem.fem.points import scattered
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.physics.survey import decay, far_ground, spreading
from inlm_fem.support.errors import InputError

_WAVENUMBER = Variable("wavenumber")
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Term:
    """A piece of the forms. Its coefficient is the conductivity times a wavenumber's factor."""

    assembler: Assembler
    factors: list[np.ndarray]


class Ground:
    """Beyond the facets `far` the ground goes on. All others are insulating.

    One more electrode than `positions` has is at infinity.
    """

    def __init__(
        self,
        mesh: Mesh,
        positions: np.ndarray,
        far: np.ndarray | None,
        wavenumbers: tuple[np.ndarray, np.ndarray],
        order: int = 2,
        linear_solver: str = "auto",
    ) -> None:
        self.elements, self.solves = Elements(mesh, order), 0
        if (parts := self.elements.parts.max() + 1) > 1:
            raise InputError(f"{mesh.name} falls into {parts} parts that share no node.")
        self._wavenumbers, self.weights = wavenumbers
        self._probe = self.elements.probe(scattered(mesh, positions))
        self._loads = np.pad(self._probe.T.toarray(), [(0, 0), (0, 1)])
        # Multigrid would take the electrodes one by one.
        method = "direct" if linear_solver == "auto" else linear_solver
        self._factory = self.elements.solver_factory(method, columns=len(positions))
        self._floats = far is None and mesh.dimension == 3
        source = np.r_[positions.mean(axis=0)[:-1], positions[:, -1].max()]
        self.terms = list(self._terms(far, source))

    def potentials(self, conductivities: Sequence[np.ndarray]) -> np.ndarray:
        """As (basis functions, wavenumbers, electrodes), from the samples for each term."""
        value = conductivities[0].flat[0]
        if all(np.abs(each / value - 1).max() < 1e-12 for each in conductivities):
            return self._uniform / value
        return self._solve(conductivities)

    @cached_property
    def _uniform(self) -> np.ndarray:
        return self._solve([np.ones((1, 1))] * len(self.terms))

    def _solve(self, conductivities: Sequence[np.ndarray]) -> np.ndarray:
        pattern, count = self.elements.pattern, self._loads.shape[1]
        potentials = np.empty((self.elements.size, len(self.weights), count))
        systems = self.systems(conductivities, pattern.size, lambda a, *rest: a.add_matrix(*rest))
        for index, entries in enumerate(systems):
            if self._floats:  # Earthing one point changes no reading between two others.
                entries[0] *= 2
            potentials[:, index] = self._factory(pattern.matrix(entries)).solve(
                self._loads, _TOLERANCE
            )
            self.solves += count - 1
        return potentials

    def resistances(self, potentials: np.ndarray) -> np.ndarray:
        read = self._probe @ potentials.reshape(len(potentials), -1)
        return np.pad(self.weights @ read.reshape(-1, *potentials.shape[1:]), [(0, 1), (0, 0)])

    def systems(
        self,
        conductivities: Sequence[np.ndarray],
        size: int,
        add: Callable[[Assembler, np.ndarray, np.ndarray], None],
    ) -> np.ndarray:
        """For each wavenumber, the entries that `add(assembler, entries, samples)` sums up."""
        systems = np.zeros((len(self.weights), size))
        for term, samples in zip(self.terms, conductivities, strict=True):
            if term.factors[0].size == 1:
                add(term.assembler, common := np.zeros(size), samples)
                systems += np.ravel(term.factors)[:, None] * common
            else:
                for entries, factor in zip(systems, term.factors, strict=True):
                    add(term.assembler, entries, factor * samples)
        return systems

    def _terms(self, far: np.ndarray | None, source: np.ndarray) -> Iterator[Term]:
        axes = range(len(source))
        squared = Law(np.square, (_WAVENUMBER,)) if self._wavenumbers.any() else 0.0
        integrals = [Integral(spreading, {"conductivity": 1.0, "wavenumber_squared": squared})]
        if far is not None:
            inputs: tuple[Field, ...] = (_WAVENUMBER, *map(Coordinate, axes))
            rates = tuple(Law(partial(_decay_along, axis, source), inputs) for axis in axes)
            integrals.append(Integral(far_ground, {"conductivity": 1.0, "decay": rates}, far))
        for integral in integrals:
            for piece, factor, label in split(integral, len(source), is_vector=False):
                for assembler in assemblers(self.elements, piece, integral.facets):
                    law = Sampled(factor, assembler.points.sample, label)
                    each = ({_WAVENUMBER.name: np.full((1, 1), k)} for k in self._wavenumbers)
                    yield Term(assembler, list(map(law.values, each)))


def _decay_along(axis: int, source: np.ndarray, k: np.ndarray, *place: np.ndarray) -> np.ndarray:
    return decay(np.array(place) - source[:, None, None], k.item())[axis]
