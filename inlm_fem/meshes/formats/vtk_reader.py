"""VTK's own readers, in a process of their own: a damaged file can make them crash."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from inlm_fem.meshes.formats.raw import MeshError, RawMesh, polygon_shape
from inlm_fem.meshes.formats.tag_fields import add_tags_from_fields

_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_POLYGON, _PIXEL, _VOXEL = 7, 8, 11


def read_with_vtk(path: Path) -> RawMesh:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "grid.npz")
        command = [sys.executable, "-P", "-m", __name__, str(path), str(target)]
        if subprocess.run(command, capture_output=True).returncode:
            raise MeshError(f"it is damaged, or not a {path.suffix} file")
        with np.load(target) as archive:
            return _raw_mesh(dict(archive))


def _raw_mesh(arrays: dict[str, np.ndarray]) -> RawMesh:
    def fields(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    raw = RawMesh(arrays["points"], point_data=fields("point:"))
    codes, starts, sizes = arrays["types"], arrays["offsets"][:-1], np.diff(arrays["offsets"])
    for code in np.unique(codes):
        if code != _POLYGON and code not in _SHAPES:
            raise MeshError(f"cells of VTK's type {code} are not supported; tetrahedralize them")
        for size in np.unique(sizes[codes == code]):
            chosen = np.flatnonzero((codes == code) & (sizes == size))
            local = [0, 1, 3, 2, 4, 5, 7, 6][:size] if code in (_PIXEL, _VOXEL) else range(size)
            shape = polygon_shape(size) if code == _POLYGON else _SHAPES[code]
            elements = raw.add(shape, arrays["nodes"][starts[chosen, None] + local])
            for name, values in fields("cell:").items():
                raw.add_field(name, elements, values[chosen])
    add_tags_from_fields(raw)
    return raw


def _convert(source: str, target: str) -> None:
    import pyvista

    with pyvista.VtkErrorCatcher() as caught:
        grid = pyvista.read(source).cast_to_unstructured_grid()
    if caught.events:
        sys.exit(1)
    arrays = {
        "points": grid.points,
        "types": grid.celltypes,
        "offsets": pyvista.convert_array(grid.GetCells().GetOffsetsArray()),
        "nodes": grid.cell_connectivity,
    }
    for prefix, fields in (("point:", grid.point_data), ("cell:", grid.cell_data)):
        arrays |= {prefix + k: v for k, v in fields.items() if np.asarray(v).dtype.kind in "iuf"}
    np.savez(target, **arrays)


if __name__ == "__main__":
    _convert(*sys.argv[1:])
