"""Split a weak form into pieces, each linear in u or free of it, and linear in one coefficient.

At a point, a form sees only the *jets* of u and v: their values and gradients. So it can be taken
apart by calling it with each jet, and each coefficient, switched on alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams

from inlm_fem.fem.equation import Form, Integral, Tensor
from inlm_fem.fem.fields import Field, is_zero, product

# Where each field stands in a coefficient: its number, 0 for nothing, or a tuple of these.
_Layout = int | tuple["_Layout", ...]
_Switches = tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """A signed sum of the form, with some fields set to 1 and all others to 0.

    `trial` and `test` are the jets that it sees: 0 is the value, and 1 + i the slope along axis i.
    A piece with no `trial` is a load.
    """

    form: Form
    layout: tuple[tuple[str, _Layout], ...]
    summands: tuple[tuple[int, _Switches], ...]
    trial: tuple[int, ...]
    test: tuple[int, ...]
    is_symmetric: bool
    meaning: bytes  # equal for pieces that are the same, whichever forms they come from

    def __call__(self, u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
        parts = (
            sign * self.form(u, v, _with(w, self.layout, dict.fromkeys(on, 1.0)))
            for sign, on in self.summands
        )
        return sum(parts, start=np.zeros(()))


def split(
    integral: Integral, dimension: int, is_vector: bool
) -> Iterator[tuple[Piece, Field, str]]:
    """Each piece with its coefficient, and the name of that."""
    numbers: dict[tuple[str, Field], int] = {}

    def arrange(name: str, tensor: Tensor) -> _Layout:
        if isinstance(tensor, tuple):
            return tuple(arrange(name, entry) for entry in tensor)
        return 0 if is_zero(tensor) else numbers.setdefault((name, tensor), len(numbers) + 1)

    layout = tuple((name, arrange(name, tensor)) for name, tensor in integral.coefficients.items())
    named = list(numbers)
    for piece, on in _pieces(integral.form, layout, len(numbers), dimension, is_vector):
        factors = [named[number - 1] for number in on]
        label = " or ".join(name for name, _ in factors)
        yield piece, product(*(field for _, field in factors)), label


@cache
def _pieces(
    form: Form, layout: tuple[tuple[str, _Layout], ...], count: int, dimension: int, is_vector: bool
) -> list[tuple[Piece, _Switches]]:
    jets = (1 + dimension) * (dimension if is_vector else 1)
    random = np.random.default_rng(0)
    w = FormExtraParams(n=random.uniform(1, 2, (dimension, 1, 1)))

    def table(values: Mapping[int, float], trials: np.ndarray) -> np.ndarray:
        """The form as (trial, test), for these trial jets and each unit test jet."""
        grid = np.broadcast_arrays(trials.T[:, :, None], np.eye(jets)[:, None])
        u, v = (_function(each, dimension, is_vector) for each in grid)
        return np.broadcast_to(form(u, v, _with(w, layout, values)), grid[0].shape[1:])

    units = np.eye(1 + jets, jets, k=-1)  # zero first, for the load
    products = [on for size in range(3) for on in combinations(range(1, count + 1), size)]
    tables = {on: table(dict.fromkeys(on, 1.0), units) for on in products}
    values, trial = random.uniform(1, 2, count + 1), random.uniform(1, 2, (1, jets))
    found, rebuilt = [], np.zeros(jets)
    seen: tuple[tuple[int, ...], tuple[int, ...]]
    for on in products:
        within = [part for part in products if {*part} <= {*on} and tables[part].any()]
        summands = tuple(((-1) ** (len(on) - len(part)), part) for part in within)
        own = sum((sign * tables[part] for sign, part in summands), np.zeros(tables[on].shape))
        load, matrix = own[:1].round(12), (own[1:] - own[0]).round(12)
        rebuilt += values[list(on)].prod() * (load + trial @ matrix)[0]
        if load.any():
            seen = (), _seen(load, dimension)
            found.append((Piece(form, layout, summands, *seen, True, (load + 0).tobytes()), on))
        if matrix.any():
            seen = _seen(matrix.T, dimension), _seen(matrix, dimension)
            traits = np.allclose(matrix, matrix.T), (matrix + 0).tobytes()
            found.append((Piece(form, layout, summands, *seen, *traits), on))
    if not np.allclose(rebuilt, table(dict(enumerate(values[1:], start=1)), trial)[0]):
        raise TypeError(
            f"{form.__name__} must be affine in u, with at most two coefficients in each summand. "
            "Move the rest into a coefficient, as a Law."
        )
    return found


def _seen(table: np.ndarray, dimension: int) -> tuple[int, ...]:
    """The jets of the columns that are not zero. A cell's map mixes the slopes."""
    used = np.abs(table).sum(axis=0).reshape(1 + dimension, -1).sum(axis=1) > 0
    return (0,) * int(used[0]) + tuple(range(1, 1 + dimension)) * int(used[1:].any())


def _function(jets: np.ndarray, dimension: int, is_vector: bool) -> DiscreteField:
    if not is_vector:
        return DiscreteField(jets[0], jets[1:])
    jets = jets.reshape(1 + dimension, dimension, *jets.shape[1:])
    return DiscreteField(jets[0], jets[1:].swapaxes(0, 1))


def _with(
    w: FormExtraParams, layout: tuple[tuple[str, _Layout], ...], values: Mapping[int, float]
) -> FormExtraParams:
    def filled(entry: _Layout) -> np.ndarray:
        if isinstance(entry, tuple):
            return np.array([filled(inner) for inner in entry])
        return np.full((1, 1), values.get(entry, 0.0))

    return FormExtraParams({**w, **{name: filled(entry) for name, entry in layout}})
