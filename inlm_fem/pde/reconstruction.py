"""A reconstructed coefficient on its mesh, with the fit and the course of the run."""

from __future__ import annotations

import html
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from inlm_fem.report.numbers import with_error

if TYPE_CHECKING:
    from inlm_fem.engine.state import Result
    from inlm_fem.fem.readings import Readings
    from inlm_fem.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Sought:
    """What a report must know of an unknown field, beside its values."""

    log: bool
    is_on_boundary: bool = False
    has_regions: bool = False
    truth: np.ndarray | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """What `reconstruct` and `identify` return.

    `values` holds each unknown in the user's units: a number, or a vector on its space. So does
    `std`, but that of a field with `log` is the logarithm's. The fields on the mesh are those of
    result.vtu.
    """

    mesh: Mesh
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    result: Result
    measured: np.ndarray
    predicted: np.ndarray
    unknown: str = "reaction"  # the name of the first unknown
    log: bool = False
    sigma: np.ndarray | None = None  # of each reading, where known
    sensors: np.ndarray | None = None  # positions, in the mesh's coordinates
    summary: dict[str, Any] = field(default_factory=dict)  # what summary.json holds
    folder: Path | None = None  # where the run was written, if it was
    values: dict[str, float | np.ndarray] = field(default_factory=dict)
    std: dict[str, float | np.ndarray] = field(default_factory=dict)
    times: dict[str, np.ndarray] = field(default_factory=dict)  # of the values of functions of time
    _readings: Readings | None = None
    _sought: dict[str, Sought] = field(default_factory=dict)
    _history: Callable[[], Iterator[tuple[float, dict[str, np.ndarray]]]] | None = None

    @property
    def coefficient(self) -> np.ndarray:
        """The first unknown field, on the mesh's nodes or on its cells."""
        if not self._has_field:
            raise AttributeError("No unknown is a field on the mesh. They are in `values`.")
        return {**self.point_data, **self.cell_data}["coefficient"]

    def save(
        self, out: str | Path | None = None, *, overwrite: bool = False, plots: bool = True
    ) -> Path:
        """Write a run's folder with its report, and return where."""
        from inlm_fem.files.run_folder import RunFolder
        from inlm_fem.pde.runs.output import write_results
        from inlm_fem.report.renderer import Renderer

        folder = RunFolder(out, self.unknown, overwrite=overwrite)
        with folder, Renderer() as renderer:
            for note in write_results(folder, self, renderer if plots else None):
                warnings.warn(note, stacklevel=2)
        return folder.path

    def to_pyvista(self) -> Any:
        """The mesh with all fields, as a ``pyvista.UnstructuredGrid``."""
        import meshio
        import pyvista

        return pyvista.from_meshio(
            meshio.Mesh(
                self.mesh.to_file_coordinates(self.mesh.points),
                [(self.mesh.cell_type, self.mesh.cells)],
                point_data=self.point_data,
                cell_data={name: [values] for name, values in self.cell_data.items()},
            )
        )

    def __repr__(self) -> str:
        rows = self._overview()
        width = max(map(len, rows))
        return "\n".join(["Reconstruction", *(f"  {k:<{width}}  {v}" for k, v in rows.items())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self._overview().items()
        )
        return f"<table><caption>Reconstruction</caption>{rows}</table>"

    @property
    def _has_field(self) -> bool:
        return "coefficient" in self.point_data or "coefficient" in self.cell_data

    def _found(self) -> dict[str, str]:
        """Each unknown in a few words."""
        return {
            name: f"from {value.min():.4g} to {value.max():.4g}"
            if isinstance(value, np.ndarray)
            else with_error(value, float(self.std.get(name, np.nan)))
            for name, value in self.values.items()
        }

    def _errors(self, key: str) -> dict[str, float]:
        """The summary's "relative_error" or "error_factor" of each field, under words for it."""
        words = key.replace("_", " ")
        if f"{key}s" in self.summary:
            return {f"{words} of {name}": error for name, error in self.summary[f"{key}s"].items()}
        return {words: self.summary[key]} if key in self.summary else {}

    def _overview(self) -> dict[str, str]:
        rows = {
            **{f"unknown {name}": text for name, text in self._found().items()},
            "mesh": f"{len(self.mesh.points):,} nodes, {len(self.mesh.cells):,} cells",
            "fields": ", ".join([*self.point_data, *self.cell_data]),
            "readings": f"{len(self.measured):,}",
            "stop": f"{self.result.stop_reason} after {self.result.iterations} iterations",
            "residual norm": f"{self.result.residual_norm:.4g}",
        }
        for key in ("relative_error", "error_factor"):
            rows |= {name: f"{error:.4g}" for name, error in self._errors(key).items()}
        return rows | {
            f"warning {i + 1}": w for i, w in enumerate(self.summary.get("warnings", ()))
        }
