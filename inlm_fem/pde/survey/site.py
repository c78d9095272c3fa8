"""The meshed ground of a survey, and the section of it whose resistivity is unknown."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.survey.layout import Layout, has_boreholes
from inlm_fem.pde.survey.meshing import closed_mesh, ground_mesh, part_of, spacings
from inlm_fem.pde.survey.survey import INFINITY, distances, median_depths
from inlm_fem.pde.survey.wavenumbers import wavenumbers

# The section is this many times as deep as the deepest reading's median depth.
_DEPTH = 2.2
# Deep layers act like sources beyond the farthest electrode. A pole read by a pole sees far more.
_FARTHEST, _FARTHEST_FOR_POLES = 2, 30
_WAVENUMBER_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Site:
    """Each corner of `mesh` takes the value at the corner `owners` of `section`."""

    mesh: Mesh
    far: np.ndarray | None  # the facets beyond which the ground goes on
    positions: np.ndarray
    section: Mesh
    owners: np.ndarray
    depth: float  # to which the readings reach, below the electrodes
    is_closed: bool = False
    level: float | None = None  # of the surface, if it is known to be flat

    @property
    def has_boreholes(self) -> bool:
        return not self.is_closed and has_boreholes(self.positions)


def made_site(layout: Layout, electrodes: np.ndarray, depth: float | None) -> Site:
    """Around the section the ground goes on as it is at the section's edge."""
    positions = layout.positions
    if layout.shape == "closed":
        mesh = closed_mesh(positions)
        return Site(mesh, None, positions, mesh, np.arange(len(mesh.points)), 0, is_closed=True)
    mesh = ground_mesh(positions, layout.heights)
    mesh = replace(mesh, dropped={1: 0.0}) if layout.shape == "profile" else mesh
    buried = (layout.heights(positions[:, :-1]) - positions[:, -1]).max()
    depth = depth or _reach(positions, electrodes, buried)
    margin = depth / 4 + np.median(spacings(positions))
    plan, low, high = mesh.points[:, :-1], *np.percentile(positions[:, :-1], [0, 100], axis=0)
    is_inside = ((plan > low - margin) & (plan < high + margin)).all(axis=1)
    is_inside &= mesh.points[:, -1] > positions[:, -1].min() - depth
    section, _ = part_of(mesh.points, mesh.cells[is_inside[mesh.cells].any(axis=1)])
    section = replace(section, dropped=mesh.dropped)
    owners = KDTree(section.points).query(mesh.points)[1]
    return Site(
        mesh, mesh.boundaries["far"], positions, section, owners, depth, False, layout.level
    )


def given_site(
    mesh: Mesh, far: np.ndarray | None, positions: np.ndarray, electrodes: np.ndarray
) -> Site:
    depth, owners = _reach(positions, electrodes, 0), np.arange(mesh.vertex_count)
    is_closed = np.ptp(mesh.points, axis=0).max() < 1.2 * np.ptp(positions, axis=0).max()
    return Site(mesh, far, positions, mesh, owners, depth, bool(is_closed and far is None))


def wavenumbers_for(
    site: Site, electrodes: np.ndarray, precision: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    if site.mesh.dimension == 3:
        return np.zeros(1), np.ones(1)
    apart = distances(site.positions, electrodes)
    has_poles = bool(((electrodes.reshape(-1, 2, 2) == INFINITY).any(axis=2)).all(axis=1).any())
    apart = apart[np.isfinite(apart)]
    longest = apart.max() * (_FARTHEST_FOR_POLES if has_poles else _FARTHEST)
    return wavenumbers(apart.min(), longest, _WAVENUMBER_ERROR / precision, has_poles)


def _reach(positions: np.ndarray, electrodes: np.ndarray, buried: float) -> float:
    """Odd arrays, whose terms nearly cancel, do not count."""
    deepest = _DEPTH * np.quantile(median_depths(positions, electrodes), 0.995)
    extent = np.ptp(positions, axis=0).max()
    return float(min(deepest, extent / 4 if buried else extent))
