"""Integrals and prescribed values on facets, each seen as a side of one of its cells."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Field
from inlm_fem.fem.quadrature import CellPoints, positive_rule
from inlm_fem.meshes.topology import entities, find_sets
from inlm_fem.support.errors import InputError


def facet_mass(elements: Elements, facets: np.ndarray, field: Field = 1.0) -> sparse.csr_array:
    """The integrals of field u v, in the pattern of the elements."""
    data = np.zeros(elements.pattern.size)
    for cells, shapes, density in _integrands(elements, facets, (field,)):
        products = np.einsum("iq,jq->qij", shapes, shapes).reshape(len(shapes.T), -1)
        elements.pattern.add(data, cells, density @ products)
    return elements.pattern.matrix(data)


def facet_load(elements: Elements, facets: np.ndarray, *fields: Field) -> np.ndarray:
    """The integrals of v times the product of the fields."""
    load = np.zeros(elements.size)
    for cells, shapes, density in _integrands(elements, facets, fields):
        np.add.at(load, elements.dofs[cells], density @ shapes.T)
    return load


def facet_values(
    elements: Elements, facets: np.ndarray, field: Field
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The basis functions on the facets, and the field at their nodes, in several parts."""
    nodes = elements.element.doflocs
    for cells, origin, tangents in _sides(elements, facets):
        offsets = nodes - origin
        on_side = np.isclose(offsets @ np.linalg.pinv(tangents) @ tangents, offsets).all(axis=1)
        values = CellPoints(elements.mesh, nodes[on_side], cells).sample(field)
        yield elements.dofs[cells][:, on_side], values


def _integrands(
    elements: Elements, facets: np.ndarray, fields: tuple[Field, ...]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Cells, their shape functions (k, q), and weight times the fields (cells, q)."""
    points, weights = positive_rule(elements.element.refdom.brefdom, 2 * elements.order + 1)
    for cells, origin, tangents in _sides(elements, facets):
        at = CellPoints(elements.mesh, origin + points @ tangents, cells)
        spans = np.einsum("ijqc,tj->cqti", at.jacobians(), tangents)
        density = weights * np.sqrt(np.linalg.det(spans @ spans.swapaxes(-1, -2)))
        for field in fields:
            density = density * at.sample(field)
        shapes = elements.values(at.reference)
        # Functions that vanish on this side must not leave rounding errors in the matrix.
        yield cells, np.where(np.abs(shapes) < 1e-13, 0, shapes), density


def _sides(
    elements: Elements, facets: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each side of the reference cell: the cells with a facet there, its origin and edges."""
    mesh, sides = elements.mesh, elements.mesh.kind.facets
    marked = np.zeros(mesh.vertex_count, dtype=np.int8)
    marked[facets] = 1
    near = np.flatnonzero(sum(marked[nodes] for nodes in mesh.corners.T) >= len(sides[0]))
    found = find_sets(facets, entities(mesh.cells[near], sides))
    if (found < 0).any():
        raise InputError(f"A boundary of {mesh.name} has facets that are sides of no cell.")
    cells, side_numbers = np.divmod(found, len(sides))
    for number in np.unique(side_numbers):
        corners = mesh.kind.nodes[list(sides[number])]
        tangents = corners[[1, -1][: mesh.dimension - 1]] - corners[0]
        yield near[cells[side_numbers == number]], corners[0], tangents
