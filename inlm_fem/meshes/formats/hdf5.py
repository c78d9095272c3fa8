"""Several formats keep their data in HDF5."""

import io

import h5py
import numpy as np

from inlm_fem.meshes.formats.raw import MeshError, RawMesh, check_expansion
from inlm_fem.meshes.formats.source import Source


def read_hdf5(source: Source) -> RawMesh:
    if not source.content.startswith(b"\x89HDF"):
        raise MeshError(f"it is damaged, or not a {source.suffix} file")
    with h5py.File(io.BytesIO(source.content)) as file:
        if "ENS_MAA" in file:
            from inlm_fem.meshes.formats.med import read_med

            return read_med(file)
        names = set(file)
    if "VTKHDF" in names:
        from inlm_fem.meshes.formats.vtk_reader import read_with_vtk

        return read_with_vtk(source, ".vtkhdf")
    if names & {"coord", "coordx"}:
        from inlm_fem.meshes.formats.exodus import read_exodus

        return read_exodus(source)
    if "CGNSLibraryVersion" in names:
        raise MeshError("it is in the format CGNS. Gmsh converts it: gmsh FILE -save -o NEW.msh")
    raise MeshError(
        "it is in HDF5, but not MED, Exodus or VTK. If an .xdmf file describes it, give that"
    )


def numbers_of(dataset: h5py.Dataset) -> np.ndarray:
    check_expansion(dataset.nbytes, dataset.file.id.get_filesize())
    return dataset[()]
