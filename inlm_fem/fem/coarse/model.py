"""A recipe's equation on a coarse mesh, with linear elements."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from inlm_fem.fem.coarse.mesh import CoarseMesh
from inlm_fem.fem.coarse.outlines import Outlines
from inlm_fem.fem.drives import Discretiser
from inlm_fem.fem.equation import Experiment, Integral, PointSource, Sensors, Tensor, entries_of
from inlm_fem.fem.fields import CellValues, Field, Law, NodeValues, leaves
from inlm_fem.fem.model import FormModel
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.part_space import PartSpace, boundary_space, region_space
from inlm_fem.fem.readers import PointReader
from inlm_fem.fem.recipe import Recipe
from inlm_fem.fem.space import CellSpace, ConstantSpace, NodeSpace, ParameterSpace, RegionSpace
from inlm_fem.meshes.locate import locate
from inlm_fem.support.errors import InputError

# By dimension, the first count of nodes that is asked for. Each further one is four times as high.
_FIRST_COUNT = {2: 4_000, 3: 3_000}
# A coarse model pays if the fine one has so many times its nodes.
_LEAST_RATIO = 7


def node_counts(recipe: Recipe) -> list[int]:
    """Of the coarse meshes that are worth trying. None, if they cannot stand for the recipe."""
    nodes, spaces = recipe.nodes, (NodeSpace, CellSpace, PartSpace, RegionSpace, ConstantSpace)
    if (
        type(nodes) is not NodeSpace
        or nodes.dimension not in _FIRST_COUNT
        or any(type(space) not in spaces for space in recipe.parameters.spaces.values())
        or any(each.storage or each.sensors.gauges for each in recipe.experiments)
    ):
        return []
    most = nodes.size * recipe.order / _LEAST_RATIO
    counts = (_FIRST_COUNT[nodes.dimension] * 4**step for step in range(4))
    return [count for count in counts if count <= most]


def coarse_model(recipe: Recipe, count: int) -> "CoarseModel | None":
    """None if the mesh does not coarsen, or the equation makes no sense on what is left of it."""
    coarse = CoarseMesh(recipe.nodes, _outlines(recipe), count)
    try:
        return CoarseModel(recipe, coarse) if 1.5 * len(coarse.seeds) < recipe.nodes.size else None
    except InputError:
        return None


def _outlines(recipe: Recipe) -> Outlines:
    """Where a condition ends, or a known coefficient jumps."""
    conditions = [each for e in recipe.experiments for each in (*e.terms, *e.fixed)]
    integrals = [each for each in conditions if isinstance(each, Integral)]
    facets = (each.facets for each in conditions if not isinstance(each, PointSource))
    parts = {each.tobytes(): each for each in facets if each is not None}
    fields = (f for each in integrals for f in entries_of(tuple(each.coefficients.values())))
    materials = {leaf for f in fields for leaf in leaves(f) if isinstance(leaf, CellValues)}
    regions = [s.labels for s in recipe.parameters.spaces.values() if isinstance(s, RegionSpace)]
    jumping = [*(each.values for each in materials), *regions]
    places = (s.place for s in recipe.parameters.spaces.values() if isinstance(s, PartSpace))
    walls = [*parts.values(), *(each for each in places if each.ndim > 1)]
    return Outlines(recipe.nodes.mesh, walls, jumping)


class CoarseModel:
    """`to_readings` takes the values of `model`, which are those at all nodes, to the readings.

    `homes` holds for each reading the value that it lies near.
    """

    def __init__(self, recipe: Recipe, coarse: CoarseMesh) -> None:
        self._coarse, self.nodes = coarse, NodeSpace(coarse.mesh)
        # The gaps that flat cells leave are no walls.
        to_vertices = coarse.labels[: recipe.nodes.size]
        self.nodes.boundary_sizes = np.bincount(to_vertices, recipe.nodes.boundary_sizes)
        self._parts: dict[PartSpace, PartSpace] = {}
        self._fields: dict[Field, Field] = {}
        self.spaces = {name: self._space(each) for name, each in recipe.parameters.spaces.items()}
        elements, parameters = self.nodes.elements(1, recipe.is_vector), Parameters(self.spaces)
        discretise = Discretiser(elements, parameters, recipe.axisymmetric)
        drives = [discretise(self._experiment(each)) for each in recipe.experiments]
        if recipe.is_vector:
            everything = PointReader(sparse.eye_array(elements.size, format="csr"))
            drives = [replace(drive, reader=everything) for drive in drives]
        self.model = FormModel(elements, drives, parameters, elements.at_mesh_points, "direct")
        probes, homes = zip(*(self._probe(e.sensors) for e in recipe.experiments), strict=True)
        self.homes = np.concatenate([own + i * elements.size for i, own in enumerate(homes)])
        self.to_readings = probes[0] if len(probes) == 1 else sparse.block_diag(probes, "csr")

    def restricted(self, space: ParameterSpace, values: np.ndarray) -> np.ndarray:
        """A vector of one of the recipe's spaces, in its coarse counterpart."""
        if isinstance(space, PartSpace):
            whole = np.full(space.whole.size, values[0])
            whole[space.members] = values
            return self.restricted(space.whole, whole)[self._part(space).members]
        if isinstance(space, CellSpace):
            around = np.empty(space.mesh.vertex_count, dtype=np.int32)
            around[space.mesh.corners] = np.arange(space.size)[:, None]
            return values[around[self._coarse.seeds]]
        return values[self._coarse.seeds] if isinstance(space, NodeSpace) else values

    def prolonged(self, space: ParameterSpace, values: np.ndarray) -> np.ndarray:
        """The other way."""
        if isinstance(space, PartSpace):
            whole, lives = np.zeros((2, self.nodes.size))
            whole[self._part(space).members], lives[self._part(space).members] = values, 1
            sums, shares = (self.prolonged(space.whole, v)[space.members] for v in (whole, lives))
            return np.where(shares > 0, sums / np.where(shares > 0, shares, 1), values.mean())
        if not isinstance(space, NodeSpace | CellSpace):
            return values
        return space.interpolate(NodeValues(self._coarse.to_points @ values))

    def _part(self, fine: PartSpace) -> PartSpace:
        if fine not in self._parts:
            is_region = fine.place.ndim == 1
            if is_region:
                is_inside = np.bincount(fine.place, minlength=len(self._coarse.fine.cells))
                place = np.flatnonzero(self._coarse.in_cells(is_inside))
            else:
                place = self._coarse.facets(fine.place)
            if not len(place):
                raise InputError("The coarse mesh has lost the place of an unknown.")
            self._parts[fine] = (region_space if is_region else boundary_space)(self.nodes, place)
        return self._parts[fine]

    def _space(self, fine: ParameterSpace) -> ParameterSpace:
        if isinstance(fine, PartSpace):
            return self._part(fine)
        if isinstance(fine, RegionSpace):
            return RegionSpace(self._coarse.mesh, self._coarse.in_cells(fine.labels))
        return self.nodes if isinstance(fine, NodeSpace | CellSpace) else fine

    def _experiment(self, fine: Experiment) -> Experiment:
        fixed = tuple(
            replace(each, facets=facets, value=self._field(each.value))
            for each in fine.fixed
            if len(facets := self._coarse.facets(each.facets))
        )
        reads = None if fine.sensors.reads is None else self._field(fine.sensors.reads)
        terms = tuple(map(self._term, fine.terms))
        return replace(fine, terms=terms, fixed=fixed, sensors=Sensors(reads=reads))

    def _term(self, fine: Integral | PointSource) -> Integral | PointSource:
        if isinstance(fine, PointSource):
            # By way of the nodes, since the coarse mesh may have cut the place off.
            probe = self._probe(Sensors(np.array([fine.position], dtype=float)))[0]
            position = probe @ self._coarse.mesh.points
            return PointSource(tuple(position[0]), self._field(fine.strength))
        coefficients = {name: self._tensor(each) for name, each in fine.coefficients.items()}
        facets = None if fine.facets is None else self._coarse.facets(fine.facets)
        return Integral(fine.form, coefficients, facets)

    def _tensor(self, fine: Tensor) -> Tensor:
        return tuple(map(self._tensor, fine)) if isinstance(fine, tuple) else self._field(fine)

    def _field(self, fine: Field) -> Field:
        """Equal fields stay equal, so that experiments go on sharing their matrix."""
        if isinstance(fine, Law):
            return Law(fine.function, tuple(map(self._field, fine.inputs)))
        if isinstance(fine, NodeValues | CellValues) and fine not in self._fields:
            self._fields[fine] = (
                NodeValues(fine.values[self._coarse.seeds])
                if isinstance(fine, NodeValues)
                else CellValues(self._coarse.in_cells(fine.values))
            )
        return self._fields.get(fine, fine)

    def _probe(self, sensors: Sensors) -> tuple[sparse.csr_array, np.ndarray]:
        coarse = self._coarse
        if sensors.points is None:
            return coarse.to_points, coarse.labels
        homes = coarse.labels[coarse.fine.cells[locate(coarse.fine, sensors.points)[0], 0]]
        probe, count = coarse.interpolation(sensors.points, homes), self.nodes.dimension
        if sensors.components is None:
            return probe, homes
        columns = probe.indices * count + sensors.components.repeat(count + 1)
        shape = probe.shape[0], count * probe.shape[1]
        probe = sparse.csr_array((probe.data, columns, probe.indptr), shape)
        return probe, homes * count + sensors.components
