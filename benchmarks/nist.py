"""NIST's nonlinear regression problems from both starts: `python -m benchmarks.nist`."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from scipy.optimize import curve_fit, least_squares

from benchmarks.harness import PUBLIC_DATA
from inlm_fem.engine.arrays import Array
from inlm_fem.engine.solve import solve

FOLDER = PUBLIC_DATA / "data" / "nist"


def _rational(b: Array, x: Array) -> Array:
    terms = (len(b) + 1) // 2
    return np.polyval(b[:terms][::-1], x) / (1 + x * np.polyval(b[terms:][::-1], x))


def _cycles(b: Array, x: Array) -> Array:
    waves = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in waves)


def _peaks(b: Array, x: Array) -> Array:
    peaks = sum(height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:]))
    return b[0] * exp(-b[1] * x) + peaks


# By the start of the problem's name.
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss": _peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos": lambda b, x: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, z: b[0] - b[1] * x * exp(-b[2] * z),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


@dataclass(frozen=True)
class Fit:
    name: str
    function: Callable[..., Array]
    inputs: Array
    data: Array
    start: Array
    certified: Array
    certified_std: Array

    def model(self, b: Array) -> tuple[Array, Array]:
        """The Jacobian is by complex steps, and so exact to rounding."""
        columns = [self.function(b + 1e-40j * unit, *self.inputs).imag for unit in np.eye(b.size)]
        return self.function(b, *self.inputs), np.column_stack(columns) / 1e-40

    def value(self, b: Array) -> Array:
        return self.function(b, *self.inputs)

    def is_met(self, b: Array, std: Array | None) -> bool:
        """Four digits, and standard errors to 1 %."""
        return (
            std is not None
            and self.digits(b) >= 4
            and bool(np.all(np.abs(std / self.certified_std - 1) <= 0.01))
        )

    def digits(self, b: Array) -> float:
        return float(-np.log10(max(np.abs(b / self.certified - 1).max(), 1e-11)))


def fits(folder: Path = FOLDER) -> Iterator[Fit]:
    for path in sorted(folder.glob("*.dat")):
        text = path.read_text()
        parameters = np.loadtxt(re.findall(r"^\s*b\d+\s*=(.*)$", text, re.MULTILINE))
        table = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        function = next(f for prefix, f in FUNCTIONS.items() if path.stem.startswith(prefix))
        data = np.log(table[0]) if path.stem == "Nelson" else table[0]
        for i in (0, 1):
            name = f"{path.stem} start {i + 1}"
            yield Fit(name, function, table[1:], data, parameters[:, i], *parameters[:, 2:].T)


def _by_scipy(fit: Fit, **options: Any) -> Array:
    with np.errstate(all="ignore"):
        return least_squares(
            lambda b: fit.model(b)[0] - fit.data, fit.start, lambda b: fit.model(b)[1], **options
        ).x


def _by_curve_fit(fit: Fit) -> tuple[Array, Array | None]:
    with warnings.catch_warnings(action="ignore"):
        try:
            b, covariance = curve_fit(
                lambda _, *b: fit.value(np.array(b)), fit.data, fit.data, fit.start
            )
        except RuntimeError:
            return fit.start, None
        return b, np.sqrt(np.diag(covariance))


def main() -> None:
    problems = list(fits())
    if not problems:
        sys.exit("data/nist is not in the folder of public data; see docs/public-data.md.")
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000}
    solvers: dict[str, Callable[[Fit], Array]] = {
        "inlm_fem, defaults": lambda fit: solve(fit.model, fit.data, fit.start).x,
        "SciPy, defaults": _by_scipy,
        "SciPy trf, tolerances 1e-15": lambda fit: _by_scipy(fit, **tight),
        "SciPy lm, tolerances 1e-15": lambda fit: _by_scipy(fit, method="lm", **tight),
    }
    for name, solver in solvers.items():
        digits = [fit.digits(solver(fit)) for fit in problems]
        solved = sum(count >= 6 for count in digits)
        print(f"{name}: {solved} of {len(problems)} to six digits, fewest {min(digits):.1f}")
    results = [solve(fit.value, fit.data, fit.start) for fit in problems]
    ours = sum(fit.is_met(r.x, r.std) for fit, r in zip(problems, results, strict=True))
    theirs = sum(fit.is_met(*_by_curve_fit(fit)) for fit in problems)
    print(f"From values alone, four digits and errors to 1 %: inlm_fem {ours}, curve_fit {theirs}")


if __name__ == "__main__":
    main()
