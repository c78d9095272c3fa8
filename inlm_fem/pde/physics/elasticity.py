"""-div(stress) = force, for the small displacements u of an isotropic body."""

from collections.abc import Iterator

import numpy as np
from skfem.helpers import ddot, div, dot, sym_grad

from inlm_fem.fem.equation import Fixed, Integral
from inlm_fem.fem.fields import Law
from inlm_fem.fem.laws import Between, positive
from inlm_fem.pde.physics.interface import Coefficients, Function, Given, Physics
from inlm_fem.support.errors import InputError

_COMPONENTS = ("ux", "uy", "uz")


def equilibrium(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    strain_work = 2 * w.shear * ddot(sym_grad(u), sym_grad(v)) + w.lame * div(u) * div(v)
    return strain_work - dot(w.force, v)


def loading(u: Function, v: Function, w: Coefficients) -> np.ndarray:
    return -dot(w.traction, v)


def shear_modulus(young: np.ndarray, poisson: np.ndarray) -> np.ndarray:
    return young / (2 * (1 + poisson))


def lame_modulus(young: np.ndarray, poisson: np.ndarray) -> np.ndarray:
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson))


def lame_modulus_of_a_sheet(young: np.ndarray, poisson: np.ndarray) -> np.ndarray:
    return young * poisson / (1 - poisson**2)


def _body(given: Given) -> Iterator[Integral]:
    for key in (key for key in ("young", "poisson") if key not in given):
        raise InputError(f"{given.label(key)}: this key is missing")
    if given.mesh.dimension == 1 or given.axisymmetric:
        raise InputError(f"{given.label('young')}: needs a plane or a solid mesh, not axisymmetric")
    if (given.mesh.dimension == 2) != ("plane" in given):
        wanted = 'a 2D mesh needs "stress" (a thin sheet) or "strain" (a long body), a 3D mesh none'
        raise InputError(f"{given.label('plane')}: {wanted}")
    demand = f"{given.label('poisson')}: must lie between -1 and 0.5"
    advice = "For a nearly incompressible material take 0.49, with order = 2."
    poisson = Law(Between(-1, 0.5, demand, advice), (given.field("poisson"),))
    moduli = positive(given.field("young"), given.label("young")), poisson
    lame = lame_modulus_of_a_sheet if given.word("plane") == "stress" else lame_modulus
    stiffness = {"shear": Law(shear_modulus, moduli), "lame": Law(lame, moduli)}
    yield Integral(equilibrium, {**stiffness, "force": given.vector("force")})


def _boundary(given: Given, facets: np.ndarray) -> Iterator[Integral | Fixed]:
    if "traction" in given:
        yield Integral(loading, {"traction": given.vector("traction")}, facets)
    if "displacement" in given:
        for component, value in enumerate(given.vector("displacement")):
            yield Fixed(facets, value, component)
    for axis, key in enumerate(_COMPONENTS):
        if key in given and axis not in given.mesh.axes:
            raise InputError(f"{given.label(key)}: the mesh is flat in {key[1]}")
        if key in given:
            yield Fixed(facets, given.field(key), given.mesh.axes.index(axis))


PHYSICS = Physics(
    table="elasticity",
    keys={"young": "field", "poisson": "field", "plane": ("stress", "strain"), "force": "vector"},
    body=_body,
    boundary_keys={
        "displacement": "vector",
        **dict.fromkeys(_COMPONENTS, "field"),
        "traction": "vector",
    },
    boundary=_boundary,
    drives=("force",),
    rivals=tuple(("displacement", key) for key in (*_COMPONENTS, "traction")),
    adds=_COMPONENTS,
    is_vector=True,
)
