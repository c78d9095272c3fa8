"""What to try next, read from a finished run. How a run stopped has its own message."""

from collections.abc import Iterator

import numpy as np

from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.fields import FoundField, found_fields, setting
from inlm_fem.pde.report.tables import correlated
from inlm_fem.report.page import RESUME_ADVICE

_POSITIVE = ("diffusion", "reaction", "storage", "young")
_ENOUGH_TO_HOLD_OUT = 30


def pde_advice(found: Reconstruction) -> Iterator[str]:
    """In the words of a case file, or in those of `identify` for a user's own form."""
    is_case = "mesh" in found.summary.get("settings", {"mesh": {}})
    if found.result.stop_reason in ("interrupted", "max_iterations"):
        yield RESUME_ADVICE if is_case else "Call identify again with a larger max_iterations."
    yield from _on_constants(found, is_case)
    if fields := found_fields(found):
        yield from _on_fields(found, fields, is_case)
        yield "Run again with another prior or start: features that stay come from the readings."
        return
    if (
        is_case
        and len(found.measured) >= _ENOUGH_TO_HOLD_OUT
        and "held_out_rmse" not in found.summary
    ):
        yield "Set data.hold_out = 10 to see how well the fit predicts readings it has not seen."
    yield (
        "The standard errors hold if the model is right. If the residuals show a pattern, check "
        "the boundaries and the known constants, or let one more of them be unknown."
    )
    yield "Run again from other initial values: a sound fit ends at the same ones."


def _on_constants(found: Reconstruction, is_case: bool) -> Iterator[str]:
    for name, entry in found.summary.get("values", {}).items():
        if abs(entry["value"]) / 2 < entry["std"] < np.inf:
            where = "under [constants]" if is_case else "as a number in the form"
            yield (
                f"The standard error of {name} is over half its value. Add readings that depend "
                f"on it, or give it {where}."
            )
    for first, second, correlation in correlated(found)[:1]:
        if abs(correlation) > 0.95:
            yield (
                f"{first} and {second} largely make up for each other. Knowing one of them, or "
                "readings at other places or under another load, would narrow both."
            )


def _on_fields(found: Reconstruction, fields: list[FoundField], is_case: bool) -> Iterator[str]:
    for field in fields:
        if field.name in _POSITIVE and np.nanmin(field.found.values) < 0:
            cure = "set unknown.lower = 0 or unknown.log = true"
            cure = cure if is_case else "give its Unknown lower=0 or log=True"
            yield f"The {field.name} is negative in places. If it cannot be, {cure}."
    if not any(field.std for field in fields):
        switch = "Set output.uncertainty = true" if is_case else "Pass uncertainty=True"
        yield f"{switch} to see where the readings determine the result."
    if "regions" not in found.summary and setting(found, "prior", "kind") != "edges":
        switch = 'prior.kind = "edges"' if is_case else 'prior={"kind": "edges"}'
        yield f"If the true field has jumps, {switch} keeps them sharp."
