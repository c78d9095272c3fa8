"""The tables ``[[unknown]]`` and ``[prior]``."""

from dataclasses import dataclass, replace

import numpy as np

from inlm_fem.fem.fields import CellValues, Field, Known, Law, NodeValues
from inlm_fem.fem.part_space import boundary_space, region_space
from inlm_fem.fem.space import CellSpace, ConstantSpace, ParameterSpace, RegionSpace
from inlm_fem.fem.transient.space import TimeSpace
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.fields import FieldReader
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.case.time import at_knots
from inlm_fem.pde.physics.interface import Physics
from inlm_fem.pde.unknowns import Block, Prior, with_bounds
from inlm_fem.support.errors import InputError

# An unknown field is written under its name, beside these.
_OUTPUT_NAMES = ("coefficient", "state", "truth", "std", "inclusion")
# An unknown function of time is written to NAME.csv. We use these, and Windows reserves those.
_FILE_NAMES = ("fit", "history", "simulated", "sweep", "aux", "con", "nul", "prn")


@dataclass(frozen=True, eq=False)
class Declared:
    """A block, and how the case uses it."""

    block: Block
    section: Section
    has_start: bool
    lives: Field | None = None  # 1 on its region or boundary and 0 elsewhere, if it has one

    @property
    def replaces(self) -> str | None:
        """The key of the physics whose place it takes."""
        return self.section.get("coefficient")


def read_unknowns(
    case: Case, domain: Domain, physics: Physics, time_space: TimeSpace | None = None
) -> list[Declared]:
    sections, seen = case.sections("unknown"), set(domain.constants)
    if not sections:
        raise InputError(f"{case.path}: the table [unknown] is missing")
    if len(sections) > 1 and "bounds" in case.section("solver"):
        raise case.section("solver").error("bounds", "give each unknown its own lower and upper")
    for section in sections:
        key = "name" if "name" in section else "coefficient"
        domain.check_name(section, key, name := section.get(key))
        if name in seen or name in _OUTPUT_NAMES:
            raise section.error(key, f"the name {name!r} is taken. Give this unknown another")
        seen.add(name)
        if "coefficient" in section and section.get("coefficient") not in physics.keys:
            raise section.error("coefficient", f"is no key of [{physics.table}]")
    _check_functions_of_time(sections, time_space is not None)
    equation = case.section(physics.table)
    return [_declared(case, section, domain, equation, time_space) for section in sections]


def _check_functions_of_time(sections: list[Section], has_time: bool) -> None:
    files = set(_FILE_NAMES)
    for section in (section for section in sections if section.get("space") == "time"):
        if not has_time:
            raise section.error("space", "the case is steady. Give [equation] a `storage`")
        name = section.get("name", section.get("coefficient"))
        if name.casefold() in files:
            raise section.error("name", f"the file {name}.csv is taken. Choose another name")
        files.add(name.casefold())


def _declared(
    case: Case,
    section: Section,
    domain: Domain,
    equation: Section,
    time_space: TimeSpace | None,
) -> Declared:
    replaced, log = section.get("coefficient"), section.get("log", False)
    name = section.get("name", replaced)
    role = replaced or next((key for key, text in equation.values.items() if text == name), None)
    space, lives, labels = _space(section, domain)
    if time_space and section.get("space") == "time":
        space = time_space
    reader = FieldReader(domain)

    def vector(table: Section, key: str, default: float = 0.0) -> np.ndarray:
        if isinstance(space, TimeSpace):
            return at_knots(domain, space, table, key, default)
        field = reader.known(table, key, default)
        if space.kind == "constant" and not isinstance(field, float):
            raise table.error(key, f'{name} is one number. For a field, set space = "nodes"')
        return space.interpolate(field)

    def variable(table: Section, key: str) -> np.ndarray:
        given = vector(table, key)
        if (log or role == "diffusion") and given.min() <= 0:
            reason = "with log = true it" if log else "a diffusion"
            raise table.error(key, f"{reason} must be positive, but reaches {given.min():g}")
        return np.log(given) if log else given

    # The value that the equation gives the unknown coefficient is the best guess there is.
    is_replaced = replaced in equation and equation.get(replaced) != name
    has_start = "initial" in section or is_replaced
    if "initial" in section and is_replaced and lives is None:
        domain.notes.append(f"{equation.name}.{replaced} is not used, since that is the unknown.")
    start = (section, "initial") if "initial" in section else (equation, replaced)
    x0 = variable(*start) if has_start else np.zeros(space.size)
    priors = section.section("prior") if "prior" in section else case.section("prior")
    is_shared = "prior" in case and space.kind != "constant"
    prior = Prior(**priors.values) if "prior" in section or is_shared else None
    truth = variable(section, "truth") if "truth" in section else None
    block = Block(name, space, x0, log, None, truth, prior, role, labels)
    if blamed := _bounds_key(case, section):
        limits = zip(
            ("lower", "upper"), case.section("solver").get("bounds", [-np.inf, np.inf]), strict=True
        )
        lower, upper = (vector(section, *limit) for limit in limits)
        block = _bounded(block, lower, upper, *blamed)
        if has_start and not np.allclose(block.x0, x0, rtol=1e-9, atol=0):
            domain.notes.append("The start lies outside the bounds, and was moved onto them.")
    return Declared(block, section, has_start, lives)


def _space(
    section: Section, domain: Domain
) -> tuple[ParameterSpace, Field | None, tuple[str, ...]]:
    """The space, the field that says where it lives, and the names of its regions."""
    kind, mesh = section.get("space", "constant" if "name" in section else "nodes"), domain.mesh
    kind = "constant" if kind == "time" else kind  # in space
    if domain.grid and (kind not in ("nodes", "constant") or "on" in section):
        key, what = ("on", "parts") if "on" in section else ("space", kind)
        raise section.error(key, f"a grid has no {what}. Use box and cells for elements")
    if kind == "regions":
        if "on" in section:
            raise section.error("on", 'with space = "regions" each region has a value')
        with section.blame("space"):
            names, labels = mesh.region_partition()
        return RegionSpace(mesh, labels), None, tuple(names)
    whole = CellSpace(mesh) if kind == "cells" else domain.nodes
    if "on" not in section:
        return ConstantSpace() if kind == "constant" else whole, None, ()
    with section.blame("on"):
        cells, facets = _place(section, domain)
    lives: Known | Law
    if facets is None:
        lives = CellValues(np.isin(np.arange(len(mesh.cells)), cells) * 1.0)
        return ConstantSpace() if kind == "constant" else region_space(whole, cells), lives, ()
    lives = Law(_is_one, (NodeValues(np.isin(np.arange(mesh.vertex_count), facets) * 1.0),))
    if kind == "constant" or mesh.dimension == 1:
        return ConstantSpace(), lives, ()
    if kind == "cells":
        raise section.error("space", 'on a boundary it is "nodes" or "constant"')
    return boundary_space(whole, facets), lives, ()


def _place(section: Section, domain: Domain) -> tuple[np.ndarray, np.ndarray | None]:
    """The cells of a region, or else the facets of a boundary."""
    mesh, selector, no_cells = domain.mesh, section.get("on"), np.zeros(0, dtype=int)
    try:
        if "coefficient" not in section:  # which would be one of the body
            return no_cells, mesh.boundary(selector)
    except InputError as error:
        try:
            return mesh.region(selector), None
        except InputError as other:
            raise InputError(f"{error} {other}" if mesh.regions else str(error)) from None
    return mesh.region(selector), None


def _is_one(share: np.ndarray) -> np.ndarray:
    return 1.0 * (share > 1 - 1e-9)


def _bounds_key(case: Case, section: Section) -> tuple[Section, str] | None:
    solver, is_given = case.section("solver"), "lower" in section or "upper" in section
    if is_given and "bounds" in solver:
        raise solver.error("bounds", "give these, or lower and upper in [unknown], not both")
    return (section, "upper") if is_given else (solver, "bounds") if "bounds" in solver else None


def _bounded(
    block: Block, lower: np.ndarray, upper: np.ndarray, section: Section, key: str
) -> Block:
    if (lower > upper).any():
        worst = np.argmax(lower - upper)
        problem = f"the upper bound {upper[worst]:g} lies below the lower one, {lower[worst]:g}"
        raise section.error(key, problem)
    if (block.log or block.role == "diffusion") and upper.min() <= 0:
        raise section.error(key, "leaves no room for a positive coefficient")
    return with_bounds(block, lower, upper)


def above_zero(block: Block) -> Block:
    """With a positive floor under a diffusion, since at zero the equation has no solution."""
    if block.role != "diffusion" or block.log:
        return block
    lower, upper = block.bounds or np.outer([-np.inf, np.inf], np.ones(block.space.size))
    # A constant may start far off, and a field must not leave the mesh's reach.
    floor = (1e-3 if block.is_field else 1e-9) * block.x0.min()
    return replace(block, bounds=(np.where(lower > 0, lower, floor), upper))
