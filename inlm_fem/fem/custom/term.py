"""A form as a term. scikit-fem assembles it, and its derivatives by a complex step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import skfem
from scipy import sparse
from skfem import AbstractBasis, DiscreteField

from inlm_fem.fem.elements import Numbering
from inlm_fem.fem.equation import Form
from inlm_fem.fem.laws import COMPLEX_STEP, exponential
from inlm_fem.fem.parameters import At, Derivatives
from inlm_fem.fem.terms import Term
from inlm_fem.support.errors import EvaluationError, InputError
from inlm_fem.support.suggest import unknown_name

Functions = tuple[DiscreteField, ...]


@dataclass(frozen=True, eq=False)
class Input:
    """An unknown as a form sees it: one number, or the entries `members` of a vector on a basis."""

    entries: slice  # of x
    log: bool
    basis: AbstractBasis | None
    members: np.ndarray


class FormTerm(Term):
    """`names` holds the unknowns that the form has asked for so far."""

    has_tangent, is_linear, is_symmetric = True, False, False

    def __init__(
        self, form: Form, basis: AbstractBasis, numbering: Numbering, inputs: Mapping[str, Input]
    ) -> None:
        self.form, self._basis, self._pattern, self._inputs = form, basis, numbering.pattern, inputs
        self.names, self._fields = frozenset(), len(basis.basis[0])
        # Each unknown's functions at this term's quadrature points.
        elements = {name: each.basis.elem for name, each in inputs.items() if each.basis}
        self._basis_of = cache(lambda name: basis.with_element(elements[name]))

    def residual(self, at: At) -> np.ndarray:
        u, unknowns = self._state(at), self._unknowns(at)
        form = skfem.LinearForm(lambda *v_w: self._integrand(u, v_w[:-1], v_w[-1], unknowns))
        with np.errstate(all="ignore"):
            residual = form.assemble(self._basis)
        if not np.isfinite(residual).all():
            raise EvaluationError("The form is not finite.")
        return residual

    def add_tangent(self, entries: np.ndarray, at: At) -> None:
        u, unknowns, count = self._state(at), self._unknowns(at), self._fields

        last: list[Functions] = [(), ()]  # scikit-fem takes each trial function with all tests

        def slope(*arguments: DiscreteField) -> np.ndarray:
            if not last[0] or last[0][0] is not arguments[0]:
                last[:] = arguments[:count], tuple(map(_stepped, u, arguments[:count]))
            moved = last[1]
            return self._integrand(moved, arguments[count:-1], arguments[-1], unknowns).imag

        size = self._basis.Nbfun
        with np.errstate(all="ignore"):
            local = skfem.BilinearForm(slope).elemental(self._basis).data.reshape(size, size, -1)
        cells = slice(None) if self._basis.tind is None else self._basis.tind
        self._pattern.add(entries, cells, local.T / COMPLEX_STEP)

    def sensitivities(self, at: At) -> Derivatives:
        u, unknowns = self._state(at), self._unknowns(at)
        with np.errstate(all="ignore"):
            return {name: self._sensitivity(name, u, unknowns) for name in sorted(self.names)}

    def _sensitivity(
        self, name: str, u: Functions, unknowns: Callable[[str], DiscreteField]
    ) -> sparse.csr_array:
        def slope(change: DiscreteField, *v_w: DiscreteField) -> np.ndarray:
            moved = _stepped(unknowns(name), change)
            stepped = self._integrand(
                u, v_w[:-1], v_w[-1], lambda n: moved if n == name else unknowns(n)
            )
            return stepped.imag / COMPLEX_STEP

        if self._inputs[name].basis is None:
            one = DiscreteField(np.ones((1, 1)))
            column = skfem.LinearForm(lambda *v_w: slope(one, *v_w)).assemble(self._basis)
            return sparse.csr_array(column[:, None])
        matrix = skfem.BilinearForm(slope).assemble(self._basis_of(name), self._basis)
        return sparse.csr_array(matrix)[:, self._inputs[name].members]

    def _state(self, at: At) -> Functions:
        u = self._basis.interpolate(at.u)
        return u if isinstance(u, tuple) else (u,)

    def _unknowns(self, at: At) -> Callable[[str], DiscreteField]:
        """In the engine's variable, each at its first use."""

        @cache
        def sampled(name: str) -> DiscreteField:
            own = self._inputs[name]
            if own.basis is None:
                return DiscreteField(at.x[own.entries][None])
            vector = np.zeros(own.basis.N)
            vector[own.members] = at.x[own.entries]
            return self._basis_of(name).interpolate(vector)

        return sampled

    def _integrand(
        self,
        u: Functions,
        v: Functions,
        w: Mapping[str, object],
        unknowns: Callable[[str], DiscreteField],
    ) -> np.ndarray:
        def value_of(name: str) -> DiscreteField | complex:
            if name not in self._inputs:
                problem = unknown_name("name", name, [*self._inputs, *w])
                raise InputError(f"The form asks w for an {problem} Add it to `unknowns`.")
            self.names |= {name}
            field = _exponential(unknowns(name)) if self._inputs[name].log else unknowns(name)
            return field.item() if self._inputs[name].basis is None else field

        given = {name: value for name, value in w.items() if name not in self._inputs}
        return self.form(*u, *v, _Parameters(given, value_of))


class _Parameters(dict[str, object]):
    """The w of a form, which samples an unknown when it is first asked for."""

    def __init__(self, given: Mapping[str, object], value_of: Callable[[str], object]) -> None:
        super().__init__(given)
        self._value_of = value_of

    def __missing__(self, name: str) -> object:
        return self.setdefault(name, self._value_of(name))

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


def _stepped(field: DiscreteField, change: DiscreteField) -> DiscreteField:
    pairs = zip(field.astuple, change.astuple, strict=True)
    return DiscreteField(*(None if a is None else a + 1j * COMPLEX_STEP * b for a, b in pairs))


def _exponential(logarithm: DiscreteField) -> DiscreteField:
    value = exponential(np.asarray(logarithm))
    return DiscreteField(
        value, None if logarithm.grad is None else np.expand_dims(value, -3) * logarithm.grad
    )
