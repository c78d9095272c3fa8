"""Nastran's rectangular, cylindrical and spherical coordinate systems."""

import numpy as np

from inlm_fem.meshes.formats.numbers import whole
from inlm_fem.meshes.formats.raw import Labels, MeshError


class Systems:
    """Grid points, each in a system that rests on three points of another, or on three grids."""

    def __init__(self, grids: Labels, systems: np.ndarray, coordinates: np.ndarray) -> None:
        self._grids, self._systems, self._coordinates = grids, systems, coordinates
        self._cards: dict[int, tuple[str, np.ndarray]] = {}
        self._frames: dict[int, tuple[np.ndarray, np.ndarray] | None] = {}

    def define(self, name: str, numbers: np.ndarray) -> None:
        """`numbers` are the 11 fields of a CORD2R, C or S, or of a CORD1 that may define two."""
        for card in (numbers[:4], numbers[4:8]) if name[4] == "1" else (numbers,):
            self._cards[int(card[0])] = name, card[1:]

    def basic_points(self, rows: np.ndarray) -> np.ndarray:
        points, systems = self._coordinates[rows], self._systems[rows]
        for system in np.unique(systems[systems != 0]).tolist():
            points[systems == system] = self._to_basic(system, points[systems == system])
        return points

    def _to_basic(self, system: int, points: np.ndarray) -> np.ndarray:
        if not system:
            return points
        origin, axes = self._frame(system)
        kind, (radius, second, third) = self._cards[system][0][5], points.T
        if kind == "C":
            points = np.column_stack([*(radius * _direction(second)), third])
        elif kind == "S":
            height, distance = radius * _direction(second)
            points = np.column_stack([*(distance * _direction(third)), height])
        return origin + points @ axes

    def _frame(self, system: int) -> tuple[np.ndarray, np.ndarray]:
        """The origin and the axes, from a point on z and one in the plane of x and z."""
        if system not in self._cards:
            raise MeshError(f"it uses coordinate system {system}, which no CORD1 or CORD2 defines")
        if system not in self._frames:
            self._frames[system] = None
            name, numbers = self._cards[system]
            if name[4] == "1":
                origin, on_z, in_plane = self.basic_points(self._grids.positions(whole(numbers)))
            else:
                origin, on_z, in_plane = self._to_basic(int(numbers[0]), numbers[1:].reshape(3, 3))
            y = np.cross(on_z - origin, in_plane - origin)
            if not y.any():
                raise MeshError(f"the three points of coordinate system {system} lie on a line")
            axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
            self._frames[system] = origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
        if (frame := self._frames[system]) is None:
            raise MeshError(f"coordinate system {system} is defined in terms of itself")
        return frame


def _direction(degrees: np.ndarray) -> np.ndarray:
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
