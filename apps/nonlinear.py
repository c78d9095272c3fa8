"""Your own weak form: a conductivity 1 + b u^2 and a heat loss c(x, y), from thermometers."""

import numpy as np
import skfem
from skfem.helpers import dot, grad

from inlm_fem import Unknown, identify


def heat(u, v, w):
    return (1 + w["b"] * u**2) * dot(grad(u), grad(v)) + w["c"] * u * v - 20 * v


basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementTriP2())
wall, linear = basis.get_dofs().all(), basis.with_element(skfem.ElementTriP1())

# Simulated readings, for b = 0.8 and a patch of loss. Your own would come from a file.
x, y = basis.global_coordinates()
loss, u = 15 * np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.04), basis.zeros() + 0.5
frozen = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)) + loss * u * v)
load = skfem.LinearForm(lambda v, w: 20 * v).assemble(basis)
for _ in range(20):
    matrix = frozen.assemble(basis, k=1 + 0.8 * basis.interpolate(u) ** 2)
    u = skfem.solve(*skfem.condense(matrix, load, u, D=wall))
random = np.random.default_rng(0)
points = random.uniform(0.03, 0.97, (300, 2))
values = basis.probes(points.T) @ u + 0.001 * random.standard_normal(300)

unknowns = {"b": Unknown(0.0), "c": Unknown(0.0, linear, lower=0)}
found = identify(
    heat, basis, unknowns=unknowns, fixed=(wall, 0.5), sensors=points, data=values, sigma=0.001
)
print(found)
print("The report is in", found.save())
