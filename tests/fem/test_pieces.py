"""A form's pieces, each times its coefficient, add up to scikit-fem's whole form."""

import numpy as np
import pytest
import skfem
from forward_problems import unit_mesh
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad

from inlm_fem.fem.drives import Discretiser
from inlm_fem.fem.elements import Elements
from inlm_fem.fem.equation import Integral
from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.fem.terms import Residual


def scalar(u, v, w):
    return dot(mul(w.a, grad(u)), grad(v)) + (dot(w.b, grad(u)) + w.c * u - 3) * (
        v + w.d * grad(v)[1]
    )


def vector(u, v, w):
    return (
        w.c * ddot(sym_grad(u), sym_grad(v))
        + w.d * (div(u) - 1) * div(v)
        + dot(mul(w.a, u) - w.b, v)
    )


def normal(u, v, w):
    return w.c * dot(grad(u), w.n) * (v + w.d * dot(grad(v), w.n)) - dot(w.b, w.n) * v


def as_tuples(array):
    return tuple(map(as_tuples, array)) if np.ndim(array) else float(array)


@pytest.mark.parametrize("cell_type", ["triangle", "tetra"])
@pytest.mark.parametrize("form", [scalar, vector, normal])
def test_residual_and_tangent(cell_type, form):
    mesh, random = unit_mesh(cell_type, 2), np.random.default_rng(0)
    mesh.points[:] = mesh.points @ random.uniform(0, 1, (mesh.dimension,) * 2) + mesh.points
    elements, d = Elements(mesh, 2, is_vector=form is vector), mesh.dimension
    values = {
        name: random.uniform(1, 2, shape)
        for name, shape in zip("abcd", [(d, d), d, (), ()], strict=True)
    }
    facets = mesh.exterior_facets if form is normal else None
    integral = Integral(form, {name: as_tuples(value) for name, value in values.items()}, facets)
    residual = Residual(elements, Discretiser(elements, Parameters({}), False).terms(integral))

    element = skfem.ElementVector(elements.element) if form is vector else elements.element
    basis = (skfem.FacetBasis if form is normal else skfem.CellBasis)(elements.geometry, element)
    w = {
        name: np.asarray(value)[..., None, None] * np.ones(basis.dx.shape)
        for name, value in values.items()
    }

    def expected(u):
        return skfem.LinearForm(lambda v, w: form(w.u, v, w)).assemble(
            basis, u=basis.interpolate(u), **w
        )

    at = At(np.zeros(0), random.standard_normal(elements.size))
    assert residual(at) == pytest.approx(expected(at.u), abs=1e-10)
    assert residual.tangent(at) @ at.u == pytest.approx(
        expected(at.u) - expected(0 * at.u), abs=1e-10
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, w: w.c * u**2 * v,
        lambda u, v, w: w.c**2 * u * v,
        lambda u, v, w: w.c * w.d * w.e * v,
    ],
)
def test_a_form_that_cannot_be_split_is_refused(form):
    discretiser = Discretiser(Elements(unit_mesh("quad", 1), 1), Parameters({}), False)
    with pytest.raises(TypeError, match="must be affine in u"):
        discretiser.terms(Integral(form, dict.fromkeys("cde", 2.0)))
