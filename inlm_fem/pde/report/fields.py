"""A reconstruction's fields, each with its truth and its standard deviation."""

from dataclasses import dataclass

import numpy as np

from inlm_fem.pde.reconstruction import Reconstruction, Sought
from inlm_fem.report.scene import Field


@dataclass(frozen=True)
class FoundField:
    """With `log`, `std` is the logarithm's."""

    name: str
    log: bool
    found: Field
    truth: Field | None
    std: Field | None
    times: np.ndarray | None = None  # if it is a function of time
    facets: np.ndarray | None = None  # if it lives on a boundary


def found_fields(reconstruction: Reconstruction) -> list[FoundField]:
    first = (
        {reconstruction.unknown: Sought(reconstruction.log)} if reconstruction._has_field else {}
    )
    fields: list[FoundField] = []
    for name, sought in (reconstruction._sought or first).items():
        if name in reconstruction.times:
            vectors = reconstruction.values[name], sought.truth, reconstruction.std.get(name)
            found, truth, std = (None if v is None else Field(np.asarray(v)) for v in vectors)
        else:
            keys = (
                (name, f"truth_{name}", f"std_{name}")
                if fields
                else ("coefficient", "truth", "std")
            )
            found, truth, std = (on_mesh(reconstruction, key) for key in keys)
        assert found
        facets = _facets(reconstruction, found) if sought.is_on_boundary else None
        times = reconstruction.times.get(name)
        fields.append(FoundField(name, sought.log, found, truth, std, times, facets))
    return fields


def on_mesh(reconstruction: Reconstruction, key: str) -> Field | None:
    if key in reconstruction.cell_data:
        return Field(reconstruction.cell_data[key], on_cells=True)
    return Field(reconstruction.point_data[key]) if key in reconstruction.point_data else None


def setting(reconstruction: Reconstruction, table: str, key: str) -> object:
    return reconstruction.summary.get("settings", {}).get(table, {}).get(key)


def axis_names(reconstruction: Reconstruction) -> list[str]:
    if setting(reconstruction, "mesh", "axisymmetric"):
        return ["r", "z"][: reconstruction.mesh.dimension]
    return ["xyz"[axis] for axis in reconstruction.mesh.axes]


def experiment_names(reconstruction: Reconstruction) -> list[str]:
    """Empty where there is only one."""
    given = reconstruction.summary.get("settings", {}).get("experiment", [])
    names = [str(each.get("name", index + 1)) for index, each in enumerate(given)]
    return names if len(names) > 1 else []


def _facets(reconstruction: Reconstruction, field: Field) -> np.ndarray:
    facets = reconstruction.mesh.boundary(["all", *reconstruction.mesh.boundaries])
    return facets[np.isfinite(field.values[facets]).all(axis=1)]
