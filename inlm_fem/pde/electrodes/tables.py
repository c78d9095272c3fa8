"""Tables of four-electrode readings: ``a, b, m, n, current, voltage[, sigma]``."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.files.tables.reader import Table
from inlm_fem.pde.electrodes.rows import ElectrodeRows
from inlm_fem.support.errors import InputError

ELECTRODE_COLUMNS = ("a", "b", "m", "n")
_SWAPS = ([0, 1, 2, 3], 1), ([0, 1, 3, 2], -1), ([1, 0, 2, 3], -1), ([1, 0, 3, 2], 1)


@dataclass(frozen=True, eq=False)
class ElectrodeTable:
    """The rows in use; `indices` are their places in the table."""

    table: Table
    indices: np.ndarray
    rows: ElectrodeRows
    voltages: np.ndarray

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Name the first of the rows that are wrong, with its electrodes."""
        if wrong.any():
            first = int(wrong.argmax())
            numbers = ", ".join(f"{number + 1:g}" for number in self.rows.electrodes[first])
            more = f" (and {wrong.sum() - 1:,} more rows)" if wrong.sum() > 1 else ""
            place = f"{self.table.name}, row {self.table.line(int(self.indices[first]))}"
            raise InputError(f"{place} (a, b, m, n = {numbers}): {problem}{more}")

    def sigma(self, default: float | None) -> np.ndarray | None:
        """The column, with the default where it is empty."""
        sigma = np.full(len(self.indices), np.nan if default is None else default, dtype=float)
        if "sigma" in self.table:
            column = self.table.numbers("sigma")[self.indices]
            sigma = np.where(np.isnan(column), sigma, column)
        if np.isnan(sigma).all():
            return None
        self.refuse(np.isnan(sigma), "sigma is empty. Fill it in, or give data.sigma")
        self.refuse(sigma <= 0, "sigma must be positive")
        return sigma

    def voltages_for(self, data: "ElectrodeTable") -> np.ndarray:
        """This reference's voltages for the rows and the currents of the data.

        A row with a, b or m, n swapped is a last resort, since the instrument's errors differ.
        """
        places = self.rows.count ** np.arange(4)
        known, repeats = np.unique(self.rows.electrodes @ places, return_inverse=True)
        means = np.bincount(repeats, self.voltages / self.rows.currents) / np.bincount(repeats)
        resistances = np.full(len(data.rows), np.nan)
        for order, sign in _SWAPS:
            keys = data.rows.electrodes[:, order] @ places
            found = np.isin(keys, known) & np.isnan(resistances)
            resistances[found] = sign * means[np.searchsorted(known, keys[found])]
        data.refuse(np.isnan(resistances), f"the reference {self.table.name} lacks this reading")
        return data.rows.currents * resistances


def read_electrode_table(table: Table, count: int, with_voltages: bool = True) -> ElectrodeTable:
    """Rows without a voltage are left out; without `with_voltages`, only empty rows are."""
    numbers = table.matrix([*ELECTRODE_COLUMNS, "current"])
    voltages = table.numbers("voltage") if with_voltages else np.zeros(len(table))
    in_use = ~np.isnan(voltages) if with_voltages else ~np.isnan(numbers).all(axis=1)
    if not in_use.any():
        raise InputError(f"{table.name}: holds no readings. `simulate` makes some from a truth")
    indices, electrodes, currents = np.flatnonzero(in_use), numbers[in_use, :4], numbers[in_use, 4]
    raw = ElectrodeTable(table, indices, ElectrodeRows(electrodes - 1, currents, count), voltages)
    for name, column in zip(ELECTRODE_COLUMNS, electrodes.T, strict=True):
        raw.refuse(np.isnan(column), f"{name} is empty")
        absent = ~np.isin(column, np.arange(1, count + 1))
        raw.refuse(
            absent,
            f"there is no electrode {column[absent.argmax()]:g}. They are numbered 1 to {count}",
        )
    a, b, m, n = electrodes.T
    raw.refuse(a == b, "a = b, but the current needs two electrodes")
    raw.refuse(m == n, "m = n, but a voltage needs two electrodes")
    raw.refuse(np.isnan(currents) | (currents == 0), "the current is empty or zero")
    rows = ElectrodeRows(electrodes.astype(int) - 1, currents, count)
    return ElectrodeTable(table, indices, rows, voltages[in_use])
