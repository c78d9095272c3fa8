"""Hand a mesh to scikit-fem, with the same vertex and cell numbers."""

from collections.abc import Sequence

import numpy as np
import skfem

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.topology import number_sets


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


class _Triangles(_QuickTopology, skfem.MeshTri1): ...


class _CurvedTriangles(_QuickTopology, skfem.MeshTri2): ...


class _Quads(_QuickTopology, skfem.MeshQuad1): ...


class _CurvedQuads(_QuickTopology, skfem.MeshQuad2): ...


class _Tetrahedra(_QuickTopology, skfem.MeshTet1): ...


class _CurvedTetrahedra(_QuickTopology, skfem.MeshTet2): ...


class _Hexahedra(_QuickTopology, skfem.MeshHex1): ...


class _CurvedHexahedra(_QuickTopology, skfem.MeshHex2): ...


_CLASSES: dict[str, type[skfem.Mesh]] = {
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
    """Vertices, cells and reference coordinates stay; scikit-fem renumbers second-order nodes."""
    mesh_class = _CLASSES[mesh.cell_type]
    cells = mesh.cells[:, mesh.kind.node_numbers(mesh_class.elem.doflocs)]
    return mesh_class(
        np.ascontiguousarray(mesh.points.T),
        np.ascontiguousarray(cells.T),
        sort_t=False,
        validate=False,
    )
