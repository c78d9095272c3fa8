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
    if (outliers := _outliers(reconstruction)).size:
        yield (
            f"Readings that fit far worse than the rest: {outliers.size:,}. The worst has the "
            f"value {reconstruction.measured[outliers[0]]:.6g}. Check them, and leave them out or "
            "give them a larger sigma."
        )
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


def _outliers(reconstruction: Reconstruction) -> np.ndarray:
    """Worst first: readings off by eight times the typical misfit, and eight sigma where known."""
    sigma = reconstruction.sigma
    misfit = np.abs(reconstruction.predicted - reconstruction.measured)
    if sigma is not None:
        misfit = misfit / sigma
    # Nine in ten Gaussian errors are within 1.645 standard deviations.
    typical = np.quantile(misfit, 0.9) / 1.645
    least = 1e-6 * np.abs(reconstruction.measured).max() if sigma is None else 1.0
    far = np.flatnonzero(misfit > 8 * max(typical, least))
    return far[np.argsort(-misfit[far])]
