"""Evaluating and differentiating a field at fixed points, and laws that guard its range."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from inlm_fem.fem.equation import Tensor, entries_of
from inlm_fem.fem.fields import Field, Known, Law, Variable, names_in
from inlm_fem.support.errors import EvaluationError, InputError

Samples = Mapping[str, np.ndarray]

# The imaginary step, as a share of the variable's size. Nothing cancels, so it can be this small.
COMPLEX_STEP = 1e-30
_MAX_EXPONENT = 300


class Sampled:
    """A field whose known parts are sampled once. The samples of its variables come later."""

    def __init__(self, field: Field, sample: Callable[[Known], np.ndarray], label: str) -> None:
        self.names, self._label = names_in(field), label
        try:
            self._evaluate = _compiled(field, sample)
            if not self.names:
                self.values({})
        except EvaluationError as error:
            raise InputError(str(error)) from None

    def values(self, variables: Samples) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._evaluate(variables)
        if not -np.inf < values.min() <= values.max() < np.inf:
            raise EvaluationError(f"The {self._label} is not finite everywhere.")
        return values

    def slope(self, name: str, variables: Samples) -> np.ndarray:
        """The derivative of each value with respect to that variable's sample at its point."""
        if isinstance(self._evaluate, _Lookup):
            return np.ones((1, 1))
        step = COMPLEX_STEP * (np.abs(variables[name]).max() or 1.0)
        with np.errstate(all="ignore"):
            return np.imag(self._evaluate({**variables, name: variables[name] + 1j * step})) / step


@dataclass(frozen=True)
class _Lookup:
    name: str

    def __call__(self, variables: Samples) -> np.ndarray:
        return variables[self.name]


def _compiled(
    field: Field, sample: Callable[[Known], np.ndarray]
) -> Callable[[Samples], np.ndarray]:
    if isinstance(field, Variable):
        return _Lookup(field.name)
    if isinstance(field, Law):
        function, inputs = field.function, [_compiled(part, sample) for part in field.inputs]
        if names_in(field):
            return lambda variables: function(*(part(variables) for part in inputs))
        with np.errstate(all="ignore"):
            values = function(*(part({}) for part in inputs))
    else:
        values = sample(field)
    return lambda _: values


@dataclass(frozen=True)
class Between:
    """A law that passes its input on, unless that leaves the open range."""

    lower: float
    upper: float
    demand: str
    advice: str = ""

    def __call__(self, values: np.ndarray) -> np.ndarray:
        least, most = values.real.min(), values.real.max()
        if not self.lower < least <= most < self.upper:
            worst = most if least > self.lower else least
            raise EvaluationError(f"{self.demand}, but reaches {worst:.6g}. {self.advice}".strip())
        return values


def positive(field: Field, label: str) -> Field:
    if isinstance(field, int | float) and 0 < field < np.inf:
        return field
    advice = "Give its unknowns a positive `initial`, and `log = true` or a positive `lower` bound."
    demand = f"{label}: must be positive"
    return Law(Between(0, np.inf, demand, advice if names_in(field) else ""), (field,))


def positive_definite(tensor: Tensor, label: str) -> Tensor:
    """A field, or a matrix of them. The check rides on the first entry."""
    if not isinstance(tensor, tuple):
        return positive(tensor, label)
    entries = entries_of(tensor)
    entries[0] = Law(_FirstIfDefinite(label), tuple(entries))
    size = len(tensor)
    return tuple(tuple(entries[row * size : (row + 1) * size]) for row in range(size))


@dataclass(frozen=True)
class _FirstIfDefinite:
    label: str

    def __call__(self, *entries: np.ndarray) -> np.ndarray:
        size = math.isqrt(len(entries))
        matrices = np.stack(np.broadcast_arrays(*entries), axis=-1).real.reshape(-1, size, size)
        matrices = matrices + matrices.swapaxes(1, 2)
        if not all(np.linalg.det(matrices[:, :n, :n]).min() > 0 for n in range(1, size + 1)):
            raise EvaluationError(f"{self.label}: this matrix must be positive definite.")
        return entries[0]


def exponential(logarithm: np.ndarray) -> np.ndarray:
    if not -_MAX_EXPONENT < logarithm.real.min() <= logarithm.real.max() < _MAX_EXPONENT:
        raise EvaluationError("An unknown with log = true is not finite.")
    return np.exp(logarithm)


def not_negative(field: Field, label: str) -> Field:
    """An unknown one may be: the iteration then passes zero, instead of sticking to it."""
    if names_in(field) or (isinstance(field, int | float) and 0 <= field < np.inf):
        return field
    return Law(Between(-np.finfo(float).tiny, np.inf, f"{label}: must not be negative"), (field,))
