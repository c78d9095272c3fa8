"""Simulated targets for the Kuopio tank, read by an imperfect instrument.

Each has its own fine mesh, with electrodes that are not quite where the case's mesh has them.
The instrument's errors are sized so that its readings contradict each other as much as the
measured ones do.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import Delaunay

from inlm_fem.fem.space import CellSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.electrodes.body import ElectrodeBody

RADIUS, ELECTRODES, PIXELS = 0.115, 32, 256
_SPACING, _CLEARANCE = 0.002, 0.008
_FACETS = 8  # on each electrode, and on each gap


@dataclass(frozen=True)
class Target:
    """Voltages of the empty and the filled tank, and the truth as the score takes it."""

    reference: np.ndarray
    voltages: np.ndarray
    truth: np.ndarray


def simulate_target(seed: int, rows: np.ndarray, objects: int) -> Target:
    """`rows` has the columns a, b, m, n, current."""
    rng = np.random.default_rng(seed)
    mesh, electrodes = _tank(rng)
    body = ElectrodeBody(CellSpace(mesh), electrodes)
    instrument = _Instrument(rng, rows)
    impedances = 10 ** rng.uniform(-5.5, -4, ELECTRODES)
    water = np.full(len(mesh.cells), 0.8)
    reference = instrument.read(body.respond(water, impedances).resistances)

    warming = 0.003 * np.cos(mesh.cell_centres @ rng.normal(0, 20, 2) + rng.uniform(0, 7))
    filled = water * (rng.uniform(0.97, 1.1) + warming)
    truth = np.zeros(PIXELS**2, dtype=np.int8)
    for outline in _place_objects(rng, objects):
        is_metal = rng.random() < 0.45
        # The film on a metal's surface keeps it from conducting perfectly.
        contrast = 10 ** rng.uniform(1, 2.5) if is_metal else 1e-4
        filled[outline.contains_points(mesh.cell_centres)] *= contrast
        truth[outline.contains_points(pixel_centres())] = 1 if is_metal else -1
    impedances *= np.exp(0.2 * rng.standard_normal(ELECTRODES))
    voltages = instrument.read(body.respond(filled, impedances).resistances)
    return Target(reference, voltages, truth.reshape(PIXELS, PIXELS))


def pixel_centres() -> np.ndarray:
    axis = (np.arange(PIXELS) + 0.5) * 2 * RADIUS / PIXELS - RADIUS
    return np.column_stack([np.tile(axis, PIXELS), np.repeat(axis[::-1], PIXELS)])


class _Instrument:
    """Wrong currents, stray currents, unequal gains, crosstalk, a common voltage and noise."""

    def __init__(self, rng: np.random.Generator, rows: np.ndarray) -> None:
        self._rng = rng
        a, b, self._m, self._n = rows[:, :4].astype(int).T - 1
        _, first, self._drive = np.unique(a * ELECTRODES + b, True, True)
        a, self._sinks, unit = a[first], b[first], np.eye(ELECTRODES)
        sizes = rows[first, 4] * (1 + 0.025 * rng.standard_normal(ELECTRODES))[a]
        sizes *= 1 + 0.008 * rng.standard_normal(len(a))
        stray = 0.003 * rng.standard_normal((len(a), ELECTRODES))
        self._currents = sizes[:, None] * (unit[a] - unit[self._sinks] + stray)
        self._gains = np.diag(1 + 0.004 * rng.standard_t(3, ELECTRODES))
        self._gains += 0.0007 * rng.standard_normal(unit.shape)
        self._common = rng.uniform(0, 1.5, len(a))

    def read(self, resistances: np.ndarray) -> np.ndarray:
        rng, drives = self._rng, len(self._currents)
        currents = self._currents * (1 + 0.001 * rng.standard_normal((drives, 1)))
        potentials = currents @ resistances
        common = self._common + 0.04 * rng.standard_t(2, drives).clip(-15, 15)
        potentials += (common - potentials[np.arange(drives), self._sinks])[:, None]
        potentials = potentials @ self._gains + 1.5e-4 * rng.standard_normal(potentials.shape)
        return potentials[self._drive, self._m] - potentials[self._drive, self._n]


def _tank(rng: np.random.Generator) -> tuple[Mesh, list[np.ndarray]]:
    pitch = 2 * np.pi / ELECTRODES
    middles = np.pi / 2 + pitch * (np.arange(ELECTRODES) + 0.25 + rng.normal(0, 0.035, ELECTRODES))
    halves = pitch / 4 * rng.normal(1.12, 0.06, ELECTRODES)
    ends = np.column_stack([middles - halves, middles + halves]).ravel()
    ends = np.append(ends, ends[0] + 2 * np.pi)
    angles = np.interp(np.arange(2 * ELECTRODES * _FACETS) / _FACETS, np.arange(len(ends)), ends)
    rings = [RADIUS * np.exp(1j * angles)]
    for radius in np.arange(RADIUS - 0.7 * _SPACING, 0, -0.87 * _SPACING):
        count = max(round(2 * np.pi * radius / _SPACING), 1)
        rings.append(radius * np.exp(2j * np.pi * (np.arange(count) + rng.random()) / count))
    points = _as_points(np.concatenate(rings))
    starts = 2 * _FACETS * np.arange(ELECTRODES)[:, None] + np.arange(_FACETS)
    electrodes = [np.column_stack([nodes, nodes + 1]) for nodes in starts]
    return Mesh(points, Delaunay(points).simplices, "triangle"), electrodes


def _place_objects(rng: np.random.Generator, count: int) -> list[Outline]:
    placed: list[np.ndarray] = []
    while len(placed) < count:
        size = rng.uniform(0.012, 0.045 if count < 3 else 0.035)
        centre = RADIUS * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        corners = centre + size * np.exp(2j * np.pi * rng.random()) * _shape(rng)
        steps = np.linspace(0, 1, 8, endpoint=False)[:, None]
        outline = (corners + steps * (np.roll(corners, -1) - corners)).T.ravel()
        inside = np.abs(outline).max() < RADIUS - _CLEARANCE
        if inside and all(_apart(outline, other) for other in placed):
            placed.append(outline)
    return [Outline(_as_points(outline)) for outline in placed]


def _apart(first: np.ndarray, second: np.ndarray) -> bool:
    pairs = (first, second), (second, first)
    nested = any(Outline(_as_points(a)).contains_point(_as_points(b)[0]) for a, b in pairs)
    return not nested and np.abs(first[:, None] - second).min() > _CLEARANCE


def _shape(rng: np.random.Generator) -> np.ndarray:
    """Corners, as complex numbers, of a shape that about fills the unit circle."""
    circle = np.exp(2j * np.pi * np.arange(36) / 36)
    arc, width = circle[4:33], rng.uniform(0.12, 0.35)
    arm = np.array([1 - 1j * width, 1 + 1j * width, width * (1 + 1j)])
    shapes = {
        "disc": circle,
        "small disc": circle * 0.6,
        "ellipse": circle.real + 1j * rng.uniform(0.4, 0.8) * circle.imag,
        "triangle": 1.2 * circle[::12],
        "square": 1.1 * circle[::9],
        "polygon": circle[::6] * rng.uniform(0.7, 1.15, 6),
        "bar": 1.2 * np.r_[arm[:2], -arm[:2]],
        "cross": np.concatenate([arm * 1j**turn for turn in range(4)]),
        "angle": 0.8 * np.array([-1 - 1j, 1 - 1j, 1 - 0.3j, -0.3 - 0.3j, -0.3 + 1j, -1 + 1j]),
        "open ring": np.r_[arc, 0.6 * arc[::-1]],
    }
    chances = np.array([4, 2, 2, 2, 2, 2, 2, 1, 1, 1])
    return shapes[rng.choice(list(shapes), p=chances / chances.sum())]


def _as_points(numbers: np.ndarray) -> np.ndarray:
    return np.column_stack([numbers.real, numbers.imag])
