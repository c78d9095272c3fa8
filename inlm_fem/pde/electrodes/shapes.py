"""An object in a conducting body, described by a few numbers.

It starts as a ball and is scaled, moved, stretched and, in 2D, given corners by harmonics of its
radius. All parameters have the prior N(0, 1), and zeros are a ball of a usual size
and the strongest contrast.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from inlm_fem.fem.space import FieldSpace

# What a parameter of 1 does to the logarithms of the radius, of an axis and of a corner's reach.
_SIZE, _STRETCH, _CORNER = 0.5, 0.18, 0.04
# A usual object's share of the body, and how far a shape may move, over the body's width.
_USUAL_SHARE, _REACH = 0.025, 0.15
# Readings cannot tell more than four corners from none. These start to grow this slowly, so that
# errors of the readings cannot pay for faint ones.
_HARMONICS, _OVERTONE, _CORNER_SLOPE = (3, 4), 0.35, 0.5
# Of the smaller conductivity over the larger: the least, and what a parameter of 1 adds to it in
# a shape that is expected to be plastic, metal or the like, and in one that is not.
_STRONGEST, _WEAKENING, _SOFT_WEAKENING = 0.005, 0.004, 0.1
_MOST_DEVIATIONS = 5.0
# As shares of the radius: how far the tip of the level function is rounded, and a small step.
_ROUNDING, _NUDGE = 0.1, 1e-3
# An edge that is interpolated in the logarithm acts this share of a cell further in than it lies.
_EDGE_SHIFT = 0.07
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Shape:
    """`sign` is +1 for a conductor and -1 for an insulator.

    The parameters are its weakness, size, shift, stretch, and harmonics.
    """

    sign: int
    origin: np.ndarray
    radius: float  # of a usual object
    spacing: float  # of the mesh nearby
    reach: float  # how far it is expected to move
    parameters: np.ndarray
    weakening: float = _WEAKENING

    @classmethod
    def ball(cls, space: FieldSpace, sign: int, centre: np.ndarray, share: float) -> "Shape":
        """One that fills this share of the body."""
        dimension, body = len(centre), space.volumes.sum()
        nearby = np.argsort(np.linalg.norm(space.points - centre, axis=1))[:20]
        spacing, width = np.power([space.volumes[nearby].mean(), body], 1 / dimension)
        radius = width * (_USUAL_SHARE / (np.pi * (dimension + 1) / 3)) ** (1 / dimension)
        count = 2 + dimension + len(_strains(dimension)) + 2 * len(_HARMONICS) * (dimension == 2)
        parameters = np.eye(count)[1] * np.log(share / _USUAL_SHARE) / (_SIZE * dimension)
        return cls(sign, centre, radius, spacing, _REACH * width, parameters)

    def with_parameters(self, parameters: np.ndarray) -> "Shape":
        return replace(self, parameters=parameters)

    def softened(self) -> "Shape":
        """With a prior under which any contrast is plausible."""
        weakness = np.arcsinh((self.weakness - _STRONGEST) / _SOFT_WEAKENING)
        parameters = np.r_[weakness, self.parameters[1:]]
        return replace(self, parameters=parameters, weakening=_SOFT_WEAKENING)

    @property
    def bounds(self) -> np.ndarray:
        """The lower and the upper ones, as two rows."""
        limits = np.outer([-1, 1], np.full(len(self.parameters), _MOST_DEVIATIONS))
        limits[:, 0] = 0, np.arcsinh(0.9 / self.weakening)
        return limits

    @property
    def size(self) -> float:
        """The radius of the ball of the strongest contrast that it grows from."""
        return float(self.radius * np.exp(_SIZE * self.parameters[1]))

    @property
    def weakness(self) -> float:
        """0 for a perfect conductor or insulator, and 1 for the background itself."""
        return float(self._weakness(self.parameters[0]))

    @property
    def contrast(self) -> float:
        """Its conductivity over that of the background."""
        return self.weakness**-self.sign

    def growth(self, derivatives: np.ndarray) -> np.ndarray:
        """From derivatives for its parameters, those for the logarithm of its area or volume."""
        return derivatives[:, 1] / (_SIZE * len(self.origin))

    def contains(self, points: np.ndarray) -> np.ndarray:
        margin = _EDGE_SHIFT * self.spacing * (1 - self.weakness) ** 2
        return self._depth(self.parameters[None], points)[0] > margin

    def logarithm(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What it adds to the logarithm of the conductivity, and the derivatives of that."""
        values = self._logarithm(self.parameters[None], points)[0]
        near = np.abs(values) > 1e-3
        stepped = self.parameters + _DIFFERENCE * np.eye(len(self.parameters))
        derivatives = np.zeros((len(points), len(self.parameters)))
        derivatives[near] = (self._logarithm(stepped, points[near]) - values[near]).T / _DIFFERENCE
        return values, derivatives

    def _weakness(self, parameter: np.ndarray) -> np.ndarray:
        return _STRONGEST + self.weakening * np.sinh(parameter)

    def _logarithm(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The edge is as wide as a cell, so that the readings change smoothly as it moves."""
        filled = (1 + np.tanh(2 * self._depth(parameters, points) / self.spacing)) / 2
        return -self.sign * np.log1p(-filled * (1 - self._weakness(parameters[:, :1])))

    def _depth(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About the distance inwards from the outline, as (sets of parameters, points)."""
        offsets, step = points - self.origin, _NUDGE * self.radius
        level = self._level(parameters, offsets)
        rises = [self._level(parameters, offsets + e) - level for e in step * np.eye(len(points.T))]
        rise = np.hypot(np.linalg.norm(rises, axis=0), _NUDGE * _ROUNDING / level)
        return (1 - level) * step / rise

    def _level(self, parameters: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """A cone that is 1 on the outline."""
        dimension = len(self.origin)
        basis = _strains(dimension)
        cuts = np.cumsum([1, 1, dimension, len(basis)])
        weakness, size, shift, stretch, harmonics = np.split(parameters, cuts, axis=1)
        # A weaker object must be larger to be as visible. Building that in straightens the fit.
        visibility = 2 / (1 + self._weakness(weakness)) - 1
        radius = self.radius * np.exp(_SIZE * size) / visibility ** (1 / dimension)
        strains, axes = np.linalg.eigh(np.tensordot(_STRETCH * _heavy_tailed(stretch), basis, 1))
        squeeze = (axes * np.exp(strains)[:, None]) @ axes.swapaxes(1, 2)
        offsets = (offsets - self.reach * shift[:, None]) @ squeeze
        distances = np.sqrt(np.einsum("spi,spi->sp", offsets, offsets) + (_ROUNDING * radius) ** 2)
        if dimension == 2:
            radius = radius * np.exp(_corners(harmonics, offsets @ [1, 1j] / distances))
        return distances / radius


def _corners(harmonics: np.ndarray, directions: np.ndarray) -> np.ndarray:
    pairs = _heavy_tailed(harmonics.reshape(len(harmonics), -1, 2), _CORNER_SLOPE)
    total = np.zeros(directions.shape)
    for order, amplitude in zip(_HARMONICS, (_CORNER * pairs @ [1, 1j]).T[:, :, None], strict=True):
        wave = amplitude * directions**order
        # A polygon's overtone: it flattens the sides, which the wave alone would bend inwards.
        total += (wave + _OVERTONE * wave**2 / np.hypot(np.abs(amplitude), _CORNER)).real
    return total


def _heavy_tailed(vectors: np.ndarray, slope: float = 1.0) -> np.ndarray:
    """Most objects are nearly round, but some are far from it."""
    return vectors * np.sqrt(slope**2 + (vectors**2).sum(axis=-1, keepdims=True) / 2)


@cache
def _strains(dimension: int) -> np.ndarray:
    """A basis of the symmetric matrices with no trace, which keep the volume."""
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(np.eye(dimension), 2)]
    diagonals = [[1, -1]] if dimension == 2 else [[1, -1, 0], [3**-0.5, 3**-0.5, -2 * 3**-0.5]]
    return np.array([*shears, *(np.diag(np.array(diagonal)) for diagonal in diagonals)])
