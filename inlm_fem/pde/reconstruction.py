"""A reconstructed coefficient on its mesh, with the fit and the course of the run."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from inlm_fem.engine.state import Result
    from inlm_fem.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """What `reconstruct` returns.

    The fields are ``coefficient`` and ``state`` and, where they apply, ``truth``, ``std`` and
    ``inclusion``. With several experiments, ``state`` is the first one's and ``state_NAME`` each
    one's. ``coefficient`` and ``truth`` are in the user's units; where `log` is set, ``std`` is
    that of the logarithm.
    """

    mesh: Mesh
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    result: Result
    measured: np.ndarray
    predicted: np.ndarray
    unknown: str = "reaction"  # which coefficient of the equation
    log: bool = False
    sigma: np.ndarray | None = None  # of each reading, where known
    sensors: np.ndarray | None = None  # positions, in the mesh's coordinates
    summary: dict[str, Any] = field(default_factory=dict)  # what summary.json holds
    folder: Path | None = None  # where the run was written, if it was

    @property
    def coefficient(self) -> np.ndarray:
        """The reconstructed field, on the mesh's nodes or on its cells."""
        return {**self.point_data, **self.cell_data}["coefficient"]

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

    def _overview(self) -> dict[str, str]:
        values = self.coefficient
        rows = {
            "unknown": f"{self.unknown}, from {values.min():.4g} to {values.max():.4g}",
            "mesh": f"{len(self.mesh.points):,} nodes, {len(self.mesh.cells):,} cells",
            "fields": ", ".join([*self.point_data, *self.cell_data]),
            "readings": f"{len(self.measured):,}",
            "stop": f"{self.result.stop_reason} after {self.result.iterations} iterations",
            "residual norm": f"{self.result.residual_norm:.4g}",
        }
        if "relative_error" in self.summary:
            rows["relative error"] = f"{self.summary['relative_error']:.4g}"
        return rows
