"""A body that nothing holds: the level of u, or a rigid motion, is then left to the readings."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.fields import spread_over_nodes
from inlm_fem.fem.solvers.linear import TIGHT, LinearSolver
from inlm_fem.support.errors import InputError

# Loads on a curved boundary balance only as well as the mesh follows it.
_MOST_IMBALANCE = 0.01
WHAT_TO_ADD = "Add a boundary with a `value` or a `transfer`"


@dataclass(frozen=True, eq=False)
class Motions:
    """The columns `modes` change no term. `duals` measures how much of each a state has."""

    elements: Elements
    modes: np.ndarray
    duals: np.ndarray

    @property
    def pins(self) -> np.ndarray:
        """Basis functions which, if held, leave no motion."""
        return linalg.qr(self.modes.T, mode="r", pivoting=True)[1][: self.modes.shape[1]]

    def check_balance(self, loads: np.ndarray, experiment: str) -> None:
        gross = np.abs(loads).sum() * np.abs(self.modes).max(axis=0)
        if (np.abs(loads @ self.modes) <= _MOST_IMBALANCE * gross).all():
            return
        raise InputError(
            f"{self.describe(experiment)}, and the forces or their moments do not balance. Add the "
            "opposite `traction`, or a boundary with a `displacement`."
            if self.elements.is_vector
            else f"{self.describe(experiment)}, and its sources and fluxes do not balance, so "
            f"there is no steady state. Balance them. {WHAT_TO_ADD}, or a positive `reaction`."
        )

    def describe(self, experiment: str) -> str:
        """The start of a sentence that says what is loose."""
        elements, where = self.elements, self.elements.mesh.name
        if elements.parts.any():
            node = np.argmax(self.modes[:, 0] != 0) // elements.components
            place = ", ".join(f"{x:.6g}" for x in elements.mesh.points[node])
            where = f"the separate part of {where} that holds the point ({place})"
        of = f" of the experiment '{experiment}'" if experiment else ""
        verb = "holds" if elements.is_vector else "fixes the level of u in"
        return f"No boundary condition{of} {verb} {where}"


def free_motions(elements: Elements, is_held: np.ndarray) -> Motions | None:
    """The shifts and rotations of each separate part that leave `is_held` in place."""
    parts = elements.parts
    found: list[np.ndarray] = []
    loose = np.bincount(parts, is_held) == 0
    for part in np.flatnonzero(loose | elements.is_vector):
        members = parts == part
        rigid = _rigid_motions(elements, members) if elements.is_vector else members[:, None] * 1.0
        if not loose[part]:
            sizes = np.abs(rigid).max(axis=0)
            triangle = np.linalg.qr(rigid[members & is_held] / sizes, mode="r")
            rigid = rigid / sizes @ linalg.null_space(triangle, 1e-8)
        found.extend(rigid.T)
    if not found:
        return None
    modes = np.column_stack(found)
    weighted = spread_over_nodes(elements.dofs, elements.mesh.cell_volumes)[:, None] * modes
    return Motions(elements, modes, weighted @ np.linalg.inv(modes.T @ weighted))


def _rigid_motions(elements: Elements, members: np.ndarray) -> np.ndarray:
    """The shifts along each axis, then the rotations about the middle."""
    dimension = elements.components
    shifts = np.tile(np.eye(dimension), (elements.size // dimension, 1)) * members[:, None]
    arms = elements.positions - elements.positions[members].mean(axis=0)
    rotations = [
        shifts[:, j] * arms[:, i] - shifts[:, i] * arms[:, j]
        for i, j in combinations(range(dimension), 2)
    ]
    return np.column_stack([shifts, *rotations])


@dataclass(frozen=True, eq=False)
class FloatingSolver:
    """Gives the solution with no motion in it, for loads whose imbalance is taken out evenly."""

    pinned: LinearSolver
    unpinned: np.ndarray
    modes: np.ndarray
    duals: np.ndarray

    def solve(self, rhs: np.ndarray, tolerance: float = TIGHT) -> np.ndarray:
        modes, duals = self.modes, self.duals
        balanced, solution = rhs - duals @ (modes.T @ rhs), np.zeros(rhs.shape)
        solution[self.unpinned] = self.pinned.solve(balanced[self.unpinned], tolerance)
        return solution - modes @ (duals.T @ solution)

    solve_transposed = solve
