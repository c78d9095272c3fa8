"""Which format a file has. Its content decides, and the suffix only where that says nothing."""

import re
from dataclasses import dataclass
from itertools import chain

from inlm_fem.meshes.formats.isolated import reader_named
from inlm_fem.meshes.formats.raw import MeshError, RawMesh
from inlm_fem.meshes.formats.source import Source

_HEAD_BYTES = 2**16
_EXPORT = "Export it as Gmsh (.msh), Abaqus (.inp), Nastran (.bdf), Exodus, MED or VTK"
_GMSH = "Gmsh converts it: gmsh FILE -save -o NEW.msh"
_PARAVIEW = "Open it in ParaView, apply Merge Blocks, and save it as .vtu"
_MESH_IT = "Mesh it first, with Gmsh for example"


@dataclass(frozen=True)
class _Format:
    suffixes: str
    signature: str
    """A pattern that the start of such a file holds; empty if the format has none."""
    reader: str = ""
    refusal: str = ""

    def has_suffix(self, suffix: str) -> bool:
        return suffix in self.suffixes.split()

    def matches(self, head: str) -> bool:
        return bool(self.signature and re.search(self.signature, head, re.MULTILINE))


def _unread(suffixes: str, signature: str, what: str, advice: str) -> _Format:
    return _Format(suffixes, signature, refusal=f"it is {what}, which is not read. {advice}")


_NUMBER = r"[ \t]+[-+.\d][^\s]*"
_BREAK = r"[ \t]*\n\s*"
_READ = (
    _Format(".msh .msh2 .msh4", r"^[ \t]*\$(MeshFormat|NOD)\s*$", "gmsh.read_gmsh"),
    _Format(
        ".vtu .vtk .pvtu .vtp .vti .vtr .vts",
        r"(?i)\A\s*# vtk DataFile|<VTKFile(?![^>]*(Collection|DataSet))",
        "vtk_reader.read_vtk",
    ),
    _Format(".xdmf .xmf", r"<Xdmf\b", "xdmf.read_xdmf"),
    _Format(".xml", r"<dolfin\b", "dolfin.read_dolfin"),
    _Format(".med .vtkhdf .e .exo .ex2 .exii .g .gen", r"\A\x89HDF", "hdf5.read_hdf5"),
    _Format(".e .exo .ex2 .exii .g .gen", r"\ACDF[\x01\x02\x05]", "hdf5.read_netcdf"),
    _Format(".mesh", r"^[ \t]*MeshVersionFormatted\b", "medit.read_medit"),
    _Format(
        ".meshb",
        r"\A(\x01\0{3}[\x01-\x04]\0{3}\x03|\0{3}\x01\0{3}[\x01-\x04]\0{3}\x03)",
        "medit.read_binary_medit",
    ),
    _Format(".vol", r"^mesh3d\s*$", "netgen.read_netgen"),
    _Format(".su2", r"^[ \t]*(NDIME|NZONE)[ \t]*=", "su2.read_su2"),
    _Format(".mdpa", r"^[ \t]*Begin (ModelPartData|Properties|Nodes)\b", "kratos.read_kratos"),
    _Format(
        ".inp",
        r"(?i)\A(?!(\$.*\n|\s)*\*KEYWORD)(?s:.*?)^[ \t]*\*(heading|node|include|part)\b",
        "abaqus.read_abaqus",
    ),
    _Format(
        ".bdf .nas .fem .dat",
        r"(?i)^[ \t]*(BEGIN +BULK|GRID\*?[ \t,]+\d)",
        "nastran.read_nastran",
    ),
    _Format(
        ".avs .inp .ucd",
        rf"\A(#.*\n|\s)*\d+([ \t]+\d+){{4}}{_BREAK}\d+({_NUMBER}){{3}}[ \t]*$",
        "meshio_reader.read_avs",
    ),
    _Format(
        ".msh",
        rf"\A\s*\d+([ \t]+\d+){{2}}{_BREAK}[-+.\d]\S*({_NUMBER}){{2,3}}[ \t]*$",
        "freefem.read_freefem",
    ),
    _Format(".node .ele", "", "tetgen.read_tetgen"),
    _Format(".f3grid .ugrid .stl .obj .off .ply", "", "meshio_reader.read_by_suffix"),
)
_FAILED_DOWNLOADS = (
    _unread("", r"\Aversion \S*git-lfs", "a Git LFS pointer", "Fetch the file: git lfs pull"),
    _unread("", r"(?i)\A\s*<(!doctype html|html)", "a web page", "Download the raw file"),
)
_UNREAD = (
    _unread(".cas", r"\A\s*\(\d+[ (]", "in Fluent's format", "Export it as Nastran or Abaqus"),
    _unread("", r"\A\s*MFEM ", "in MFEM's own format", "Save it as VTK, with Mesh::PrintVTK"),
    _unread(".unv", rf"\A\s*-1{_BREAK}\d+[ \t]*$", "an I-deas universal file", _GMSH),
    _unread(".neu", r"GAMBIT NEUTRAL FILE", "a Gambit neutral file", _EXPORT),
    _unread(".cgns", "", "in the format CGNS", _GMSH),
    _unread(".k .key .dyn", r"(?i)^\*KEYWORD\b", "an LS-DYNA keyword file", _EXPORT),
    _unread(".cdb", r"(?i)^(NBLOCK,|/PREP7)", "an Ansys archive or script", _EXPORT),
    _unread(".mph .mphtxt .mphbin", r"Created by COMSOL", "a COMSOL file", "Export it as Nastran"),
    _unread(".tec .plt .szplt", r'(?i)\A#!TDV|^ *VARIABLES *= *"?X', "a Tecplot file", _PARAVIEW),
    _unread(".foam", r"^FoamFile\b", "part of an OpenFOAM case", "Convert that with foamToVTK"),
    _unread(".case .encas", r"(?i)^type:\s*ensight", "an EnSight case", _PARAVIEW),
    _unread(".frd", "", "a result of CalculiX", "Give the model's .inp file"),
    _unread(".cae .odb", "", "a database of Abaqus", "Write an input file (.inp) from it"),
    _unread(".op2", "", "a result of Nastran", "Give the model's bulk data (.bdf)"),
    _unread(".bms", "", "in pyGIMLi's format", "Save it with mesh.exportVTK"),
    _unread("", r"\APROBLEM:", "a FEFLOW model", "Export it as VTK"),
    _unread(".2dm .3dm", r"\AMESH[23]D\b", "in the format of SMS and GMS", _EXPORT),
    _unread(
        ".pvd .vtm .vtpc",
        r"<VTKFile[^>]*(Collection|DataSet)",
        "a list of VTK files",
        "Give one of the files that it names",
    ),
    _unread(".poly .smesh", "", "an outline", "Mesh it first, with Triangle or TetGen"),
    _unread(".geo", r"^Point ?\(\d+\) *=", "a script of Gmsh", "Mesh it first: gmsh FILE -3"),
    _unread(".step .stp", r"\A\s*ISO-10303", "a STEP geometry", _MESH_IT),
    _unread(".iges .igs .brep .dxf .sat .x_t", "", "a CAD geometry", _MESH_IT),
)


def is_mesh_suffix(suffix: str) -> bool:
    """Tables end in .dat more often than meshes do."""
    return suffix != ".dat" and any(known.has_suffix(suffix) for known in _READ)


def read_raw(source: Source) -> RawMesh:
    if not source.content or source.content[:_HEAD_BYTES].isspace():
        raise MeshError("it is empty")
    known = _format_of(source)
    if known.refusal:
        raise MeshError(known.refusal)
    return reader_named(known.reader)(source)


def _format_of(source: Source) -> _Format:
    head = source.content[:_HEAD_BYTES].decode("latin-1").replace("\r", "\n")
    named = [known for known in (*_READ, *_UNREAD) if known.has_suffix(source.suffix)]
    choices = chain(
        (known for known in (*_FAILED_DOWNLOADS, *named) if known.matches(head)),
        (known for known in named if known.reader and not known.signature),
        (known for known in (*_READ, *_UNREAD) if known.matches(head)),
        named,
    )
    if known := next(choices, None):
        return known
    raise MeshError(f"neither its content nor its suffix is that of a known format. {_EXPORT}")
