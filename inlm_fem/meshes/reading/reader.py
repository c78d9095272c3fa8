"""Read and describe mesh files."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.meshes.formats.known import is_mesh_suffix, read_raw
from inlm_fem.meshes.formats.raw import MeshError
from inlm_fem.meshes.formats.source import Source, unpacked_name
from inlm_fem.meshes.geometry import facet_normals
from inlm_fem.meshes.mesh import Mesh, aliases, group_label
from inlm_fem.meshes.reading.building import build_mesh
from inlm_fem.support.errors import InputError


def is_mesh_file(path: str | Path) -> bool:
    """Whether the suffix is that of a mesh rather than a table."""
    return is_mesh_suffix(unpacked_name(Path(path)).suffix.lower())


def read_mesh(path: str | Path, twin: Mesh | None = None) -> Mesh:
    """The mesh in a file, mended where that is harmless; `Mesh.notes` says how.

    If it has the points and cells of `twin`, these are not checked again, and it gets no groups.
    """
    path = Path(path)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return build_mesh(read_raw(Source(path)), path.name, twin)
    except MeshError as error:
        raise InputError(f"Cannot use the mesh {path}: {error}.") from None
    except MemoryError:
        raise InputError(
            f"Cannot read the mesh {path}: it does not fit into memory, or a count in it is wrong."
        ) from None
    except InputError:
        raise
    except Exception as error:  # A damaged file can make the libraries fail in any way.
        detail = f"{type(error).__name__}: {str(error)[:200]}".rstrip(": ")
        raise InputError(
            f"Cannot read the mesh {path}: it is damaged, or not of a supported kind ({detail})."
        ) from error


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
