"""Several formats keep their data in HDF5, or in its elder, classic netCDF."""

from inlm_fem.meshes.formats.isolated import read_isolated, reader_named
from inlm_fem.meshes.formats.raw import MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_READERS = {
    "ENS_MAA": "med.read_med",
    "VTKHDF": "vtk_grid.read_with_vtk",
    **dict.fromkeys(("coord", "coordx"), "exodus.read_exodus"),
}
"""By a name at the top of the file."""


def read_netcdf(source: Source) -> RawMesh:
    return read_isolated("exodus.read_exodus", source, source.suffix)


def read_hdf5(source: Source) -> RawMesh:
    if not source.content.startswith(b"\x89HDF"):
        raise MeshError(f"it is damaged, or not a {source.suffix} file")
    suffix = ".vtkhdf" if b"VTKHDF" in source.content else source.suffix  # pyvista goes by it.
    return read_isolated("hdf5.read_by_names", source, suffix)


def read_by_names(source: Source) -> RawMesh:
    import h5py

    with h5py.File(source.path) as file:
        names = list(file)
    if "CGNSLibraryVersion" in names:
        raise MeshError("it is in the format CGNS. Gmsh converts it: gmsh FILE -save -o NEW.msh")
    for name in _READERS.keys() & names:
        return reader_named(_READERS[name])(source)
    raise MeshError(
        "it is in HDF5, but not MED, Exodus or VTK. If an .xdmf file describes it, give that"
    )
