"""The table of the physics, ``[[boundary]]`` and ``[[experiment]]``, as experiments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.equation import (
    Experiment,
    Fixed,
    Integral,
    PointSource,
    Sensors,
    Tensor,
    entries_of,
)
from inlm_fem.fem.fields import STATE, TIME, Field, Law, is_zero, names_in, product, total
from inlm_fem.fem.pieces import split
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import find_sets
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.fields import FieldReader, chosen
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.case.unknown import Declared
from inlm_fem.pde.physics.interface import Physics, all_physics
from inlm_fem.support.errors import InputError


def physics_of(case: Case) -> Physics:
    """The one whose table the case has. The scalar equation's may be left out."""
    given = [physics for physics in all_physics() if physics.table in case]
    if len(given) > 1:
        raise InputError(f"{case.path}: give [{given[0].table}] or [{given[1].table}], not both")
    return (given or [each for each in all_physics() if each.table == "equation"])[0]


def read_experiments(
    case: Case, domain: Domain, physics: Physics, declared: Sequence[Declared]
) -> list[Experiment]:
    """They still lack the places of their readings."""
    variables = _variables(declared)
    reader = FieldReader(
        domain, {**variables, STATE.name: STATE} if not physics.is_vector else variables
    )
    data, experiments = case.section("data"), []
    sensors = Sensors(reads=reader.field(data, "reads") if "reads" in data else None)
    if sensors.reads is not None and STATE.name not in names_in(sensors.reads):
        raise data.error("reads", "must be a formula in u, which is one number at each point")
    for own in _named_once(case.sections("experiment")) or [case.section("experiment")]:
        _check_keys(own, physics, ("name", "boundary", *physics.drives))
        table = _Table(reader, case.section(physics.table), own, declared)
        terms, storage = list(physics.body(table)), tuple(physics.storage(table))
        entries = [*case.sections("boundary"), *own.sections("boundary")]
        conditions = list(_conditions(entries, reader, physics))
        terms += [each for each in conditions if isinstance(each, Integral)]
        fixed = tuple(each for each in conditions if isinstance(each, Fixed))
        experiments.append(
            Experiment(tuple(terms), fixed, sensors, own.get("name", ""), storage=storage)
        )
    return experiments


def read_initial(case: Case, domain: Domain, declared: Sequence[Declared]) -> Field | None:
    """The state at the start; None for the steady one."""
    time, variables = case.section("time"), _variables(declared)
    if time.get("initial") == "steady" and "steady" not in {*variables, *domain.constants}:
        return None
    return _without_state(FieldReader(domain, {**variables, STATE.name: STATE}), time, "initial")


def check_named(
    declared: Sequence[Declared], experiments: Sequence[Experiment], initial: Field | None
) -> None:
    fields = [initial or 0.0, *(each.sensors.reads or 0.0 for each in experiments)]
    used = {name for field in (*fields, *fields_of(experiments)) for name in names_in(field)}
    for each in declared:
        if each.block.name not in used:
            raise each.section.error("name", f"no formula names {each.block.name!r}")


def check_driven(
    case: Case, experiments: Sequence[Experiment], mesh: Mesh, is_vector: bool
) -> None:
    """A state that is zero for all unknowns tells nothing about them."""
    for experiment in experiments:
        drives = [each.value for each in experiment.fixed]
        for term in experiment.terms:
            if isinstance(term, PointSource):
                drives.append(term.strength)
            else:
                drives += [
                    f for piece, f, _ in split(term, mesh.dimension, is_vector) if not piece.trial
                ]
        if not all(map(is_zero, drives)):
            return
    raise InputError(
        f"{case.path}: nothing drives the equation, so u is 0 whatever the unknowns. Give a source "
        "or a load, or a boundary value that is not 0"
    )


@dataclass(frozen=True)
class _Table:
    """The `Given` of a physics. The keys of `own` replace those of `shared`."""

    reader: FieldReader
    shared: Section
    own: Section
    declared: Sequence[Declared] = ()

    @property
    def mesh(self) -> Mesh:
        return self.reader.domain.mesh

    @property
    def order(self) -> int:
        return self.reader.domain.order

    @property
    def axisymmetric(self) -> bool:
        return self.reader.domain.axisymmetric

    def __contains__(self, key: str) -> bool:
        return key in self._holder(key) or any(each.replaces == key for each in self.declared)

    def field(self, key: str, default: float = 0.0) -> Field:
        unknowns = [each for each in self.declared if each.replaces == key]
        is_covered = any(each.lives is None for each in unknowns)
        field = 0.0 if is_covered else self.reader.field(self.shared, key, default)
        for each in sorted(unknowns, key=lambda each: each.lives is not None):
            law = each.block.law
            field = law if each.lives is None else Law(chosen, (each.lives, field, law))
        if self.own is self.shared or key not in self.own:
            return field
        # An unknown source is shared, so an experiment's own is added to it.
        return total(field if unknowns else 0.0, self.reader.field(self.own, key))

    def vector(self, key: str) -> tuple[Field, ...]:
        section, count = self._holder(key), self.mesh.dimension
        return self._row(section, key, section.get(key, [0.0] * count))

    def tensor(self, key: str, default: float = 0.0) -> Tensor:
        section = self._holder(key)
        rows = section.get(key)
        if not isinstance(rows, list) or any(each.replaces == key for each in self.declared):
            return self.field(key, default)
        if len(rows) != self.mesh.dimension:
            raise section.error(key, f"needs {self.mesh.dimension} rows, not {len(rows)}")
        return tuple(self._row(section, key, row) for row in rows)

    def points(self, key: str) -> list[PointSource]:
        return [
            PointSource(self._position(entry), _without_state(self.reader, entry, "strength"))
            for entry in self._holder(key).sections(key)
        ]

    def word(self, key: str) -> str | None:
        return self._holder(key).get(key)

    def size(self, facets: np.ndarray) -> float:
        return self.reader.domain.boundary_size(facets)

    def label(self, key: str) -> str:
        return self._holder(key).label(key)

    def _holder(self, key: str) -> Section:
        return self.own if key in self.own else self.shared

    def _row(self, section: Section, key: str, entries: list[object]) -> tuple[Field, ...]:
        if len(entries) != self.mesh.dimension:
            axes = ", ".join(self.reader.domain.axes)
            raise section.error(key, f"needs an entry for each of {axes}, not {len(entries)}")
        each = (Section(section.source, section.name, {key: entry}) for entry in entries)
        return tuple(self.reader.field(entry, key) for entry in each)

    def _position(self, source: Section) -> tuple[float, ...]:
        at, domain = source.get("at"), self.reader.domain
        if len(at) == 3:
            return tuple(at[axis] for axis in domain.mesh.axes)
        if len(at) != domain.mesh.dimension:
            raise source.error("at", f"needs the coordinates [{', '.join(domain.axes)}], not {at}")
        return tuple(at)


def _variables(declared: Sequence[Declared]) -> dict[str, Field]:
    return {each.block.name: _masked(each) for each in declared} | {TIME.name: TIME}


def _masked(declared: Declared) -> Field:
    """In a formula, an unknown is 0 where it does not live."""
    law = declared.block.law
    return law if declared.lives is None else product(declared.lives, law)


def _without_state(reader: FieldReader, section: Section, key: str) -> Field:
    field = reader.field(section, key)
    if STATE.name in names_in(field):
        raise section.error(key, "cannot depend on u")
    return field


def fields_of(experiments: Sequence[Experiment]) -> Iterator[Field]:
    """Of their equations."""
    for term in (term for each in experiments for term in (*each.terms, *each.storage)):
        if isinstance(term, PointSource):
            yield term.strength
        else:
            yield from entries_of(tuple(term.coefficients.values()))
    yield from (fixed.value for each in experiments for fixed in each.fixed)


def _named_once(experiments: list[Section]) -> list[Section]:
    seen = set()
    for experiment in experiments:
        name = experiment.get("name").strip().casefold()
        if name in seen:
            raise experiment.error("name", f"{experiment.get('name')!r} names two experiments")
        seen.add(name)
    return experiments


def _check_keys(section: Section, physics: Physics, allowed: Sequence[str]) -> None:
    for key in (key for key in section.values if key not in allowed):
        raise section.error(key, f"does not go with [{physics.table}]")


def _conditions(
    entries: list[Section], reader: FieldReader, physics: Physics
) -> Iterator[Integral | Fixed]:
    """Where entries share a facet, the last one holds."""
    places = [_facets(entry, reader.domain) for entry in entries]
    for index, (entry, facets) in enumerate(zip(entries, places, strict=True)):
        _check_keys(entry, physics, ("on", "where", *physics.boundary_keys))
        for later, covered in zip(entries[index + 1 :], places[index + 1 :], strict=True):
            if later.values.keys() - {"on", "where", *physics.adds}:
                facets = facets[find_sets(facets, covered) < 0]
        for condition in (
            physics.boundary(_Table(reader, entry, entry), facets) if len(facets) else ()
        ):
            if isinstance(condition, Fixed) and STATE.name in names_in(condition.value):
                raise InputError(
                    f"{entry.source}: [{entry.name}]: a fixed value cannot depend on u"
                )
            yield condition


def _facets(section: Section, domain: Domain) -> np.ndarray:
    if "on" in section:
        with section.blame("on"):
            return domain.mesh.boundary(section.get("on"))
    condition = FieldReader(domain).formula(section, "where")
    if not condition.is_condition:
        raise section.error("where", f'{condition.text!r} is not a condition such as "x == 0"')
    facets = domain.mesh.exterior_facets
    corners = domain.mesh.points[facets.ravel()]
    if domain.grid:
        # The grid's outermost points lie half a step inside the square that the user means.
        margin = 0.5 / domain.grid.n
        corners = np.where(np.abs(corners - 0.5) > 0.5 - 1.5 * margin, corners.round(), corners)
    is_chosen = condition(corners).reshape(facets.shape).all(axis=1)
    if not is_chosen.any():
        spans = zip(domain.axes, corners.min(axis=0), corners.max(axis=0), strict=True)
        extent = ", ".join(f"{axis} from {low:.10g} to {high:.10g}" for axis, low, high in spans)
        raise section.error(
            "where", f"{condition.text!r} holds on no facet of the boundary, which has {extent}"
        )
    return facets[is_chosen]
