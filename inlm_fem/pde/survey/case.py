"""A case with ``[survey]``."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from inlm_fem.fem.part_space import region_space
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.space import FieldSpace
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.fields import FieldReader
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.inverse import InverseProblem, fitting
from inlm_fem.pde.survey import noise
from inlm_fem.pde.survey.domain import SurveyDomain
from inlm_fem.pde.survey.model import SurveyModel
from inlm_fem.pde.survey.prior import ground_prior
from inlm_fem.pde.survey.site import Site
from inlm_fem.pde.survey.survey import Survey, half_space
from inlm_fem.pde.unknowns import Block, Prior, Unknowns, with_bounds
from inlm_fem.support.errors import InputError

NAME = "resistivity"
# A reading whose terms cancel to this share of the largest has no geometric factor to speak of.
_CANCELLED = 1e-5
# The Jacobian is a matrix: this is 2 GB of it.
_MOST_ENTRIES = 500_000_000


@dataclass(frozen=True, eq=False)
class Setting:
    """What the pictures of a survey need."""

    site: Site
    electrodes: np.ndarray  # of each reading
    known: np.ndarray  # each cell's resistivity, or NaN
    set_aside: dict[str, list[int]]


@dataclass(frozen=True, eq=False)
class SurveyReadings(Readings):
    """The logarithms of apparent resistivities."""

    setting: Setting | None = None


def survey_problem(case: Case, domain: Domain) -> InverseProblem:
    assert isinstance(domain, SurveyDomain)
    # The matrices are small, and BLAS threads that wait for a busy core slow them many times over.
    with threadpool_limits(1):
        return _problem(case, domain)


def _problem(case: Case, domain: SurveyDomain) -> InverseProblem:
    section, survey, site, notes = case.section("survey"), domain.survey, domain.site, domain.notes
    if survey.resistances is None and survey.apparent is None:
        raise InputError(f"{survey.name}: has no readings: no column r, rhoa, or u with i")
    ground = domain.ground(site)
    exact, uniform = domain.uniform(ground), domain.resistances(ground, 1.0)
    apparent = _apparent(survey, exact, site, notes)
    reasons = domain.faults | {
        "have no value": ~np.isfinite(apparent),
        "would be zero on a uniform ground": _cancels(site, survey, uniform, exact),
        "give no positive apparent resistivity": ~(apparent > 0),
    }
    rows = np.flatnonzero(~np.any([*reasons.values()], axis=0))
    aside = noise.set_aside(survey.table, reasons)
    notes += [noise.describe(survey.table, *each) for each in aside.items()]
    hold_out = case.section("data").get("hold_out")
    is_held_out = rows % hold_out == 0 if hold_out else None
    if len(rows) < 2 or (is_held_out is not None and is_held_out.all()):
        raise InputError(" ".join([f"{survey.name}: too few readings can be used.", *notes[-3:]]))
    apparent, electrodes = apparent[rows], survey.electrodes[rows]
    if "relative_error" in section:
        sigma = np.full(len(rows), section.get("relative_error"))
    else:
        sigma = noise.relative_errors(survey, rows, apparent, exact[rows], notes)
    readings = SurveyReadings(
        np.log(apparent),
        sigma=sigma,
        has_own_sigma=True,
        is_held_out=is_held_out,
        table=survey.table,
        rows=rows,
        sensors=tuple(map(tuple, site.positions)),
        setting=Setting(site, electrodes, domain.known, aside),
    )
    space, owners = _space(section, domain)
    if len(rows) * space.size > _MOST_ENTRIES:
        raise InputError(
            f"{survey.name}: {len(rows):,} readings times {space.size:,} unknowns exceed "
            f"{_MOST_ENTRIES:,}. Split the survey, or give a coarser mesh"
        )
    floor = apparent.min() / 10
    model = SurveyModel(ground, domain.rows(rows), uniform[rows], owners, 1 / domain.known, floor)
    block = _block(case, domain, space, float(np.median(apparent[readings.is_used])))
    block = replace(block, prior=ground_prior(site, model, readings, block))
    return fitting(model, Unknowns([block]), domain.mesh, readings)


def _apparent(survey: Survey, uniform: np.ndarray, site: Site, notes: list[str]) -> np.ndarray:
    if survey.resistances is None:
        assert survey.apparent is not None
        if site.level is None:
            notes.append(
                f"{survey.name}: the apparent resistivities are taken to allow for the shape of "
                "the ground. If they do not, give resistances or the column k."
            )
        return survey.apparent
    with np.errstate(all="ignore"):
        apparent = survey.resistances / uniform
    signs = np.sign(survey.resistances[np.isfinite(apparent) & (apparent != 0)])
    if (apparent < 0).mean() > (0.1 if len(set(signs)) == 1 else 0.8):
        notes.append(f"{survey.name}: the readings' signs do not fit the electrodes' order.")
        return np.abs(apparent) if len(set(signs)) == 1 else -apparent
    return apparent


def _cancels(site: Site, survey: Survey, uniform: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Also where the mesh's error is as large as the reading."""
    poles = survey.electrodes * [1, 0, 1, 0] - [0, 1, 0, 1]
    size = np.nan_to_num(half_space(site.positions, poles), posinf=0)
    with np.errstate(all="ignore"):
        return ~((np.abs(exact) > _CANCELLED * size) & (np.abs(uniform / exact - 1) < 0.5))


def _space(section: Section, domain: SurveyDomain) -> tuple[FieldSpace, np.ndarray]:
    """The unknown's space, and which of its values each corner of the ground takes."""
    free = np.flatnonzero(np.isnan(domain.known))
    if len(free) == len(domain.known):
        return domain.nodes, domain.site.owners
    if not len(free):
        raise section.error("known", "leaves nothing to find")
    members, owners = np.unique(domain.mesh.corners[free]), np.zeros_like(domain.site.owners)
    owners[members] = np.arange(len(members))
    return region_space(domain.nodes, free), owners


def _block(case: Case, domain: SurveyDomain, space: FieldSpace, typical: float) -> Block:
    section, reader = case.section("survey"), FieldReader(domain)

    def values(key: str, default: float) -> np.ndarray:
        found = space.interpolate(reader.known(section, key, default))
        if key in section and found.min() <= 0:
            raise section.error(key, f"must be positive, but reaches {found.min():g}")
        return found

    prior = Prior(**case.section("prior").values)
    truth = np.log(values("truth", 1)) if "truth" in section else None
    block = Block(NAME, space, np.log(values("initial", typical)), True, None, truth, prior)
    if "lower" not in section and "upper" not in section:
        return block
    lower, upper = values("lower", 0), values("upper", np.inf)
    if (lower >= upper).any():
        raise section.error("upper", "must lie above lower")
    return with_bounds(block, lower, upper)
