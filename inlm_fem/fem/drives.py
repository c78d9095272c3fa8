"""Experiments, discretised: their terms, fixed values and sensors on some elements."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from inlm_fem.fem.assembly import Assembler, assemble, assemblers
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Experiment, Fixed, Integral, PointSource, Sensors
from inlm_fem.fem.fields import Field
from inlm_fem.fem.parameters import At, Coefficient, Derivatives, Parameters
from inlm_fem.fem.pieces import split
from inlm_fem.fem.points import Points, scattered
from inlm_fem.fem.readers import CombinedReader, PointReader, Reader, ResidualReader
from inlm_fem.fem.space import mass_form
from inlm_fem.fem.terms import PieceTerm, PointTerm, Residual, Term
from inlm_fem.meshes.topology import distinct_sets, find_sets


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
class Drive:
    name: str
    terms: Sequence[Term]
    fixed: FixedValues
    reader: Reader
    guess: float | np.ndarray = 0.0
    storage: Sequence[Term] = ()
    stored: sparse.csr_array | None = None  # the storage terms' shares in readings of inflows


class Discretiser:
    """Experiments that have a term in common get the same object, and so can share a matrix."""

    def __init__(self, elements: Elements, parameters: Parameters, axisymmetric: bool) -> None:
        self._elements, self._parameters, self._axisymmetric = elements, parameters, axisymmetric
        self._assemblers: dict[Hashable, list[Assembler]] = {}
        self._terms: dict[Hashable, list[Term]] = {}

    def __call__(self, experiment: Experiment) -> Drive:
        terms = [term for each in experiment.terms for term in self.terms(each)]
        storage = [term for each in experiment.storage for term in self.terms(each)]
        fixed, (reader, stored) = self._fixed(experiment.fixed), self._reader(experiment, terms)
        return Drive(experiment.name, terms, fixed, reader, experiment.guess, storage, stored)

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

    def _reader(
        self, experiment: Experiment, terms: Sequence[Term]
    ) -> tuple[Reader, sparse.csr_array | None]:
        """Also the share of each basis function's residual in each reading, if some are inflows."""
        sensors, gauge = experiment.sensors, experiment.sensors.gauge
        if gauge is None or sensors.points is None or (gauge < 0).all():
            return self._point_reader(sensors), None
        parts: list[tuple[sparse.csr_array, Reader]] = []
        if (gauge < 0).any():
            at_points = self._point_reader(replace(sensors, points=sensors.points[gauge < 0]))
            parts.append((sparse.eye_array(len(gauge), format="csr")[:, gauge < 0], at_points))
        left_over = sparse.csr_array((len(gauge), self._elements.size))
        for index in np.unique(gauge[gauge >= 0]):
            rows, facets = sparse.csr_array(1.0 * (gauge == index)[:, None]), sensors.gauges[index]
            # Where u is fixed, what flows in is what the other terms leave over.
            left_over += rows @ sparse.csr_array(self._shares_of_fixed(experiment, facets)[None])
            through = [
                term
                for each in experiment.terms
                if isinstance(each, Integral) and each.facets is not None
                for term in self.terms(replace(each, facets=_common(each.facets, facets)))
            ]
            outflow = ResidualReader(Residual(self._elements, through))
            parts.append((rows @ sparse.csr_array(-np.ones((1, self._elements.size))), outflow))
        if left_over.nnz:
            parts.append((left_over, ResidualReader(Residual(self._elements, terms))))
        return CombinedReader(parts), left_over

    def _shares_of_fixed(self, experiment: Experiment, facets: np.ndarray) -> np.ndarray:
        """For each basis function, the share of the fixed facets around it that are among these."""
        fixed = distinct_sets(np.vstack([facets[:0], *(each.facets for each in experiment.fixed)]))
        own, everything = (
            assemble(self._elements, Integral(mass_form, facets=each)).diagonal()
            for each in (_common(fixed, facets), fixed)
        )
        return own / np.where(everything > 0, everything, 1)

    def _point_reader(self, sensors: Sensors) -> PointReader:
        points = scattered(self._elements.mesh, sensors.points)
        components = 0 if sensors.components is None else sensors.components
        reads = (
            None if sensors.reads is None else self.coefficient(sensors.reads, points, "reading")
        )
        return PointReader(self._elements.probe(points, components), reads)


def _common(facets: np.ndarray, others: np.ndarray) -> np.ndarray:
    return facets[find_sets(facets, others) >= 0] if len(facets) else facets
