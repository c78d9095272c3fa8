"""The tables ``[unknown]`` and ``[prior]``."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.space import CellSpace, NodeSpace, ParameterSpace, RegionSpace
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.inverse import Prior


@dataclass(frozen=True, eq=False)
class Unknown:
    """All vectors are in the engine's variable: the logarithm where `log` is set."""

    coefficient: str
    space: ParameterSpace
    log: bool
    x0: np.ndarray | None  # None: the case gives no start
    bounds: tuple[np.ndarray, np.ndarray] | None
    truth: np.ndarray | None
    prior: Prior | None
    regions: tuple[str, ...] = ()  # the names, where there is one value for each region


def read_unknown(case: Case, domain: Domain) -> Unknown:
    section = case.section("unknown")
    coefficient, log = section.get("coefficient"), section.get("log", False)
    space, regions = _space(section, domain)

    def values(table: Section, key: str) -> np.ndarray | None:
        if key not in table:
            return None
        given = space.interpolate(domain.field(table, key))
        if (log or coefficient == "diffusion") and given.min() <= 0:
            reason = "with log = true it" if log else "a diffusion"
            raise table.error(key, f"{reason} must be positive, but reaches {given.min():g}")
        return np.log(given) if log else given

    x0 = values(section, "initial")
    if x0 is None:
        # The value that [equation] gives the unknown coefficient is the best guess there is.
        x0 = values(case.section("equation"), coefficient)
    elif coefficient in case.section("equation"):
        domain.notes.append(f"equation.{coefficient} is not used, since that is the unknown.")
    bounds = _bounds(case, domain, space)
    if bounds and x0 is not None:
        inside = np.clip(x0, *bounds)
        if not np.allclose(inside, x0, rtol=1e-9, atol=0):
            domain.notes.append("The start lies outside the bounds, and was moved onto them.")
        x0 = inside
    prior = Prior(**case.section("prior").values) if "prior" in case else None
    return Unknown(coefficient, space, log, x0, bounds, values(section, "truth"), prior, regions)


def _space(section: Section, domain: Domain) -> tuple[ParameterSpace, tuple[str, ...]]:
    kind = section.get("space", "nodes")
    if domain.grid and kind != "nodes":
        raise section.error("space", f"a grid has no {kind}. Use box and cells for elements")
    if kind == "regions":
        with section.blame("space"):
            names, labels = domain.mesh.region_partition()
        return RegionSpace(domain.mesh, labels), tuple(names)
    return domain.grid or (NodeSpace if kind == "nodes" else CellSpace)(domain.mesh), ()


def _bounds(
    case: Case, domain: Domain, space: ParameterSpace
) -> tuple[np.ndarray, np.ndarray] | None:
    section, solver = case.section("unknown"), case.section("solver")
    given = "lower" in section or "upper" in section
    if given and "bounds" in solver:
        raise solver.error("bounds", "give these, or lower and upper in [unknown], not both")
    if not given and "bounds" not in solver:
        return None
    lower, upper = (
        space.interpolate(domain.field(section, key, default))
        for key, default in zip(
            ("lower", "upper"), solver.get("bounds", [-np.inf, np.inf]), strict=True
        )
    )
    blamed = (section, "upper") if given else (solver, "bounds")
    if (lower > upper).any():
        worst = np.argmax(lower - upper)
        problem = f"the upper bound {upper[worst]:g} lies below the lower one, {lower[worst]:g}"
        raise Section.error(*blamed, problem)
    log = section.get("log", False)
    if (log or section.get("coefficient") == "diffusion") and upper.min() <= 0:
        raise Section.error(*blamed, "leaves no room for a positive coefficient")
    if not log:
        return lower, upper
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(lower, 0)), np.log(upper)
