"""Your own composite form: the viscosity and wall friction of Stokes flow, from velocities."""

import numpy as np
from skfem import Basis, ElementTriP1, ElementTriP2, ElementVector, MeshTri
from skfem.helpers import ddot, div, dot, grad

from inlm_fem import Unknown, identify


def stokes(u, p, v, q, w):  # A unit force drives the flow along x.
    return w["viscosity"] * ddot(grad(u), grad(v)) - p * div(v) - q * div(u) - v[0]


def slip(u, p, v, q, w):
    return w["friction"] * dot(u, v)


mesh = MeshTri().refined(3).with_boundaries({"walls": lambda x: abs(x[1] - 0.5) > 0.499})
basis = Basis(mesh, ElementVector(ElementTriP2()) * ElementTriP1())

# Simulated readings, from the closed form for a viscosity of 0.2 and a friction of 3.
random = np.random.default_rng(0)
points = random.uniform(0, 1, (60, 2))
speed = points[:, 1] * (1 - points[:, 1]) / (2 * 0.2) + 1 / (2 * 3)
velocities = np.column_stack([speed, 0 * speed]) + 0.005 * random.standard_normal((60, 2))

found = identify(
    stokes,
    basis,
    (slip, basis.boundary("walls")),
    unknowns={"viscosity": Unknown(1.0, log=True), "friction": Unknown(1.0, log=True)},
    fixed=(basis.get_dofs("walls").all("u^2^1"), 0.0),  # nothing flows through the walls
    sensors=points,  # Points read the first field, here both components of the velocity.
    data=velocities,
)
print(found)
