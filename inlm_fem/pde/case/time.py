"""The table ``[time]``, and what the case's data do in time."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np

from inlm_fem.fem.fields import STATE, TIME, Field, Known, Law, Variable, leaves
from inlm_fem.fem.laws import Sampled
from inlm_fem.fem.points import scattered
from inlm_fem.fem.readings import Readings
from inlm_fem.fem.recipe import Recipe
from inlm_fem.fem.transient.model import TransientModel
from inlm_fem.fem.transient.signals import Series, examine, laws_of_time
from inlm_fem.fem.transient.space import TimeSpace
from inlm_fem.fem.transient.timeline import Timeline
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.fields import FieldReader
from inlm_fem.pde.case.file import Case, Section
from inlm_fem.pde.unknowns import Unknowns
from inlm_fem.support.errors import EvaluationError, InputError

_MOST_INTERVALS = 100  # of an unknown function of time
_MOST_SNAPSHOTS, _MOST_NODES_IN_SNAPSHOTS = 50, 5_000_000
_PLACES = 32  # at which a formula in space and time is examined
_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def time_space(start: float, times: np.ndarray) -> TimeSpace:
    """With knots at the times of the readings; at every nth, where these are many."""
    knots = np.unique(np.append(times, start))
    if len(knots) < 2:
        raise InputError(f"no reading is later than the start, time.start = {start:g}")
    stride = -(-(len(knots) - 1) // _MOST_INTERVALS)
    return TimeSpace(np.append(knots[:-1:stride], knots[-1]))


def at_knots(
    domain: Domain, space: TimeSpace, table: Section, key: str, default: float
) -> np.ndarray:
    """A number, a formula in t or a series, as a vector of the space."""

    def sample(known: Known) -> np.ndarray:
        if not isinstance(known, int | float):
            raise table.error(key, "a function of time takes a number, a formula in t or a series")
        return np.array(known)

    field = FieldReader(domain, {TIME.name: TIME}).field(table, key, default)
    if isinstance(field, int | float):
        return np.full(space.size, field, dtype=float)
    try:
        return Sampled(field, sample, "formula").values({TIME.name: space.knots}).copy()
    except EvaluationError as error:
        raise table.error(key, str(error)) from None


def read_timeline(
    case: Case,
    domain: Domain,
    readings: Readings,
    unknowns: Unknowns,
    fields: Iterable[Field],
    initial: Field | None,
) -> Timeline:
    """`fields` are those of the equation."""
    assert readings.times is not None
    times, start = np.unique(readings.times), domain.start
    if not times[-1] > start:
        raise InputError(f"{case.path}: no reading is later than the start, time.start = {start:g}")
    spaces = [block.space for block in unknowns if isinstance(block.space, TimeSpace)]
    jumps, knots = [np.zeros(0)], [np.zeros(0), *(space.knots for space in spaces)]
    is_stepwise, ramps = not spaces, list[Series]()
    # A start of 0 must not hide what an amplitude multiplies.
    typical = {block.name: block.x0.mean() or 0.1 for block in unknowns} | {STATE.name: 1.0}
    hints = np.array(_NUMBER.findall(repr(case.tables)), dtype=float)
    for law in dict.fromkeys(law for field in fields for law in laws_of_time(field)):
        if isinstance(series := law.function, Series):
            found = series.jumps, series.knots, True
            ramps += [series] * bool(len(series.knots))
            domain.notes += _coverage(series, start, times[-1])
        else:
            found = examine(
                partial(_signal, _sampled(law, domain), typical), start, times[-1], hints
            )
        jumps.append(found[0])
        knots.append(found[1])
        # What varies in space too may change between the places examined.
        is_stepwise &= found[2] and all(isinstance(leaf, Variable) for leaf in leaves(law))
    tolerance = case.section("time").get("tolerance")
    changes = np.concatenate(jumps), np.concatenate(knots), tuple(ramps), is_stepwise
    return Timeline(start, times, initial, *changes, domain.splits, tolerance)


def history(recipe: Recipe, x: np.ndarray) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
    """Times, each with the experiments' states. The model is built anew: workers may be gone."""
    model, nodes = recipe.build(), recipe.nodes.size * len(recipe.experiments)
    assert isinstance(model, TransientModel)
    return model.history(x, min(_MOST_SNAPSHOTS, 2 + _MOST_NODES_IN_SNAPSHOTS // nodes))


def _sampled(law: Law, domain: Domain) -> Sampled:
    centres = domain.mesh.cell_centres
    points = scattered(domain.mesh, centres[:: -(-len(centres) // _PLACES)])
    return Sampled(Law(partial(_finite, law), law.inputs), points.sample, "formula")


def _finite(law: Law, *inputs: np.ndarray) -> np.ndarray:
    """The model says what is not finite, if it ever comes there."""
    return np.nan_to_num(law.function(*inputs), posinf=0, neginf=0)


def _signal(law: Sampled, typical: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    variables = {name: np.full((1, 1), value) for name, value in typical.items()}
    return law.values(variables | {TIME.name: times[:, None]})


def _coverage(series: Series, start: float, end: float) -> list[str]:
    first, last = series.times[[0, -1]]
    if first <= start and end <= last:
        return []
    return [
        f"{series.origin}: runs from t = {first:g} to {last:g}, but the case from {start:g} to "
        f"{end:g}. Beyond its ends, the series keeps its first and last value."
    ]
