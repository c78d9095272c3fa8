"""What to try next, read from a finished run. How a run stopped has its own message."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from inlm_fem.report.page import RESUME_ADVICE

if TYPE_CHECKING:
    from inlm_fem.pde.reconstruction import Reconstruction


def pde_advice(reconstruction: Reconstruction) -> Iterator[str]:
    result, settings = reconstruction.result, reconstruction.summary.get("settings", {})
    if result.stop_reason in ("interrupted", "max_iterations"):
        yield RESUME_ADVICE
    if not reconstruction._has_field:
        return
    if np.nanmin(reconstruction.coefficient) < 0 and reconstruction.unknown in (
        "diffusion",
        "reaction",
    ):
        yield (
            f"The {reconstruction.unknown} is negative in places. If it cannot be, set "
            "unknown.lower = 0 or unknown.log = true."
        )
    if "std" not in {*reconstruction.point_data, *reconstruction.cell_data}:
        yield "Set output.uncertainty = true to see where the readings determine the result."
    if "regions" not in reconstruction.summary and settings.get("prior", {}).get("kind") != "edges":
        yield 'If the true field has jumps, prior.kind = "edges" keeps them sharp.'
    yield "Run again with another prior or start: the features that stay come from the readings."
