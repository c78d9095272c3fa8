"""-div(diffusion grad u) + reaction u = source."""

from collections.abc import Iterator

import numpy as np
from skfem.helpers import dot, grad

from inlm_fem.fem.equation import Fixed, Integral, PointSource
from inlm_fem.fem.fields import Field
from inlm_fem.fem.laws import not_negative, positive
from inlm_fem.pde.physics.interface import Coefficients, Function, Given, Physics
from inlm_fem.support.errors import InputError


def balance(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    return w.diffusion * dot(grad(u), grad(v)) + (w.reaction * u - w.source) * v


def exchange(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    """diffusion du/dn = flux + transfer (ambient - u), with n the outward normal."""
    return (w.transfer * (u - w.ambient) - w.flux) * v


def in_body(diffusion: Field = 1.0, reaction: Field = 0.0, source: Field = 0.0) -> Integral:
    return Integral(balance, {"diffusion": diffusion, "reaction": reaction, "source": source})


def on_boundary(
    facets: np.ndarray, flux: Field = 0.0, transfer: Field = 0.0, ambient: Field = 0.0
) -> Integral:
    return Integral(exchange, {"flux": flux, "transfer": transfer, "ambient": ambient}, facets)


def _body(given: Given) -> Iterator[Integral | PointSource]:
    diffusion = positive(given.field("diffusion", 1.0), given.label("diffusion"))
    yield in_body(diffusion, given.field("reaction"), given.field("source"))
    yield from given.points("point_sources")


def _boundary(given: Given, facets: np.ndarray) -> Iterator[Integral | Fixed]:
    if "ambient" in given and "transfer" not in given:
        raise InputError(f"{given.label('ambient')}: goes with transfer, not with value or flux")
    if "value" in given:
        yield Fixed(facets, given.field("value"))
    else:
        transfer = not_negative(given.field("transfer"), given.label("transfer"))
        yield on_boundary(facets, given.field("flux"), transfer, given.field("ambient"))


PHYSICS = Physics(
    table="equation",
    keys={"diffusion": "field", "reaction": "field", "source": "field", "point_sources": "points"},
    body=_body,
    boundary_keys=dict.fromkeys(("value", "flux", "transfer", "ambient"), "field"),
    boundary=_boundary,
    drives=("source", "point_sources"),
    rivals=(("value", "flux", "transfer"),),
)
