"""Which readings can be used, and how large their errors are."""

from collections.abc import Mapping

import numpy as np

from inlm_fem.files.tables.table import Table
from inlm_fem.pde.survey.survey import INFINITY, Survey

# Instruments state how well a reading repeats. No model of the ground is that good.
_LEAST_ERROR = 0.01
# Misplaced electrodes and the third dimension cause about this much. Such errors look like ground,
# so an estimate from the fit alone would be too low.
_USUAL_ERROR = 0.03
_LEAST_REPEATS = 20
_MOST_ROWS_NAMED = 12


def faulty_arrays(survey: Survey) -> dict[str, np.ndarray]:
    """By the reason, the rows whose electrodes can give no reading."""
    is_far = survey.electrodes == INFINITY
    ordered = np.sort(np.where(is_far, -1 - np.arange(4), survey.electrodes), axis=1)
    reasons = {
        "use an electrode twice": (np.diff(ordered, axis=1) == 0).any(axis=1),
        "have both ends of a dipole at infinity": is_far.reshape(-1, 2, 2).all(axis=2).any(axis=1),
    }
    if survey.is_rejected is not None:
        reasons["are marked as not valid"] = survey.is_rejected
    return reasons


def set_aside(table: Table, reasons: Mapping[str, np.ndarray]) -> dict[str, list[int]]:
    """The rows of the file, each under the first reason that holds for it."""
    listed, is_left = {}, np.ones(len(table), dtype=bool)
    for reason, is_bad in reasons.items():
        if rows := [table.line(int(index)) for index in np.flatnonzero(is_bad & is_left)]:
            listed[reason] = rows
        is_left &= ~is_bad
    return listed


def describe(table: Table, reason: str, rows: list[int]) -> str:
    named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED])) + ", ..." * (len(rows) > _MOST_ROWS_NAMED)
    return (
        f"{table.name}: {len(rows):,} of {len(table):,} readings are set aside, "
        f"as they {reason}: row{'s' * (len(rows) > 1)} {named}."
    )


def relative_errors(
    survey: Survey, rows: np.ndarray, apparent: np.ndarray, uniform: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Of these rows: as the file states them, or else as its repeated readings show them."""
    errors = None if survey.errors is None else _stated(survey.errors[rows], survey.name, notes)
    if errors is None:
        errors = _repeated(survey.electrodes[rows], apparent, apparent * uniform, notes)
    if errors is not None:
        return errors
    notes.append(
        f"{survey.name}: states no errors, so {_USUAL_ERROR:.0%} is assumed unless the fit shows "
        "more. survey.relative_error sets another."
    )
    return np.full(len(rows), _USUAL_ERROR)


def _stated(errors: np.ndarray, name: str, notes: list[str]) -> np.ndarray | None:
    """The file's column as fractions, with its gaps filled."""
    is_stated = np.isfinite(errors) & (errors > 0)
    if not is_stated.any():
        return None
    typical = np.median(errors[is_stated])
    errors = np.where(np.isfinite(errors) & (errors >= 0), errors, typical)
    if typical >= 0.5:
        notes.append(f"{name}: the errors are taken as per cent, since most exceed 0.5.")
        errors = errors / 100
    if (count := (errors < _LEAST_ERROR).sum()) > 0:
        notes.append(
            f"{name}: {count:,} errors are below {_LEAST_ERROR:.0%}, and are raised to it."
        )
    return np.maximum(errors, _LEAST_ERROR)


def _repeated(
    electrodes: np.ndarray, apparent: np.ndarray, resistances: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """a + b / |resistance|, fitted to readings that repeat each other or are reciprocal."""
    dipoles = np.sort(electrodes.reshape(-1, 2, 2), axis=2) @ [electrodes.max() + 2, 1]
    arrays = np.unique(np.sort(dipoles, axis=1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(arrays, kind="stable")
    first, second = (order[np.flatnonzero(np.diff(arrays[order]) == 0) + i] for i in (0, 1))
    gaps = np.abs(np.log(apparent[first] / apparent[second])) / np.sqrt(2)
    if np.count_nonzero(gaps > 1e-9) < _LEAST_REPEATS:
        return None
    # Medians of groups, which outliers do not move. That of |noise| is 0.6745 deviations.
    weakness = 1 / np.abs(resistances)
    groups = np.array_split(np.argsort(weakness[first]), min(len(gaps) // 10, 10))
    x, y = (np.array([np.median(v[g]) for g in groups]) for v in (weakness[first], gaps / 0.6745))
    y = y + 1e-3 * y.max() + 1e-12
    from scipy.optimize import nnls

    share, floor = nnls(np.column_stack([1 / y, x / y]), np.ones(len(y)))[0]
    notes.append(
        f"From {len(gaps):,} repeated or reciprocal readings, the error is {share:.2%} plus "
        f"{floor:.2g} ohm. At least {_LEAST_ERROR:.0%} is assumed."
    )
    return np.maximum(share + floor * weakness, _LEAST_ERROR)
