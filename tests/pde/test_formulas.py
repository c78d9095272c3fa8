import pickle
import re

import numpy as np
import pytest

from inlm_fem.pde.formulas import MAX_LENGTH, MAX_NESTING, Formula
from inlm_fem.pde.functions import FUNCTIONS
from inlm_fem.support.errors import InputError

POINT = np.array([[0.5, 2.0, -3.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-y**2", -4),
        ("2**3**2", 512),
        ("2**-1*4", 2),
        ("3*y^2 + 1", 13),
        ("8/2/2 - 1 - 1", 0),
        (".5e1 + 1.E-1 + 2.", 7.1),
        ("sin(pi*x) + ln(e)", 2),
        ("max(x, y, z) + min(x, z) + hypot(z, 4)", 4),
        ("where(z > 0, log(z), 7)", 7),
        ("1 + 9*(0 < x < 1)", 10),
        ("(x > 0) + (y > 0) - (z < 0)", 1),
        ("0 < y < 1", 0),
        ("x < 0 or y > 1 and not z > 0", 1),
        ("x > 0 & y < 0 | z < 0", 1),
        ("2 × π − 1", 2 * np.pi - 1),
        ("1 +\n  x", 1.5),
    ],
)
def test_values(text, value):
    assert Formula(text)(POINT) == pytest.approx([value])


def random_formula(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "2.5", "3.0", "-x"])
    left, right = (random_formula(random, random.integers(depth)) for _ in range(2))
    form = random.choice(["{} + {}", "{} - {}", "{}*{}", "{}/{}", "({} - {})", "cos({})**2.0*{}"])
    return form.format(left, right)


def test_precedence_is_pythons():
    random = np.random.default_rng(0)
    for _ in range(300):
        text = random_formula(random, 5)
        try:
            expected = eval(text, {"x": 0.37, "y": -1.9, "cos": np.cos})
            found = Formula(text, "xy")([[0.37, -1.9]])
        except (ZeroDivisionError, RuntimeWarning):
            continue
        assert found == pytest.approx([expected], rel=1e-12), text


def test_any_text_gives_numbers_or_a_message():
    random = np.random.default_rng(1)
    pieces = [*"xy()+-*/,<=.^e1 9²", "sin", "max", "not", "or", "where", "1e999"]
    outcomes = set()
    for _ in range(3000):
        try:
            values = Formula("".join(random.choice(pieces, random.integers(0, 7))))(POINT)
            outcomes.add(bool(np.isfinite(values).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epx(x)", "Did you mean 'exp'"),
        ("2x", "an operator should stand at character 2"),
        ("0,5*x", "decimals take a point"),
        ("x = 0", "equality is =="),
        ("(x + 1", "ends where ')' should follow"),
        ("", "ends where a number"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("z", "the coordinates are x, y"),
        ("print(x)", "unknown name 'print'"),
        ("x.real", "not '.'"),
        ("x[0]", "not '['"),
        ("1" + "+1" * MAX_LENGTH, "the limit is 20,000"),
        ("(" * 5000 + "x" + ")" * 5000, "nested more than 100"),
        ("-" * 5000 + "x", "nested more than 100"),
        ("9**9**9**9", "gives inf"),
        ("1/(x - 0.5)", "gives inf at (0.5, 2)"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Formula(text, "xy")(POINT[:, :2])


def test_formulas_up_to_the_limits_work():
    assert Formula("+".join(["x"] * 9000))(POINT) == pytest.approx([4500])
    depth = MAX_NESTING
    assert Formula("abs(" * depth + "z" + ")" * depth)(POINT) == pytest.approx([3])


def test_equality_finds_rounded_nodes():
    points = np.array([[np.float32(0.3), 0], [0.301, 1]])
    assert Formula("x == 0.3", "xy")(points).tolist() == [1, 0]
    assert Formula("x != 0.3", "xy")(points).tolist() == [0, 1]


def test_a_formula_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(Formula("where(x > 0, erf(0), 1)")))(POINT) == [0]


@pytest.mark.parametrize("name", [*FUNCTIONS, "%", "**", "<"])
def test_a_complex_step_gives_each_functions_derivative(name):
    arguments = [
        "0.9*sin(7*a)" if name in ("abs", "sign", "asin", "where") else "a",
        "b - a/2",
        "a*b",
    ]
    text = (
        f"{name}({', '.join(arguments[: FUNCTIONS[name][1]])})"
        if name in FUNCTIONS
        else f"a {name} (b - a/2)"
    )
    formula = Formula(f"b*({text})", variables="ab")
    b, a = np.random.default_rng(0).uniform([0.6, 0.1], [1, 0.9], (50, 2)).T
    slope = formula.evaluate(b, a + 1e-30j).imag / 1e-30
    assert slope == pytest.approx(
        (formula.evaluate(b, a + 1e-7) - formula.evaluate(b, a - 1e-7)) / 2e-7, rel=1e-5, abs=1e-7
    )
