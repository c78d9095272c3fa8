"""Read and describe mesh files."""

import codecs
import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.files.text import decode, read_bytes, read_text, wide_encoding
from inlm_fem.meshes.formats.abaqus import read_abaqus
from inlm_fem.meshes.formats.gmsh import read_gmsh
from inlm_fem.meshes.formats.medit import read_freefem, read_medit
from inlm_fem.meshes.formats.nastran import read_nastran
from inlm_fem.meshes.formats.raw import MeshError, RawMesh
from inlm_fem.meshes.formats.vtk_reader import read_with_vtk
from inlm_fem.meshes.formats.xdmf import read_xdmf
from inlm_fem.meshes.geometry import facet_normals
from inlm_fem.meshes.mesh import Mesh, aliases, group_label
from inlm_fem.meshes.reading.building import build_mesh
from inlm_fem.support.errors import InputError

_EXODUS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_NASTRAN = (".bdf", ".nas", ".fem")
_VTK = (".vtu", ".vtk", ".pvtu", ".vtp", ".vti", ".vtr", ".vts", ".vtkhdf")
_SUFFIXES = (
    *(".msh", ".msh2", ".msh4", ".inp", ".xdmf", ".xmf", ".mesh", ".meshb", *_EXODUS, *_NASTRAN),
    *(".med", ".vol", ".su2", ".xml", ".mdpa", ".avs", ".f3grid", ".ugrid", ".node", ".ele"),
    *(*_VTK, ".stl", ".obj", ".off", ".ply"),
)


def is_mesh_file(path: str | Path) -> bool:
    """Whether the suffix is that of a mesh rather than a table."""
    return Path(path).suffix.lower() in _SUFFIXES


def read_mesh(path: str | Path) -> Mesh:
    """The mesh in a file, mended where that is harmless; `Mesh.notes` says how."""
    path = Path(path)
    if not path.is_file():
        read_bytes(path)  # Says why not, and which file may be meant.
    try:
        with np.errstate(all="ignore"):
            return build_mesh(_read_raw(path), path.name)
    except MeshError as error:
        raise InputError(f"Cannot use the mesh {path}: {error}.") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file can make the libraries fail in any way.
        detail = f"{type(error).__name__}: {str(error)[:200]}".rstrip(": ")
        raise InputError(
            f"Cannot read the mesh {path}: it is damaged, or not of a supported kind ({detail})."
        ) from error


def _read_raw(path: Path) -> RawMesh:
    suffix = path.suffix.lower()
    if not path.stat().st_size:
        raise MeshError("it is empty")
    if suffix.startswith(".msh"):
        return _read_msh(path)
    if suffix == ".inp":
        return read_abaqus(path)
    if suffix in (*_NASTRAN, ".dat"):
        return read_nastran(path)
    if suffix in (".xdmf", ".xmf"):
        return read_xdmf(path)
    if suffix == ".mesh":
        return read_medit(read_text(path))
    if suffix in _EXODUS:
        from inlm_fem.meshes.formats.exodus import read_exodus

        return read_exodus(path)
    if suffix not in _SUFFIXES:
        raise MeshError(
            f"'{suffix}' is not the suffix of a mesh format. Export it as Gmsh (.msh), "
            "Abaqus (.inp), Exodus (.exo), Nastran (.bdf), Medit, XDMF or VTK"
        )
    if suffix in _VTK:
        return _read_vtk(path)
    from inlm_fem.meshes.formats.meshio_reader import read_with_meshio

    return read_with_meshio(path)


def _read_vtk(path: Path) -> RawMesh:
    """meshio starts faster than VTK, but knows fewer kinds and keeps one of several pieces."""
    from inlm_fem.meshes.formats.meshio_reader import read_with_meshio

    content, suffix = read_bytes(path), path.suffix.lower()
    if suffix == ".vtk" and (content.startswith(codecs.BOM_UTF8) or wide_encoding(content)):
        with tempfile.TemporaryDirectory() as folder:  # Saved by an editor; neither reads that.
            plain = Path(folder, path.name)
            plain.write_bytes(decode(content, str(path)).encode())
            return _read_vtk(plain)
    is_whole = b"</VTKFile>" in content[-1000:] or content.startswith((b"# vtk", b"\x89HDF"))
    if suffix in (".vtu", ".vtk") and content.count(b"<Piece ") <= 1:
        with contextlib.suppress(Exception):
            return read_with_meshio(path)
    if not is_whole:
        raise MeshError(f"it is cut short, or not a {suffix} file")
    return read_with_vtk(path)


def _read_msh(path: Path) -> RawMesh:
    """Gmsh, FreeFem and Fluent all use this suffix."""
    content = read_bytes(path)
    if b"$MeshFormat" in content:
        return read_gmsh(content)
    text = decode(content, str(path)) if b"\0\0\0" not in content else ""
    if "$MeshFormat" in text:
        return read_gmsh(text.encode())
    if re.match(r"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\n", text):
        return read_freefem(text)
    if content.lstrip().startswith(b"("):
        raise MeshError("it is in Fluent's format; export it as Nastran or Abaqus")
    raise MeshError("it has no $MeshFormat, so it is not in Gmsh's format 4.1 or 2.2")


def describe_mesh(path: str | Path) -> dict[str, Any]:
    """What a file holds, ready for JSON. Groups stand under their name, or else their tag."""
    mesh = read_mesh(path)

    def described(groups: dict[str, np.ndarray], unit: str) -> dict[str, dict[str, Any]]:
        entries = {}
        for keys in aliases(groups):
            members = groups[keys[0]]
            if unit == "cells":
                sizes = mesh.cell_volumes[members]
            else:
                sizes = np.linalg.norm(facet_normals(mesh.points, members), axis=1)
            tag = int(keys[-1]) if re.fullmatch(r"-?\d+", keys[-1]) else None
            entries[keys[0]] = {"tag": tag, unit: len(members), "measure": float(sizes.sum())}
        return entries

    corners = mesh.to_file_coordinates(np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]))
    return {
        "format": 1,
        "file": str(path),
        "dimension": mesh.dimension,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "cell_type": mesh.cell_type,
        "measure": mesh.measure,
        "box": corners.tolist(),
        "boundaries": described(mesh.boundaries, "facets"),
        "regions": described(mesh.regions, "cells"),
        "point_fields": list(mesh.point_data),
        "cell_fields": list(mesh.cell_data),
        "notes": list(mesh.notes),
    }


def format_description(description: dict[str, Any]) -> str:
    """The result of `describe_mesh`, for a person."""
    facet_size, cell_size = ("", "length", "area", "volume")[description["dimension"] - 1 :][:2]
    ranges = zip("xyz", *description["box"], strict=True)
    rows = {
        "dimension": [description["dimension"]],
        "nodes": [f"{description['nodes']:,}"],
        "cells": [f"{description['cells']:,} ({description['cell_type']})"],
        "measure": [f"{description['measure']:.7g} ({cell_size})"],
        "box": [", ".join(f"{x} from {low:.10g} to {high:.10g}" for x, low, high in ranges)],
        "boundaries": _group_lines(description["boundaries"], "facets", facet_size),
        "regions": _group_lines(description["regions"], "cells", cell_size),
        "point fields": description["point_fields"],
        "cell fields": description["cell_fields"],
        "notes": description["notes"],
    }
    return "\n".join(
        f"{'' if index else title:<14}{line}"
        for title, lines in rows.items()
        for index, line in enumerate(lines)
    )


def _group_lines(groups: dict[str, dict[str, Any]], unit: str, size: str) -> list[str]:
    lines = []
    for name, entry in groups.items():
        label = group_label([name] if str(entry["tag"]) in (name, "None") else [name, entry["tag"]])
        count = f"{label}: {entry[unit]:,}"
        lines.append(f"{count} {unit}, {size} {entry['measure']:.7g}" if size else f"{count} nodes")
    return lines or ["none"]
