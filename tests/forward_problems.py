"""Small meshes and models for the tests of the forward models."""

from dataclasses import replace

import numpy as np

from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.topology import entities, number_sets

LINEAR_TYPES = ("triangle", "quad", "tetra", "hexahedron")
CURVED_TYPES = ("triangle6", "quad9", "tetra10", "hexahedron27")


def bend(points):
    """A smooth map of the unit square or cube that curves its inside and its sides."""
    return points + 0.08 * np.sin(2.5 * np.roll(points, 1, axis=1) + 0.5)


def unit_mesh(cell_type, cells):
    """The unit square or cube, with sides named as in a box. Second-order cells are straight."""
    kind = CELL_TYPES[cell_type]
    mesh = box_mesh([1] * kind.dimension, cells, kind.linear_name)
    if kind.order == 1:
        return mesh
    points, columns = [mesh.points], np.empty((len(mesh.cells), len(kind.nodes)), dtype=int)
    columns[:, : kind.corner_count] = mesh.cells
    for size in sorted({len(group) for group in kind.midpoints}):
        local = [i for i, group in enumerate(kind.midpoints) if len(group) == size]
        groups = entities(mesh.cells, [kind.midpoints[i] for i in local])
        first, numbers = number_sets(groups)
        numbers = sum(map(len, points)) + numbers.reshape(len(mesh.cells), -1)
        columns[:, kind.corner_count + np.array(local)] = numbers
        points.append(mesh.points[groups[first]].mean(axis=1))
    return replace(mesh, points=np.vstack(points), cells=columns, cell_type=cell_type)


def bent_mesh(cell_type, cells):
    mesh = unit_mesh(cell_type, cells)
    return replace(mesh, points=bend(mesh.points))


def inner_points(dimension, count, seed=0):
    """Points that lie inside both the plain and the bent meshes."""
    return np.random.default_rng(seed).uniform(0.15, 0.85, (count, dimension))
