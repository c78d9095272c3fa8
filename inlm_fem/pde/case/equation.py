"""The tables ``[equation]``, ``[[boundary]]`` and ``[[experiment]]``."""

import numpy as np

from inlm_fem.fem.equation import (
    Condition,
    Dirichlet,
    Equation,
    Experiment,
    Field,
    Flux,
    PointSource,
    Transfer,
)
from inlm_fem.fem.fields import in_cells, is_zero
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.support.errors import InputError


def read_equation(case: Case, domain: Domain) -> Equation:
    """The equation, with experiments that still lack the places of their readings."""
    section, unknown = case.section("equation"), case.section("unknown")
    sought = unknown.get("coefficient")

    def known(name: str, default: float) -> Field:
        return default if name == sought else domain.field(section, name, default)

    diffusion = known("diffusion", 1.0)
    if (least := _least(diffusion, domain)) <= 0:
        raise section.error("diffusion", f"must be positive everywhere, but reaches {least:g}")
    shared = Experiment(
        source=known("source", 0.0),
        point_sources=_point_sources(section, domain),
        conditions=tuple(_condition(entry, domain) for entry in case.sections("boundary")),
    )
    own = [_experiment(entry, shared, domain) for entry in _named_once(case.sections("experiment"))]
    return Equation(
        unknown=sought,
        experiments=tuple(own or [shared]),
        diffusion=diffusion,
        reaction=known("reaction", 0.0),
        log=unknown.get("log", False),
    )


def check_driven(case: Case, equation: Equation) -> None:
    """A state that is zero for every coefficient tells nothing about it."""
    if equation.unknown != "source" and all(map(_is_at_rest, equation.experiments)):
        raise InputError(
            f"{case.path}: nothing drives the equation, so u is 0 whatever the "
            f"{equation.unknown}. Give a source, or a boundary value or flux that is not 0"
        )


def _is_at_rest(experiment: Experiment) -> bool:
    drives = [experiment.source, *(point.strength for point in experiment.point_sources)]
    for condition in experiment.conditions:
        match condition:
            case Dirichlet(value=drive) | Flux(flux=drive) | Transfer(ambient=drive):
                drives.append(drive)
    return all(map(is_zero, drives))


def _least(field: Field, domain: Domain) -> float:
    return field if isinstance(field, float) else float(in_cells(field, domain.mesh).min())


def _named_once(experiments: list[Section]) -> list[Section]:
    seen = set()
    for experiment in experiments:
        name = experiment.get("name").strip().casefold()
        if name in seen:
            raise experiment.error("name", f"{experiment.get('name')!r} names two experiments")
        seen.add(name)
    return experiments


def _experiment(section: Section, shared: Experiment, domain: Domain) -> Experiment:
    """Its sources replace the equation's; its conditions come last, and so hold."""
    has_points = "point_sources" in section
    conditions = [_condition(entry, domain) for entry in section.sections("boundary")]
    return Experiment(
        name=section.get("name"),
        source=domain.field(section, "source", shared.source),
        point_sources=_point_sources(section, domain) if has_points else shared.point_sources,
        conditions=(*shared.conditions, *conditions),
    )


def _point_sources(section: Section, domain: Domain) -> tuple[PointSource, ...]:
    return tuple(
        PointSource(_position(entry, domain), entry.get("strength"))
        for entry in section.sections("point_sources")
    )


def _position(source: Section, domain: Domain) -> tuple[float, ...]:
    at = source.get("at")
    if len(at) == 3:
        return tuple(at[axis] for axis in domain.mesh.axes)
    if len(at) != domain.mesh.dimension:
        raise source.error("at", f"needs the coordinates [{', '.join(domain.axes)}], not {at}")
    return tuple(at)


def _condition(section: Section, domain: Domain) -> Condition:
    if "on" in section:
        with section.blame("on"):
            facets = domain.mesh.boundary(section.get("on"))
    else:
        facets = _facets_where(section, domain)
    if "transfer" in section:
        transfer = domain.field(section, "transfer")
        if isinstance(transfer, float) and transfer < 0:
            raise section.error("transfer", f"must not be negative, and is {transfer:g}")
        return Transfer(facets, transfer, domain.field(section, "ambient"))
    if "ambient" in section:
        raise section.error("ambient", "goes with transfer, not with value or flux")
    if "value" in section:
        return Dirichlet(facets, domain.field(section, "value"))
    return Flux(facets, domain.field(section, "flux"))


def _facets_where(section: Section, domain: Domain) -> np.ndarray:
    """The exterior facets at all of whose corners the condition holds."""
    condition = domain.formula(section, "where")
    if not condition.is_condition:
        raise section.error("where", f'{condition.text!r} is not a condition such as "x == 0"')
    facets = domain.mesh.exterior_facets
    corners = domain.mesh.points[facets.ravel()]
    if domain.grid:
        # The grid's outermost points lie half a step inside the square that the user means.
        margin = 0.5 / domain.grid.n
        corners = np.where(np.abs(corners - 0.5) > 0.5 - 1.5 * margin, corners.round(), corners)
    chosen = condition(corners).reshape(facets.shape).all(axis=1)
    if not chosen.any():
        spans = zip(domain.axes, corners.min(axis=0), corners.max(axis=0), strict=True)
        extent = ", ".join(f"{axis} from {low:.10g} to {high:.10g}" for axis, low, high in spans)
        raise section.error(
            "where", f"{condition.text!r} holds on no facet of the boundary, which has {extent}"
        )
    return facets[chosen]
