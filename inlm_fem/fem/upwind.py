"""Streamline upwinding (SUPG): the test function becomes v + delay velocity . grad v."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from inlm_fem.fem.equation import Tensor, entries_of
from inlm_fem.fem.fields import CellValues, Field, Law, is_zero, product
from inlm_fem.meshes.mesh import Mesh


def upwind(mesh: Mesh, order: int, velocity: tuple[Field, ...], diffusion: Tensor) -> Tensor:
    """The vector delay times velocity."""
    inputs = (*velocity, *_inverse_squared_sizes(mesh), *entries_of(diffusion))
    delay = Law(_Delay(mesh.dimension, order), inputs)
    return tuple(0.0 if is_zero(speed) else product(delay, speed) for speed in velocity)


@dataclass(frozen=True)
class _Delay:
    """h / (2 speed) times about max(0, 1 - 1 / Peclet), for cells of length h along the flow.

    That is the least which keeps linear elements from oscillating, and it vanishes where the mesh
    resolves the flow, so it costs no order of convergence. Its kink is rounded off. The Peclet
    number is that of the nodes' spacing.
    """

    dimension: int
    order: int

    def __call__(self, *inputs: np.ndarray) -> np.ndarray:
        d = self.dimension
        velocity, sizes, diffusion = inputs[:d], inputs[d : d + d * d], inputs[d + d * d :]

        def along_flow(matrix: tuple[np.ndarray, ...]) -> np.ndarray:
            terms = (velocity[i] * matrix[i * d + j] * velocity[j] for i, j in np.ndindex(d, d))
            return sum(terms, np.zeros(()))

        squared_speed = sum((speed * speed for speed in velocity), np.zeros(()))
        is_moving = squared_speed.real > 0
        crossings = np.where(is_moving, self.order * np.sqrt(along_flow(sizes)), 1)  # of nodes
        spread = diffusion[0] if len(diffusion) == 1 else along_flow(diffusion) / squared_speed
        peclet = np.where(is_moving, squared_speed / (2 * crossings * spread), 0)
        peclet = np.where(peclet.real < 1e12, peclet, 1e12)
        return (1 - (1 + peclet**8) ** -0.125) * self.order / (2 * crossings)


@lru_cache(maxsize=1)  # Experiments must get the same fields, or they would share no matrix.
def _inverse_squared_sizes(mesh: Mesh) -> tuple[CellValues, ...]:
    """The entries of each cell's G: its length along a unit vector e is (e G e)^-1/2."""
    arms = mesh.points[mesh.corners] - mesh.points[mesh.corners].mean(axis=1, keepdims=True)
    factor = 0.5 if mesh.kind.is_simplex else mesh.kind.corner_count / 4
    inverses = factor * np.linalg.inv(arms.swapaxes(1, 2) @ arms)
    return tuple(map(CellValues, inverses.reshape(len(arms), -1).T))
