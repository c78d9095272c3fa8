"""Meshes to and from scikit-fem, with the same vertex numbers, cells and reference coordinates."""

from collections.abc import Sequence

import numpy as np
import skfem

from inlm_fem.meshes.cell_types import CELL_TYPES
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import number_sets
from inlm_fem.support.errors import InputError


class _QuickTopology:
    """The same edges and facets as scikit-fem's own method, which sorts whole rows, slowly."""

    @staticmethod
    def build_entities(
        t: np.ndarray, indices: Sequence[Sequence[int]] | None, sort: bool = True
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        if indices is None:
            return None, None
        rows = np.hstack([t[local] for local in indices]).T
        first, numbers = number_sets(rows)
        distinct = np.sort(rows[first], axis=1) if sort else rows[first]
        return np.ascontiguousarray(distinct.T), numbers.reshape(len(indices), -1)


class _Lines(_QuickTopology, skfem.MeshLine1): ...


class _Triangles(_QuickTopology, skfem.MeshTri1): ...


class _CurvedTriangles(_QuickTopology, skfem.MeshTri2): ...


class _Quads(_QuickTopology, skfem.MeshQuad1): ...


class _CurvedQuads(_QuickTopology, skfem.MeshQuad2): ...


class _Tetrahedra(_QuickTopology, skfem.MeshTet1): ...


class _CurvedTetrahedra(_QuickTopology, skfem.MeshTet2): ...


class _Hexahedra(_QuickTopology, skfem.MeshHex1): ...


class _CurvedHexahedra(_QuickTopology, skfem.MeshHex2): ...


_CLASSES: dict[str, type[skfem.Mesh]] = {
    "line": _Lines,
    "line3": _Lines,
    "triangle": _Triangles,
    "triangle6": _CurvedTriangles,
    "quad": _Quads,
    "quad9": _CurvedQuads,
    "tetra": _Tetrahedra,
    "tetra10": _CurvedTetrahedra,
    "hexahedron": _Hexahedra,
    "hexahedron27": _CurvedHexahedra,
}


def to_skfem(mesh: Mesh) -> skfem.Mesh:
    """scikit-fem renumbers second-order nodes. It has none in 1D, where cells are straight."""
    mesh_class = _CLASSES[mesh.cell_type]
    cells = mesh.cells[:, mesh.kind.node_numbers(mesh_class.elem.doflocs)]
    points = mesh.points[: mesh.vertex_count] if mesh.dimension == 1 else mesh.points
    return mesh_class(
        np.ascontiguousarray(points.T),
        np.ascontiguousarray(cells.T),
        sort_t=False,
        validate=False,
    )


def from_skfem(mesh: skfem.Mesh) -> Mesh:
    """The points are `mesh.doflocs`, and named boundaries and subdomains are kept.

    Cells that are inside out stay so, or `locate` would not give scikit-fem's coordinates.
    """
    reference = mesh.elem.doflocs
    kinds = [kind for kind in CELL_TYPES.values() if kind.nodes.shape == reference.shape]
    if not kinds or mesh.doflocs.shape[0] != reference.shape[1]:
        raise InputError(
            f"A {type(mesh).__name__} in {mesh.doflocs.shape[0]}D is not supported. Use lines, "
            "triangles, quadrilaterals, tetrahedra or hexahedra of first or second order."
        )
    kind = kinds[0]
    cells = np.ascontiguousarray(mesh.dofs.element_dofs[kind.node_numbers(reference).argsort()].T)

    def corners(facets: np.ndarray) -> np.ndarray:
        owners = mesh.f2t[0, facets]
        sides = (mesh.t2f[:, owners] == facets).argmax(axis=0)
        local = kind.node_numbers(reference)[np.array(mesh.refdom.facets)]
        return cells[owners[:, None], local[sides]]

    return Mesh(
        np.ascontiguousarray(mesh.doflocs.T),
        cells,
        kind.name,
        {name: corners(np.asarray(facets)) for name, facets in (mesh.boundaries or {}).items()},
        {name: np.asarray(members) for name, members in (mesh.subdomains or {}).items()},
    )
