"""From a user's forms to a model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from skfem import AbstractBasis

from inlm_fem.fem.custom.examine import examine
from inlm_fem.fem.custom.spaces import at_mesh_points
from inlm_fem.fem.custom.term import FormTerm, Input
from inlm_fem.fem.drives import Drive, FixedValues
from inlm_fem.fem.elements import Numbering
from inlm_fem.fem.equation import Form
from inlm_fem.fem.model import FormModel
from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.fem.readers import PointReader
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.support.errors import EvaluationError, InputError

# Of a solution against the readings. A larger one comes from a singular matrix.
_MOST_LIKELY_SIZE = 1e6


def custom_model(
    forms: Sequence[tuple[Form, AbstractBasis]],
    mesh: Mesh,
    inputs: Mapping[str, Input],
    parameters: Parameters,
    fixed: FixedValues,
    probe: sparse.csr_array,
    typical: At,
    guess: np.ndarray,
) -> FormModel:
    """The forms are examined near `typical`, where the unknowns must have no special values."""
    basis = forms[0][1]
    numbering = Numbering(mesh, basis.dofs)
    terms = [FormTerm(form, own, numbering, inputs) for form, own in forms]

    def build(start: np.ndarray) -> FormModel:
        drive = Drive("", terms, fixed, PointReader(probe), start)
        show = partial(at_mesh_points, basis, mesh)
        return FormModel(numbering, [drive], parameters, show, "direct")

    at = typical
    with suppress(EvaluationError, TypeError):  # which the examination explains better
        solution = build(guess).solutions(typical.x)[0]
        if 0 < (size := np.abs(solution).max() / np.abs(typical.u).max()) < _MOST_LIKELY_SIZE:
            at, guess = At(typical.x, solution + 0.01 * size * typical.u), solution
    tangents = [examine(term, numbering, parameters, at) for term in terms]
    tangent = sum(tangents[1:], tangents[0])
    for name in inputs.keys() - {name for term in terms for name in term.names}:
        raise InputError(f'No form uses the unknown {name!r}. It is w["{name}"] there.')
    if not fixed.is_fixed.any() and np.abs(tangent.sum(axis=1)).max() < 1e-13 * abs(tangent).max():
        raise InputError("Nothing fixes the level of u. Give `fixed`, or a term that holds it.")
    if not tangent.diagonal()[~fixed.is_fixed].min() > 0:  # a saddle point, which needs pivoting
        terms[0].is_symmetric = False
    return build(guess)
