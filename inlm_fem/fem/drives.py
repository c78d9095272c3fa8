"""Experiments, discretised: their terms, fixed values and sensors on some elements."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Assembler, assemblers
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Experiment, Fixed, Integral, PointSource, Sensors
from inlm_fem.fem.fields import STATE, Field
from inlm_fem.fem.parameters import At, Coefficient, Derivatives, Parameters
from inlm_fem.fem.pieces import split
from inlm_fem.fem.points import Points, scattered
from inlm_fem.fem.terms import PieceTerm, PointTerm, Term


class FixedValues:
    """Of the basis functions `is_fixed`: known `values`, overwritten by each of the `parts`."""

    def __init__(
        self,
        is_fixed: np.ndarray,
        values: np.ndarray,
        parts: Sequence[tuple[sparse.csr_array, Coefficient]] = (),
    ) -> None:
        self.is_fixed, self._values, self._parts = is_fixed, values, parts
        self.names = frozenset().union(*(coefficient.names for _, coefficient in parts))

    def __call__(self, at: At) -> np.ndarray:
        """Zero where nothing is fixed."""
        return sum((places @ value.flat(at) for places, value in self._parts), self._values)

    def derivatives(self, at: At) -> list[Derivatives]:
        return [
            {name: places @ part for name, part in value.derivatives(at).items()}
            for places, value in self._parts
        ]


@dataclass(frozen=True, eq=False)
class Reader:
    """The readings of a state: `probe` @ u, or what the instrument makes of that."""

    probe: sparse.csr_array
    reads: Coefficient | None = None

    def __call__(self, at: At) -> np.ndarray:
        return self.reads.flat(at) if self.reads else self.probe @ at.u

    def derivatives(self, at: At) -> tuple[sparse.csr_array, list[Derivatives]]:
        """With respect to u, and to the unknowns at a fixed u."""
        if self.reads is None:
            return self.probe, []
        return self.reads.derivative(STATE.name, at), [self.reads.derivatives(at)]


@dataclass(frozen=True, eq=False)
class Drive:
    name: str
    terms: Sequence[Term]
    fixed: FixedValues
    reader: Reader
    guess: float | np.ndarray = 0.0


class Discretiser:
    """Experiments that have a term in common get the same object, and so can share a matrix."""

    def __init__(self, elements: Elements, parameters: Parameters, axisymmetric: bool) -> None:
        self._elements, self._parameters, self._axisymmetric = elements, parameters, axisymmetric
        self._assemblers: dict[Hashable, list[Assembler]] = {}
        self._terms: dict[Hashable, list[Term]] = {}

    def __call__(self, experiment: Experiment) -> Drive:
        terms = [term for each in experiment.terms for term in self.terms(each)]
        fixed, reader = self._fixed(experiment.fixed), self._reader(experiment.sensors)
        return Drive(experiment.name, terms, fixed, reader, experiment.guess)

    def terms(self, term: Integral | PointSource) -> list[Term]:
        elements, parameters = self._elements, self._parameters
        if isinstance(term, PointSource):
            point = scattered(elements.mesh, np.array([term.position], dtype=float))
            strength = self.coefficient(term.strength, point, "strength of a point source")
            return [PointTerm(elements.probe(point), strength)]
        found = []
        for piece, field, label in split(term, elements.mesh.dimension, elements.is_vector):
            is_cellwise = parameters.is_cellwise(field)
            place = (
                piece.meaning,
                is_cellwise,
                None if term.facets is None else term.facets.tobytes(),
            )
            if place not in self._assemblers:
                options = {"is_cellwise": is_cellwise, "axisymmetric": self._axisymmetric}
                self._assemblers[place] = assemblers(elements, piece, term.facets, **options)
            if (place, field) not in self._terms:
                self._terms[place, field] = [
                    PieceTerm(each, self.coefficient(field, each.points, label), parameters)
                    for each in self._assemblers[place]
                ]
            found.append(self._terms[place, field])
        return [each for terms in found for each in terms]

    def coefficient(self, field: Field, points: Points, label: str) -> Coefficient:
        return Coefficient(field, points, self._parameters, self._elements, label)

    def _fixed(self, conditions: Sequence[Fixed]) -> FixedValues:
        size = self._elements.size
        is_fixed, values, parts = np.zeros(size, dtype=bool), np.zeros(size), []
        for condition in reversed(conditions):
            dofs, nodes = self._elements.nodes_on(condition.facets)
            dofs = dofs + condition.component
            kept = np.flatnonzero(~is_fixed[dofs])
            places = sparse.csr_array((np.ones(len(kept)), (dofs[kept], kept)), (size, len(dofs)))
            is_fixed[dofs], value = True, self.coefficient(condition.value, nodes, "boundary value")
            if value.names:
                parts.append((places, value))
            else:
                values += places @ value.flat(At(np.zeros(0), np.zeros(0)))
        return FixedValues(is_fixed, values, parts)

    def _reader(self, sensors: Sensors) -> Reader:
        points = scattered(self._elements.mesh, sensors.points)
        probe = self._elements.probe(
            points, 0 if sensors.components is None else sensors.components
        )
        if sensors.reads is None:
            return Reader(probe)
        return Reader(probe, self.coefficient(sensors.reads, points, "reading"))
