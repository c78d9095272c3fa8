"""What the electrodes stand on: a profile, a closed body, or a ground in 3D."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from inlm_fem.pde.survey.meshing import spacings
from inlm_fem.support.errors import InputError

# A line may stray sideways by this share of its length.
_STRAIGHT = 0.1
# An electrode this near to the surface, in spacings, is on it.
_ON_THE_SURFACE = 0.3


@dataclass(frozen=True, eq=False)
class Layout:
    """`positions` are x and z on a profile, x and y around a closed body, or x, y and z."""

    shape: str
    positions: np.ndarray
    surface: np.ndarray  # points of it, or of the rim
    notes: tuple[str, ...] = ()

    def heights(self, plan: np.ndarray) -> np.ndarray:
        """Of the surface: straight between its points, and level beyond them."""
        known, tops = self.surface[:, :-1], self.surface[:, -1]
        if self.level is not None:
            return np.full(len(plan), self.level)
        if plan.shape[1] == 1:
            return np.interp(plan[:, 0], known[:, 0], tops)
        # Weights that fall to 0 at the farthest neighbour leave no step anywhere.
        distances, near = KDTree(known).query(plan, k=min(9, len(known)))
        weights = (distances[:, -1:] / (distances + 1e-12 * distances[:, -1:]) - 0.999) ** 2
        heights = (weights * tops[near]).sum(axis=1) / weights.sum(axis=1)
        return np.where(distances[:, 0] == 0, tops[near[:, 0]], heights)

    @property
    def level(self) -> float | None:
        """The height of the surface, if that is flat."""
        tops = self.surface[:, -1]
        return None if self.shape == "closed" or np.ptp(tops) else float(tops[0])


def find_layout(
    positions: np.ndarray,
    surface: np.ndarray | None,
    shape: str | None = None,
    level: float | None = None,
) -> Layout:
    """`level` is the height of a flat surface, below which electrodes are buried."""
    notes: list[str] = []
    if positions.shape[1] == 3 and shape != "volume":
        positions, surface = _in_a_plane(positions, surface, shape, notes)
    dimension = positions.shape[1]
    if shape and (shape == "volume") != (dimension == 3):
        raise InputError(f'the positions do not fit survey.shape = "{shape}"')
    is_open = surface is not None or level is not None
    if shape == "closed" or (not shape and not is_open and dimension == 2 and _is_ring(positions)):
        x, y = (positions - positions.mean(axis=0)).T
        if abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) <= 0.1 * np.ptp(positions, axis=0).max() ** 2:
            raise InputError("the electrodes, in their order, do not go once round a body")
        notes.append("The electrodes stand around a closed body, which is taken to be long.")
        return Layout("closed", positions, positions, (*notes,))
    shape, plan, z = "volume" if dimension == 3 else "profile", positions[:, :-1], positions[:, -1]
    if level is None and surface is None and has_boreholes(positions):
        level = 0.0 if -np.ptp(z) <= z.max() <= 0 else float(z.max())
        notes.append(f"Electrodes lie below each other, so the surface is taken at z = {level:g}.")
    if level is not None:
        surface = np.r_[plan[0], level][None]
    if surface is None:
        return Layout(shape, positions, _sorted(positions), (*notes,))
    if surface.shape[1] != dimension:
        raise InputError("the surface's points have other coordinates than the electrodes")
    tops = Layout(shape, positions, _sorted(surface)).heights(plan)
    if level is None and not z.any():
        notes.append("The electrodes are put on the file's surface, with x as the level distance.")
        z = tops
    near = _ON_THE_SURFACE * spacings(np.column_stack([plan, z]))
    if (z > tops + near).any():
        raise InputError(f"electrode {np.argmax(z > tops + near) + 1} lies above the surface")
    positions = np.column_stack([plan, np.where(z > tops - near, tops, z)])
    return Layout(shape, positions, _sorted(surface), (*notes,))


def _in_a_plane(
    positions: np.ndarray, surface: np.ndarray | None, shape: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Two coordinates in place of x, y and z, unless the electrodes fill a volume."""

    def kept(*axes: int) -> tuple[np.ndarray, np.ndarray | None]:
        is_alike = surface is not None and surface.shape[1] == 3
        return positions[:, axes], surface[:, axes] if surface is not None and is_alike else surface

    plan, (_, across, up) = positions[:, :2], np.ptp(positions, axis=0)
    if not across:
        return kept(0, 2)
    if not up and (shape == "closed" or _is_ring(plan)):
        return kept(0, 1)
    offsets = plan - plan[0]
    axes = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)[2]
    along, aside = axes @ offsets.T
    # pyGIMLi keeps a profile's heights in y, and its boreholes hang below y = 0.
    is_line = not has_boreholes(plan) and len(np.unique(plan[:, 0])) == len(plan)
    hangs = plan[:, 1].max() <= 0 and np.ptp(plan[:, 1]) >= -plan[:, 1].max()
    if (
        not positions[:, 2].any()
        and (is_line or hangs or shape == "profile")
        and np.ptp(plan[:, 0])
    ):
        notes.append('y is taken as the height. If it is not, set survey.shape = "volume".')
        return kept(0, 1)
    order = np.argsort(along * np.sign(along[-1] or 1), kind="stable")
    steps = np.linalg.norm(np.diff(plan[order], axis=0), axis=1)
    is_straight = np.ptp(aside) < _STRAIGHT * np.ptp(along) and steps.sum() < 1.2 * np.ptp(along)
    if not (is_straight or shape == "profile"):
        return positions, surface
    x = np.empty(len(plan))
    x[order] = np.cumsum(np.r_[0, steps])
    notes.append("The electrodes lie along a line. x is the level distance along it.")
    return np.column_stack([x, positions[:, 2]]), None


def _is_ring(points: np.ndarray) -> bool:
    """Whether the points, in their order, go once round their centre."""
    offsets = (points - points.mean(axis=0)) @ [1, 1j]
    turns = np.angle(np.roll(offsets, -1) * offsets.conj())
    steps = np.abs(np.roll(offsets, -1) - offsets)
    is_round = abs(turns.sum()) > np.pi and np.abs(turns).sum() < 2.2 * np.pi
    return bool(is_round and np.abs(turns).max() < 1.6 and steps.max() < 3.5 * np.median(steps))


def has_boreholes(positions: np.ndarray) -> bool:
    """Whether an electrode lies almost straight below another."""
    apart, nearest = KDTree(positions[:, :-1]).query(positions[:, :-1], k=2)
    rises = np.ptp(positions[nearest, -1], axis=1)
    return bool((rises > 4 * apart[:, 1]).any())


def _sorted(points: np.ndarray) -> np.ndarray:
    return points[np.argsort(points[:, 0], kind="stable")]
