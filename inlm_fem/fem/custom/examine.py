"""What can be learned of a form by trying it: are its derivatives right, and is it linear?"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from inlm_fem.fem.custom.term import FormTerm
from inlm_fem.fem.elements import Numbering
from inlm_fem.fem.parameters import At, Parameters
from inlm_fem.support.errors import EvaluationError, InputError

_STEPS = (1e-3, 1e-5, 1e-7)
_TOLERANCE = 1e-6
_ADVICE = (
    "It is found by giving the form complex numbers, which abs, norm, .real and casts to float do "
    "not carry through. Write np.sqrt(a**2) for abs(a), and np.where(a.real > b.real, a, b) for "
    "the larger of two."
)


def examine(
    term: FormTerm, numbering: Numbering, parameters: Parameters, at: At
) -> sparse.csr_array:
    """Set the term's traits and return its tangent, or refuse it. `at` must not be special."""
    name = getattr(term.form, "__name__", "given")
    try:
        term.residual(at)
    except EvaluationError as error:
        raise InputError(f"The form {name} cannot be evaluated near the start. {error}") from None
    entries = np.zeros(numbering.pattern.size)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of discarded imaginary parts, which we report better
            term.add_tangent(entries, at)
            sensitivities = term.sensitivities(at)
    except TypeError as error:
        raise InputError(f"The form {name} has no derivative: {error}. {_ADVICE}") from None
    tangent, random = numbering.pattern.matrix(entries), np.random.default_rng(1)

    def check(variable: str, change: np.ndarray, moved: Callable[[float], At]) -> None:
        if (error := _error(term, change, moved)) > _TOLERANCE:
            raise InputError(
                f"The derivative of the form {name} with respect to {variable} comes out wrong: "
                f"it is {error:.1g} off its finite differences. {_ADVICE}"
            )

    # A smooth direction shows the terms of low order, which a rough one drowns.
    for du in (
        at.u,
        np.ones(len(at.u)) * np.abs(at.u).max(),
        at.u * random.uniform(-1, 1, len(at.u)),
    ):
        check("u", tangent @ du, lambda step, du=du: replace(at, u=at.u + step * du))  # type: ignore[misc]
    for unknown, matrix in sensitivities.items():
        dx, own = np.zeros(len(at.x)), parameters.slices[unknown]
        dx[own] = np.abs(at.x[own]).max() * random.uniform(0.5, 1, matrix.shape[1])
        check(unknown, matrix @ dx[own], lambda step, dx=dx: replace(at, x=at.x + step * dx))  # type: ignore[misc]
    term.is_linear = all(_is_affine(term, tangent, at, factor) for factor in (-1, 0, 1e3))
    term.is_symmetric = abs(tangent - tangent.T).max() <= 1e-12 * abs(tangent).max()
    return tangent


def _error(term: FormTerm, change: np.ndarray, moved: Callable[[float], At]) -> float:
    """Of the predicted change against the best central difference, beyond rounding."""
    errors = []
    for step in _STEPS:
        try:
            after, before = term.residual(moved(step)), term.residual(moved(-step))
        except EvaluationError:
            continue
        difference = (after - before) / (2 * step)
        rounding = 1e-12 * np.linalg.norm(after) / step
        size = max(np.linalg.norm(difference), np.linalg.norm(change), 1e-300)
        errors.append(
            float((np.linalg.norm(difference - change) - rounding * (step == _STEPS[0])) / size)
        )
    return min(errors, default=0.0) if np.isfinite(change).all() else np.inf


def _is_affine(term: FormTerm, tangent: sparse.csr_array, at: At, factor: float) -> bool:
    try:
        change = term.residual(replace(at, u=factor * at.u)) - term.residual(at)
    except EvaluationError:
        return False
    step = (factor - 1) * at.u
    return bool(
        np.linalg.norm(change - tangent @ step) <= 1e-12 * np.linalg.norm(abs(tangent) @ abs(step))
    )
