"""storage du/dt + velocity . grad u - div(diffusion grad u) + reaction u = source."""

from collections.abc import Iterator

import numpy as np
from skfem.helpers import dot, grad, mul

from inlm_fem.fem.equation import Fixed, Integral, PointSource, Tensor
from inlm_fem.fem.fields import Field, product
from inlm_fem.fem.laws import not_negative, positive, positive_definite
from inlm_fem.fem.upwind import upwind
from inlm_fem.pde.physics.interface import Coefficients, Function, Given, Physics
from inlm_fem.support.errors import InputError


def balance(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    return dot(conducted(u, w), grad(v)) + (w.reaction * u - w.source) * v


def transport(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    """The balance in a flow."""
    carried = dot(w.velocity, grad(u)) + w.reaction * u - w.source
    return dot(conducted(u, w), grad(v)) + carried * upstream(v, w)


def storing(du_dt: Function, v: Function, w: Coefficients) -> np.ndarray:
    return w.storage * du_dt * upstream(v, w)


def exchange(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    """diffusion du/dn = flux + transfer (ambient - u), with n the outward normal."""
    return (w.transfer * (u - w.ambient) - w.flux) * v


def conducted(u: Function, w: Coefficients) -> np.ndarray:
    is_matrix = w.diffusion.ndim > u.ndim
    return mul(w.diffusion, grad(u)) if is_matrix else w.diffusion * grad(u)


def upstream(v: Function, w: Coefficients) -> np.ndarray:
    """The test function of streamline upwinding."""
    return v + dot(w.upwind, grad(v)) if "upwind" in w else v


def in_body(diffusion: Tensor = 1.0, reaction: Field = 0.0, source: Field = 0.0) -> Integral:
    return Integral(balance, {"diffusion": diffusion, "reaction": reaction, "source": source})


def on_boundary(
    facets: np.ndarray, flux: Field = 0.0, transfer: Field = 0.0, ambient: Field = 0.0
) -> Integral:
    return Integral(exchange, {"flux": flux, "transfer": transfer, "ambient": ambient}, facets)


def _body(given: Given) -> Iterator[Integral | PointSource]:
    diffusion = positive_definite(given.tensor("diffusion", 1.0), given.label("diffusion"))
    body = in_body(diffusion, given.field("reaction"), given.field("source"))
    flow = _flow(given)
    yield Integral(transport, {**body.coefficients, **flow}) if flow else body
    yield from given.points("point_sources")


def _storage(given: Given) -> Iterator[Integral]:
    if "storage" in given:
        storage = positive(given.field("storage"), given.label("storage"))
        yield Integral(storing, {"storage": storage, **_flow(given)})


def _flow(given: Given) -> dict[str, Tensor]:
    if "velocity" not in given:
        return {}
    velocity, diffusion = given.vector("velocity"), given.tensor("diffusion", 1.0)
    return {"velocity": velocity, "upwind": upwind(given.mesh, given.order, velocity, diffusion)}


def _boundary(given: Given, facets: np.ndarray) -> Iterator[Integral | Fixed]:
    if "ambient" in given and "transfer" not in given:
        raise InputError(f"{given.label('ambient')}: goes with transfer, not with value or flux")
    if "value" in given:
        yield Fixed(facets, given.field("value"))
    elif "rate" in given:
        if not (area := given.size(facets)) > 0:
            raise InputError(
                f"{given.label('rate')}: the axis has no area. Start the mesh at the well's radius"
            )
        yield on_boundary(facets, flux=product(1 / area, given.field("rate")))
    else:
        transfer = not_negative(given.field("transfer"), given.label("transfer"))
        yield on_boundary(facets, given.field("flux"), transfer, given.field("ambient"))


PHYSICS = Physics(
    table="equation",
    keys={
        "diffusion": "tensor",
        "reaction": "field",
        "source": "field",
        "point_sources": "points",
        "storage": "field",
        "velocity": "vector",
    },
    body=_body,
    boundary_keys=dict.fromkeys(("value", "flux", "transfer", "ambient", "rate"), "field"),
    boundary=_boundary,
    storage=_storage,
    drives=("source", "point_sources"),
    rivals=(("value", "flux", "transfer", "rate"),),
)
