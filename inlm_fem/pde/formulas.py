"""Formulas such as ``k*exp(-x**2)`` or ``y < 0 or y > 1``.

The text is parsed here, by a grammar that knows only numbers, names and the operators below. It
never reaches Python's own compiler.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NoReturn

import numpy as np

from inlm_fem.pde.functions import FUNCTIONS, remainder
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import unknown_name

MAX_LENGTH = 20_000
MAX_NESTING = 100

_CONSTANTS = {"pi": np.pi, "e": np.e}
_OF_MANY = ("min", "max", "hypot")

# How tightly each operator binds, as in Python.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_OPERATORS: dict[str, tuple[Callable, int]] = {
    "or": (np.logical_or, _OR),
    "and": (np.logical_and, _AND),
    "<": (np.less, _COMPARISON),
    "<=": (np.less_equal, _COMPARISON),
    ">": (np.greater, _COMPARISON),
    ">=": (np.greater_equal, _COMPARISON),
    "==": (np.equal, _COMPARISON),
    "!=": (np.not_equal, _COMPARISON),
    "+": (np.add, _SUM),
    "-": (np.subtract, _SUM),
    "*": (np.multiply, _PRODUCT),
    "/": (np.divide, _PRODUCT),
    "%": (remainder, _PRODUCT),
    "**": (np.power, _POWER),
}
_SPELLINGS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "π": "pi", "ln": "log"}
_TYPESET = str.maketrans("−–×·", "--**")
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<text>'[^']*'|\"[^\"]*\")"
    r"|\w+|\*\*|&&|\|\||[<>=!]=|\S"
)
# `x == 0.3` must find nodes that a mesher rounded, even to single precision.
_EQUAL_WITHIN = 1e-7
RESERVED = frozenset({"x", "y", "z", "t", "u", "pi", *FUNCTIONS, *_OPERATORS, *_SPELLINGS, "not"})


@dataclass(frozen=True)
class _Push:
    value: float


@dataclass(frozen=True)
class _Load:
    name: str


@dataclass(frozen=True)
class _Apply:
    function: Callable
    arguments: int


@dataclass(frozen=True)
class _Compare:
    """A chain such as ``0 < x <= 1``, whose inner operands are evaluated once."""

    relations: tuple[Callable, ...]


class Formula:
    """A function of the coordinates `axes`, and of `variables`. `label` starts each error message.

    Equal numbers may differ by a share of `size`, the domain's. `code` gives quoted text a number.
    """

    def __init__(
        self,
        text: str,
        axes: Sequence[str] | Mapping[str, int] = "xyz",
        label: str = "formula",
        *,
        constants: Mapping[str, float] | None = None,
        variables: Collection[str] = (),
        size: float | None = None,
        code: Callable[[str], float] | None = None,
    ) -> None:
        self.text, self._label, self._size = text, label, size
        self._axes = axes if isinstance(axes, Mapping) else {n: i for i, n in enumerate(axes)}
        known = {**_CONSTANTS, **(constants or {})}
        self._program = _Parser(text, (*self._axes,), variables, known, code, label).parse()
        self.names = list(dict.fromkeys(s.name for s in self._program if isinstance(s, _Load)))

    @property
    def is_constant(self) -> bool:
        return not self.names

    @property
    def is_condition(self) -> bool:
        last = self._program[-1]
        logical = (np.logical_and, np.logical_or, np.logical_not)
        return isinstance(last, _Compare) or (isinstance(last, _Apply) and last.function in logical)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """At points of shape (n, dimension), for a formula with no variables."""
        points = np.asarray(points, dtype=float)
        size = self._size or (np.ptp(points, axis=0).max() if len(points) else 0)
        values = self._run({name: points[:, self._axes[name]] for name in self.names}, size)
        values = np.broadcast_to(values, len(points)).copy()
        if not np.isfinite(values).all():
            first = np.flatnonzero(~np.isfinite(values))[0]
            place = ", ".join(f"{coordinate:.6g}" for coordinate in points[first])
            at = "" if self.is_constant else f" at ({place})"
            raise InputError(f"{self._label}: the formula gives {values[first]}{at}")
        return values

    def evaluate(self, *inputs: np.ndarray) -> np.ndarray:
        """From an array for each of the `names`, real or with a complex step."""
        return self._run(dict(zip(self.names, inputs, strict=True)), self._size or 0)

    def _run(self, inputs: Mapping[str, np.ndarray], size: float) -> np.ndarray:
        stack: list[np.ndarray] = []
        with np.errstate(all="ignore"):  # where(x > 0, log(x), 0) is fine: judge only the result
            for step in self._program:
                match step:
                    case _Push(value):
                        stack.append(np.asarray(value))
                    case _Load(name):
                        stack.append(inputs[name])
                    case _Apply(function, count):
                        stack[-count:] = [np.asarray(1.0 * function(*stack[-count:]))]
                    case _Compare(relations):
                        count = len(relations) + 1
                        stack[-count:] = [_compare(relations, stack[-count:], size)]
        return stack[0]


def _compare(
    relations: Sequence[Callable], operands: Sequence[np.ndarray], size: float
) -> np.ndarray:
    holds = np.asarray(1.0)
    for relation, left, right in zip(relations, operands, operands[1:], strict=False):
        if relation in (np.equal, np.not_equal):
            holds = holds * relation(np.abs(left - right) <= _EQUAL_WITHIN * size, True)
        else:
            holds = holds * relation(left.real, right.real)
    return holds


class _Parser:
    """Precedence climbing, from text to a program for a stack machine."""

    def __init__(
        self,
        text: str,
        axes: tuple[str, ...],
        variables: Collection[str],
        constants: Mapping[str, float],
        code: Callable[[str], float] | None,
        label: str,
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"{label}: the formula has {len(text):,} characters, and the limit is "
                f"{MAX_LENGTH:,}. Give the field as a file"
            )
        self._text, self._axes, self._label = text, axes, label
        self._loadable, self._constants, self._code = [*axes, *variables], constants, code
        self._tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self._position = 0
        self._program: list[_Push | _Load | _Apply | _Compare] = []

    def parse(self) -> list[_Push | _Load | _Apply | _Compare]:
        steps = ({"(": 1, ")": -1}.get(token[0], 0) for token in self._tokens)
        try:
            if max(accumulate(steps), default=0) > MAX_NESTING:
                raise RecursionError
            self._expression(_OR)
        except RecursionError:  # Signs and powers nest without brackets.
            self._fail(f"the formula is nested more than {MAX_NESTING} deep")
        if self._next:
            self._unexpected("an operator")
        return self._program

    @property
    def _next(self) -> str:
        if self._position == len(self._tokens):
            return ""
        token = self._tokens[self._position][0]
        return _SPELLINGS.get(token, token)

    def _take(self, token: str) -> bool:
        found = self._next == token
        self._position += found
        return found

    def _binding(self) -> int:
        return _OPERATORS[self._next][1] if self._next in _OPERATORS else -1

    def _expression(self, weakest: int) -> None:
        self._operand()
        while (binding := self._binding()) >= weakest:
            if binding == _COMPARISON:
                self._comparisons()
            else:
                function = self._operator()
                self._expression(_SIGN if binding == _POWER else binding + 1)
                self._program.append(_Apply(function, 2))

    def _operator(self) -> Callable:
        function = _OPERATORS[self._next][0]
        self._position += 1
        return function

    def _comparisons(self) -> None:
        relations = []
        while self._binding() == _COMPARISON:
            relations.append(self._operator())
            self._expression(_SUM)
        self._program.append(_Compare(tuple(relations)))

    def _operand(self) -> None:
        token = self._next
        if self._take("("):
            self._expression(_OR)
            self._close()
        elif self._take("not"):
            self._expression(_NOT)
            self._program.append(_Apply(np.logical_not, 1))
        elif self._take("-") or self._take("+"):
            self._expression(_SIGN)
            self._program.append(_Apply(np.negative if token == "-" else np.positive, 1))
        elif token and self._tokens[self._position]["number"]:
            self._position += 1
            self._program.append(_Push(float(token)))
        elif token and self._tokens[self._position]["text"] and self._code:
            self._program.append(
                _Push(self._code(self._text[slice(*self._tokens[self._position].span())][1:-1]))
            )
            self._position += 1
        elif token.isidentifier() and token not in _OPERATORS:
            self._name(token)
        else:
            self._unexpected("a number, a name or a bracket")

    def _name(self, name: str) -> None:
        names = [*self._loadable, *self._constants, *FUNCTIONS]
        if name in ("x", "y", "z") and name not in names and self._axes:
            self._fail(f"there is no {name} here: the coordinates are {', '.join(self._axes)}")
        if name not in names:
            self._fail(unknown_name("name", name, names))
        self._position += 1
        if name in self._loadable and not (name in FUNCTIONS and self._next == "("):
            self._program.append(_Load(name))
        elif name in self._constants:
            self._program.append(_Push(self._constants[name]))
        else:
            self._call(name)

    def _call(self, name: str) -> None:
        function, needed = FUNCTIONS[name]
        if not self._take("("):
            self._unexpected(f"'(' after {name}")
        given = 0
        while given == 0 or self._take(","):
            self._expression(_OR)
            given += 1
            if given > 1 and name in _OF_MANY:
                self._program.append(_Apply(function, 2))
        self._close()
        if given < needed or (given > needed and name not in _OF_MANY):
            self._fail(f"{name} takes {needed} argument{'s' * (needed > 1)}, not {given}")
        if name not in _OF_MANY:
            self._program.append(_Apply(function, needed))

    def _close(self) -> None:
        if not self._take(")"):
            self._unexpected("')'")

    def _unexpected(self, wanted: str) -> NoReturn:
        if not self._next:
            self._fail(f"the formula ends where {wanted} should follow")
        token = self._tokens[self._position]
        advice = {",": " (decimals take a point)", "=": " (equality is ==)"}.get(token[0], "")
        self._fail(
            f"{wanted} should stand at character {token.start() + 1}, not {token[0][:20]!r}{advice}"
        )

    def _fail(self, problem: str) -> NoReturn:
        shown = self._text if len(self._text) <= 80 else self._text[:77] + "..."
        raise InputError(f"{self._label} = {shown!r}: {problem}")
