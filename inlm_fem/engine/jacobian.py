"""F'(x) in any accepted form, with its products counted."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from inlm_fem.engine.arrays import Array, real_array
from inlm_fem.support.errors import EvaluationError, InputError


@runtime_checkable
class Operator(Protocol):
    """A LinearOperator, or what SciPy can make one of."""

    def matvec(self, x: Array, /) -> Array: ...


JacobianLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | Operator
Form: TypeAlias = Array | sparse.sparray | sparse.spmatrix | LinearOperator


@dataclass
class Cost:
    """Calls of the model, and products with a Jacobian or its transpose."""

    evaluations: int = 0
    applications: int = 0


class Jacobian:
    """`make` is called at the first use, which a rejected trial point seldom comes to."""

    def __init__(
        self,
        make: Callable[[], Form],
        shape: tuple[int, int],
        cost: Cost,
        *,
        is_dense: bool,
        is_sparse: bool = False,
        error: float = 0.0,
    ) -> None:
        self.shape, self.is_dense, self.is_sparse = shape, is_dense, is_sparse
        self.error = error  # relative, where it is known to exceed rounding
        self._make, self._cost = make, cost
        self._matrix: Array | None = None

    @cached_property
    def form(self) -> Form:
        return self._make()

    @cached_property
    def _operator(self) -> LinearOperator:
        return aslinearoperator(self.form)

    @property
    def is_formed(self) -> bool:
        """Whether `to_dense` is free."""
        return self._matrix is not None

    def uncounted(self) -> "Jacobian":
        """For use inside another Jacobian, which counts the products."""
        twin = copy(self)
        twin._make, twin._cost = lambda: self.form, Cost()
        return twin

    def apply(self, direction: Array) -> Array:
        self._cost.applications += 1
        return _real(self._operator.matvec(direction))

    def transpose(self, weights: Array) -> Array:
        self._cost.applications += 1
        return self._transposed(weights)

    def _transposed(self, weights: Array) -> Array:
        try:
            return _real(self._operator.rmatvec(weights)).copy()
        except NotImplementedError as error:
            raise InputError("the model's Jacobian needs rmatvec, its transpose") from error

    def to_dense(self) -> Array:
        if self._matrix is None:
            self._cost.applications += min(self.shape)
            self._matrix = _finite(_real(self._entries()))
        return self._matrix

    def _entries(self) -> Array:
        if isinstance(self.form, np.ndarray):
            return self.form
        if sparse.issparse(self.form):
            return self.form.toarray()
        rows, columns = self.shape
        # SciPy's own block products pass (n, 1) arrays, which users' functions seldom expect.
        kind = type(self._operator)
        takes_blocks = not kind.__module__.startswith("scipy.") and "_rmatmat" in vars(kind)
        if rows < columns and takes_blocks:
            return self._operator.rmatmat(np.eye(rows)).T
        if rows < columns:
            return np.array([self._transposed(unit) for unit in np.eye(rows)])
        return np.column_stack([self._operator.matvec(unit) for unit in np.eye(columns)])


def as_jacobian(given: JacobianLike, shape: tuple[int, int], cost: Cost) -> Jacobian:
    is_sparse = sparse.issparse(given)
    is_dense = isinstance(given, np.ndarray) or not (is_sparse or isinstance(given, Operator))
    form: Form = _dense(given, shape) if is_dense else aslinearoperator(given)
    if tuple(form.shape) != shape:
        raise InputError(
            f"the model's Jacobian has shape {form.shape}; "
            f"{shape[0]} data and {shape[1]} unknowns need {shape}"
        )
    make = (lambda: given) if is_sparse else (lambda: form)
    return Jacobian(make, shape, cost, is_dense=is_dense, is_sparse=is_sparse)


def _dense(given: object, shape: tuple[int, int]) -> Array:
    matrix = _finite(real_array(given, "the model's Jacobian"))
    is_flat = matrix.ndim < 2 and 1 in shape and matrix.size == max(shape)
    return matrix.reshape(shape) if is_flat else matrix


def finite_length(length: float) -> float:
    """That of a product with the Jacobian. Checking it spares a pass over the entries."""
    if not np.isfinite(length):
        raise EvaluationError("a product with the Jacobian is not finite")
    return length


def _finite(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise EvaluationError("the Jacobian is not finite")
    return matrix


def _real(product: Array) -> Array:
    """An imaginary part of rounding's size, as an inverse FFT leaves, is dropped."""
    if np.iscomplexobj(product) and np.abs(product.imag).max() > 1e-6 * np.abs(product).max():
        raise InputError("the model's Jacobian is complex; stack its real and imaginary parts")
    return np.asarray(product.real, dtype=float)
