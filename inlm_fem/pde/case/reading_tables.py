"""A table of readings: ``x[, y][, z], value[, sigma][, experiment]``, or ``on`` for a position."""

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.case.columns import Columns, label_key
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Section
from inlm_fem.pde.case.places import check_steady, read_gauges, read_points, read_times
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

_MEANINGS = ("value", "x", "y", "z", "sigma", "experiment", "on")


def value_columns(domain: Domain, is_vector: bool) -> list[str]:
    """The meanings of the columns that hold the readings: one for each component."""
    return [f"u{axis}" for axis in domain.axes] if is_vector else ["value"]


def table_readings(
    section: Section, domain: Domain, experiments: list[str], positions_only: bool, is_vector: bool
) -> Readings:
    """With `positions_only`, the values are not read, and all are NaN."""
    read = value_columns(domain, is_vector)
    meanings = list(dict.fromkeys([*read, *_MEANINGS, *domain.coordinates]))
    meanings += ["t"] * domain.is_transient
    columns = Columns(section, meanings, [*domain.coordinates, *read])
    kept = columns.kept_rows(domain.constants)
    gauge, gauges = read_gauges(columns, domain, kept & (not is_vector))
    points = read_points(columns, domain, kept & (gauge < 0))
    # A vector's components need not all be there.
    components = [i for i, name in enumerate(read) if name in columns] or range(len(read))
    values = np.full((len(kept), len(components)), np.nan)
    if not positions_only:
        values = np.column_stack([columns.numbers(read[index]) for index in components])
        values[~kept[:, None] | (values == section.get("missing", np.nan))] = np.nan
    placed = (gauge >= 0) | ~np.isnan(points).any(axis=1)
    is_read = ~np.isnan(values).all(axis=1)
    columns.refuse(~placed & is_read, "the reading lacks a coordinate")
    times = read_times(columns, domain, placed, is_read) if domain.is_transient else None
    placed &= times is None or ~np.isnan(times)
    sigma = _sigma(columns, section, domain, is_read)
    experiment = _experiments(columns, experiments, placed if positions_only else is_read)
    domain.notes += _notes(columns, kept, positions_only)
    if sigma is None and gauges and (placed & (gauge < 0)).any():
        domain.notes.append(
            f"{columns.path}: inflows and u differ in their units. Weigh them by a sigma column."
        )
    rows = np.flatnonzero(placed & (experiment >= 0))
    if not len(rows):
        raise InputError(f"{columns.path}: has no row with a position")
    if times is None:
        places = np.column_stack([np.nan_to_num(points), gauge, experiment])
        check_steady(columns, domain, places[rows], rows)
    in_order = rows[np.argsort(experiment[rows], kind="stable")]
    rows = in_order.repeat(len(components))
    return Readings(
        values[in_order].ravel(),
        points[rows],
        experiment[rows],
        sigma=None if sigma is None else sigma[rows],
        has_own_sigma=sigma is not None,
        components=np.tile(components, len(in_order)) if is_vector else None,
        times=None if times is None else times[rows],
        gauge=gauge[rows] if gauges else None,
        gauges=gauges,
        table=columns.table,
        rows=rows,
    )


def _notes(columns: Columns, kept: np.ndarray, positions_only: bool) -> list[str]:
    notes = list(columns.table.notes)
    if not kept.all():
        notes.append(f"{columns.path}: data.where keeps {kept.sum():,} of {len(kept):,} rows.")
    # A mistyped sigma would otherwise pass in silence.
    if not positions_only and (unused := columns.unused()):
        notes.append(f"{columns.path}: columns not used: {', '.join(map(repr, unused[:10]))}.")
    return notes


def _sigma(
    columns: Columns, section: Section, domain: Domain, wanted: np.ndarray
) -> np.ndarray | None:
    """The column, with ``data.sigma`` where it is empty."""
    if "sigma" not in columns or np.isnan(sigma := columns.numbers("sigma")).all():
        return None
    if "sigma" in section:
        domain.notes.append(
            f"{columns.path}: its sigma column holds, and data.sigma only where that is empty."
        )
        sigma = np.where(np.isnan(sigma), section.get("sigma"), sigma)
    columns.refuse(wanted & np.isnan(sigma), "sigma is empty. Fill it in, or give data.sigma")
    columns.refuse(wanted & (sigma <= 0), "sigma must be positive")
    # Rows without a reading may lack a sigma too, which a simulation needs all the same.
    usable = sigma > 0
    return np.where(usable, sigma, np.median(sigma[usable])) if usable.any() else None


def _experiments(columns: Columns, names: list[str], wanted: np.ndarray) -> np.ndarray:
    """Each row's index; -1 where a row without a reading names no experiment."""
    if "experiment" not in columns:
        if len(names) > 1:
            raise InputError(
                f"{columns.path}: needs a column 'experiment' that says to which of "
                f"{', '.join(names)} each reading belongs"
            )
        return np.zeros(len(wanted), dtype=int)
    labels, label_of_row = np.unique(columns.text("experiment"), return_inverse=True)
    if names == [""]:
        if len({label_key(label) for label in labels[label_of_row[wanted]]}) > 1:
            raise InputError(
                f"{columns.path}: has readings of several experiments, but the case defines no "
                "[[experiment]]"
            )
        return np.zeros(len(wanted), dtype=int)
    known = {label_key(name): index for index, name in enumerate(names)}
    indices = np.array([known.get(label_key(label), -1) for label in labels])[label_of_row]
    if (unknown := wanted & (indices < 0)).any():
        label = str(labels[label_of_row[unknown.argmax()]])
        problem = unknown_name("experiment", label, names) if label else "names no experiment"
        columns.refuse(unknown, problem)
    return indices
