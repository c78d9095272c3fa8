"""An object in a conducting body, described by a few numbers.

It starts as a ball and is moved, scaled, stretched and, in 2D, given corners by harmonics of its
radius. All parameters have the prior N(0, 1), so zeros are a ball of the strongest contrast.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

T = dict(
    move=0.1,
    size=0.7,
    stretch=0.2,
    corner=0.06,
    decay=1.5,
    top=6,
    kmin=0.005,
    ksd=0.02,
    wid=1.0,
    off=0.07,
)
_STEP = 1e-6
_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Shape:
    """`sign` is +1 for a conductor and -1 for an insulator; `spacing` is that of the mesh nearby.

    The parameters are: weakness, size, shift, stretch, and the harmonics from the third on.
    """

    sign: int
    origin: np.ndarray
    radius: float
    spacing: float
    reach: float  # how far it is expected to move
    parameters: np.ndarray

    @classmethod
    def ball(
        cls, sign: int, centre: np.ndarray, size: float, spacing: float, reach: float
    ) -> "Shape":
        dimension = len(centre)
        radius = (size / (np.pi if dimension == 2 else 4 / 3 * np.pi)) ** (1 / dimension)
        count = 2 + dimension + len(_stretches(dimension)) + 2 * len(_orders(dimension))
        return cls(sign, centre, radius, spacing, reach, np.zeros(count))

    def with_parameters(self, parameters: np.ndarray) -> "Shape":
        return replace(self, parameters=parameters)

    @property
    def bounds(self) -> np.ndarray:
        limits = np.outer([-1.0, 1.0], np.full(len(self.parameters), 5.0))
        limits[:, 0] = 0, np.arcsinh(0.9 / T["ksd"])
        return limits

    @property
    def contrast(self) -> float:
        """Its conductivity over that of the background."""
        return float(_weakness(self.parameters[0]) ** -self.sign)

    def contains(self, points: np.ndarray) -> np.ndarray:
        # Logarithms interpolated across the edge act like a somewhat smaller object...
        margin = T["off"] * self.spacing * (1 - _weakness(self.parameters[0])) ** 2
        return self._depth(self.parameters[None], points)[0] > margin

    def logarithm(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What it adds to the logarithm of the conductivity, and the derivatives of that."""
        values = self._logarithm(self.parameters[None], points)[0]
        near = np.abs(values) > 1e-6
        stepped = self.parameters + _STEP * np.eye(len(self.parameters))
        derivatives = np.zeros((len(points), len(self.parameters)))
        derivatives[near] = (self._logarithm(stepped, points[near]) - values[near]).T / _STEP
        return values, derivatives

    def _logarithm(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The edge is as wide as a cell, so that the readings change smoothly as it moves."""
        filled = (1 + np.tanh(2 * self._depth(parameters, points) / self.spacing / T["wid"])) / 2
        return -self.sign * np.log1p(-filled * (1 - _weakness(parameters[:, :1])))

    def _depth(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About the distance inwards from the outline, as (sets of parameters, points)."""
        step = 1e-3 * self.radius
        level = self._level(parameters, points)
        slopes = [self._level(parameters, points + e) - level for e in step * np.eye(len(points.T))]
        rounded = 1e-3 * _ROUNDING / level
        return (1 - level) * step / np.hypot(np.linalg.norm(slopes, axis=0), rounded)

    def _level(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """0 at the centre and 1 on the outline."""
        dimension = len(self.origin)
        stretches = _stretches(dimension)
        cuts = np.cumsum([1, 1, dimension, len(stretches)])
        weakness, size, shift, stretch, harmonics = np.split(parameters, cuts, axis=1)
        # A weaker object must be larger to be as visible. Building that in keeps the fit linear.
        visibility = (1 - _weakness(weakness)) / (1 + _weakness(weakness))
        radius = self.radius * np.exp(T["size"] * size) / visibility ** (1 / dimension)
        strains, axes = np.linalg.eigh(np.tensordot(T["stretch"] * _heavy(stretch), stretches, 1))
        squeeze = (axes * np.exp(strains)[:, None]) @ axes.swapaxes(1, 2)
        offsets = (points - self.origin - self.reach * shift[:, None]) @ squeeze
        distances = np.hypot(np.linalg.norm(offsets, axis=2), _ROUNDING * radius)
        if dimension == 2:
            radius = radius * np.exp(_corners(harmonics, offsets @ [1, 1j] / distances))
        return distances / radius


def _corners(harmonics: np.ndarray, directions: np.ndarray) -> np.ndarray:
    orders = _orders(2)
    amplitudes = _heavy(harmonics.reshape(len(harmonics), -1, 2)) @ [1, 1j]
    amplitudes *= T["corner"] * np.minimum(4 / orders, 1) ** T["decay"]
    total = np.zeros_like(directions)
    for amplitude in amplitudes.T[::-1]:
        total = total * directions + amplitude[:, None]
    return (total * directions ** orders[0]).real


def _heavy(vectors: np.ndarray) -> np.ndarray:
    """Gives normal vectors heavy tails: most objects are round, but some are far from it."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors * np.sqrt(1 + T.get("tail", 0.5) * lengths**2)


def _weakness(parameter: np.ndarray) -> np.ndarray:
    """The smaller of the two conductivities over the larger."""
    return T["kmin"] + T["ksd"] * np.sinh(parameter)


def _orders(dimension: int) -> np.ndarray:
    return np.arange(3, T["top"] + 1 if dimension == 2 else 3)


@cache
def _stretches(dimension: int) -> np.ndarray:
    """A basis of the symmetric matrices with no trace, which keep the volume."""
    unit = np.eye(dimension)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(unit, 2)]
    diagonals = [[1, -1]] if dimension == 2 else [[1, -1, 0], np.array([1, 1, -2]) / np.sqrt(3)]
    return np.array([*shears, *map(np.diag, diagonals)])
