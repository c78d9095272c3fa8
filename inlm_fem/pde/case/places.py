"""Where and when the rows of a table were read: at a point, or through a boundary."""

import numpy as np

from inlm_fem.pde.case.columns import Columns
from inlm_fem.pde.case.domain import Domain
from inlm_fem.support.errors import InputError


def read_gauges(
    columns: Columns, domain: Domain, wanted: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Each row's index among the boundaries that rows with no position name, or -1; and these."""
    gauge, gauges = np.full(len(wanted), -1), []
    for axis in filter(columns.__contains__, domain.coordinates if "on" in columns else ()):
        wanted = wanted & np.isnan(columns.numbers(axis))
    if "on" not in columns or not wanted.any():
        return gauge, ()
    names = np.where(wanted, columns.text("on"), "")
    for name in np.unique(names[names != ""]):
        try:
            gauges.append(domain.mesh.boundary(str(name)))
        except InputError as error:
            columns.refuse(names == name, str(error))
        gauge[names == name] = len(gauges) - 1
    return gauge, tuple(gauges)


def read_points(columns: Columns, domain: Domain, wanted: np.ndarray) -> np.ndarray:
    """NaN in the rows that are not wanted."""
    if not wanted.any():
        return np.full((len(wanted), domain.mesh.dimension), np.nan)
    axes = _axes(columns, domain)
    points = np.where(wanted[:, None], np.column_stack([*map(columns.numbers, axes)]), np.nan)
    domain.notes += columns.extent_notes(axes[0], points, domain.mesh.points)
    if domain.axisymmetric:
        columns.refuse(points[:, 0] < 0, "the radius is negative. Give the distance from the axis")
    for axis in "" if "r" in axes else "xyz":
        if axis in columns and axis not in axes:
            _check_flat(columns, domain, axis, wanted)
    return points


def _axes(columns: Columns, domain: Domain) -> list[str]:
    """The columns of the mesh's coordinates."""
    axes = list(domain.axes)
    for name, index in domain.coordinates.items():  # r and z, in an axisymmetric case
        if name in columns and (name == "r" or axes[index] not in columns):
            axes[index] = name
    is_plane = "x" in columns and "y" in columns and "z" not in columns
    if is_plane and axes in (["x", "z"], ["y", "z"]):
        domain.notes.append(
            f"{columns.path}: x and y are taken as {' and '.join(axes)}, the mesh's plane."
        )
        return ["x", "y"]
    return axes


def _check_flat(columns: Columns, domain: Domain, axis: str, wanted: np.ndarray) -> None:
    heights = np.where(wanted, columns.numbers(axis), np.nan)
    if len(known := heights[~np.isnan(heights)]):
        columns.refuse(
            np.abs(heights - known[0]) > 1e-4 * domain.extent,
            f"{axis} differs from that of the first row, but the mesh is flat in {axis}. "
            f"Remove the column, or use a {domain.mesh.dimension + 1}D mesh",
        )


def read_times(
    columns: Columns, domain: Domain, placed: np.ndarray, is_read: np.ndarray
) -> np.ndarray:
    if "t" not in columns:
        raise InputError(
            f"{columns.path}: the equation has a `storage`, so the readings need a column t. Name "
            'it in [data], as columns = { t = "..." }, or remove the storage'
        )
    times = columns.numbers("t")
    columns.refuse(is_read & np.isnan(times), "the reading lacks its time t")
    columns.refuse(
        placed & (times < domain.start),
        f"the reading is earlier than the start, t = {domain.start:g}. Set time.start, or leave it "
        f'out with data.where = "t >= {domain.start:g}"',
    )
    return times


def check_steady(columns: Columns, domain: Domain, places: np.ndarray, rows: np.ndarray) -> None:
    """A steady case should not read one of its `places` at several times."""
    notes = columns.time_notes(places, rows)
    # Cases of the short form have always run with such a column.
    if notes and domain.has_named_unknowns and columns.table.match("t", exact=True):
        raise InputError(
            f"{columns.path}: the readings are of several times t, but the equation is steady. "
            "Give [equation] a `storage`, or choose one time with data.where"
        )
    domain.notes += notes
