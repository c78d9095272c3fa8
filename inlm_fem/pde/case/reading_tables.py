"""A table of readings at points: ``x, y[, z], value[, sigma][, experiment]``."""

import numpy as np

from inlm_fem.fem.readings import Readings
from inlm_fem.pde.case.columns import Columns, label_key
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import Section
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

_MEANINGS = ("value", "x", "y", "z", "sigma", "experiment")


def table_readings(
    section: Section, domain: Domain, experiments: list[str], positions_only: bool
) -> Readings:
    """With `positions_only`, the values are not read, and all are NaN."""
    columns = Columns(section, _MEANINGS, [*domain.axes, *["value"] * (not positions_only)])
    kept = columns.kept_rows(domain.constants)
    points = _positions(columns, domain, kept)
    values = np.full(len(points), np.nan) if positions_only else columns.numbers("value")
    values = np.where(kept & (values != section.get("missing", np.nan)), values, np.nan)
    placed = kept & ~np.isnan(points).any(axis=1)
    columns.refuse(~placed & ~np.isnan(values), "the reading lacks a coordinate")
    sigma = _sigma(columns, section, domain, ~np.isnan(values))
    experiment = _experiments(columns, experiments, placed if positions_only else ~np.isnan(values))
    domain.notes += columns.table.notes
    if not kept.all():
        domain.notes.append(
            f"{columns.path}: data.where keeps {kept.sum():,} of {len(kept):,} rows."
        )
    # A mistyped sigma would otherwise pass in silence.
    if not positions_only and (unused := columns.unused()):
        domain.notes.append(
            f"{columns.path}: columns not used: {', '.join(map(repr, unused[:10]))}."
        )
    rows = np.flatnonzero(placed & (experiment >= 0))
    if not len(rows):
        raise InputError(f"{columns.path}: has no row with a position")
    domain.notes += columns.time_notes(np.column_stack([points, experiment])[rows], rows)
    rows = rows[np.argsort(experiment[rows], kind="stable")]
    return Readings(
        values[rows],
        points[rows],
        experiment[rows],
        sigma=None if sigma is None else sigma[rows],
        has_own_sigma=sigma is not None,
        table=columns.table,
        rows=rows,
    )


def _positions(columns: Columns, domain: Domain, kept: np.ndarray) -> np.ndarray:
    axes = domain.axes
    if len(axes) == 2 and "x" in columns and "y" in columns and "z" not in columns:
        if axes != ["x", "y"]:
            domain.notes.append(
                f"{columns.path}: x and y are taken as {' and '.join(axes)}, the mesh's plane."
            )
        axes = ["x", "y"]
    points = np.column_stack([columns.numbers(axis) for axis in axes])
    domain.notes += columns.extent_notes(
        axes[0], np.where(kept[:, None], points, np.nan), domain.mesh.points
    )
    for axis in (axis for axis in "xyz" if axis in columns and axis not in axes):
        heights = np.where(kept, columns.numbers(axis), np.nan)
        if len(known := heights[~np.isnan(heights)]):
            columns.refuse(
                np.abs(heights - known[0]) > 1e-4 * domain.extent,
                f"{axis} differs from that of the first row, but the mesh is flat in {axis}. "
                f"Remove the column, or use a {len(axes) + 1}D mesh",
            )
    return points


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
