"""Small meshes and models for the tests of the forward models."""

from dataclasses import replace

import numpy as np

from inlm_fem.fem.assembly import assemblers_of
from inlm_fem.fem.equation import Experiment, Fixed, Integral, Sensors
from inlm_fem.fem.fields import Law, Variable, total
from inlm_fem.fem.laws import exponential, not_negative, positive
from inlm_fem.fem.parameters import Parameters
from inlm_fem.fem.recipe import Recipe
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.topology import entities, number_sets
from inlm_fem.pde.physics.diffusion import in_body, on_boundary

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


def drive(name="", source=0.0, point_sources=(), conditions=(), points=None):
    """An experiment of `diffusion_model`."""
    return name, source, point_sources, conditions, points


def diffusion_model(space, unknown, drives, diffusion=1.0, reaction=0.0, log=False, **options):
    """The unknown replaces the diffusion or the reaction, or is added to each source."""
    law = Law(exponential, (Variable("c"),)) if log else Variable("c")
    experiments = []
    for name, source, point_sources, conditions, points in drives:
        coefficients = {"diffusion": diffusion, "reaction": reaction, "source": source}
        coefficients[unknown] = total(source, law) if unknown == "source" else law
        coefficients["diffusion"] = positive(coefficients["diffusion"], "diffusion")
        fixed = tuple(each for each in conditions if isinstance(each, Fixed))
        others = [each for each in conditions if each not in fixed]
        terms = in_body(**coefficients), *others, *point_sources
        experiments.append(Experiment(terms, fixed, Sensors(points), name))
    return Recipe(tuple(experiments), Parameters({"c": space}), space, **options).build()


def flux(facets, value):
    return on_boundary(facets, flux=value)


def transfer(facets, value, ambient=0.0):
    return on_boundary(facets, transfer=not_negative(value, "transfer"), ambient=ambient)


def matrix_of(elements, form, samples=1.0):
    """`samples` has one value for each cell, or one for all."""
    (assembler,) = assemblers_of(elements, Integral(form), is_cellwise=True)
    return assembler.matrix(np.reshape(samples, (1, -1)))
