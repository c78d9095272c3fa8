"""Seven measured experiments against their reference fits: python -m benchmarks.measured

The experiments are in cases/measured of the public data; docs/public-data.md credits their makers.
With --field, three of Lauswiesen's pumping tests predict the fourth.
"""

import argparse
import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from benchmarks.harness import shared
from inlm_fem import reconstruct
from inlm_fem.pde.case.domain import Domain
from inlm_fem.pde.case.file import load_case
from inlm_fem.pde.case.problem import read_problem
from inlm_fem.pde.reconstruction import Reconstruction

AS_PUBLISHED = {"data.outliers": "keep"}
TESTS = ("B2", "B3", "B4", "B5")
TRANSMISSIVITIES: dict[str, dict[str, object]] = {
    "uniform": {},
    "field": {"unknown.T.space": "nodes"},
    # The wells are some 20 m apart. A curve's 40 readings err alike, so together they count as one,
    # which has the uniform fit's RMSE.
    "field with a prior": {
        "unknown.T.space": "nodes",
        "unknown.T.initial": 0.027,
        "prior": {"length": 20, "std": 1},
        "data.sigma": 0.0089 * math.sqrt(40),
        "solver.penalty": "prior",
    },
}


@dataclass(frozen=True)
class Reference:
    values: dict[str, tuple[float, float]]  # each with its standard error
    rmse: float

    def deviations(self, found: Reconstruction) -> np.ndarray:
        """Relative, and the largest: of the values, of their standard errors, and of the RMSE."""
        ours = np.array([(found.values[name], found.std[name]) for name in self.values])
        ratios = np.abs(ours / list(self.values.values()) - 1).max(axis=0)
        return np.append(ratios, abs(found.summary["rmse"] / self.rmse - 1))


def _of_logarithm(value: float, std: float) -> tuple[float, float]:
    return math.exp(value), std * math.exp(value)


REFERENCES = {
    "oude_korendijk": Reference({"k": (66.088, 1.64), "Ss": (2.541e-5, 0.239e-5)}, 0.05006),
    "dalem": Reference(
        {"k": (45.332, 1.17), "Ss": (4.762e-5, 0.308e-5), "c": (331.15, 75.5)}, 0.005917
    ),
    "sand_column": Reference({"v": (2.45148, 0.0015), "D": (0.1540, 0.0025)}, 0.00697),
    "trt_linz": Reference({"k": (2.1917, 0.0007), "Rb": (0.10889, 0.00004)}, 0.02173),
    "lauswiesen": Reference(
        {"T": _of_logarithm(-3.614, 0.025), "S": _of_logarithm(-3.254, 0.046)}, 0.00891
    ),
    "smith_rod": Reference({"q": (18.415, 0.139), "h": (1.9143e-3, 0.0139e-3)}, 0.2232),
    "steel_plate_dic": Reference({"E": (220.7e3, 0.1e3), "nu": (0.301, 0.003)}, 0.000408),
}


def fit(name: str, overrides: dict[str, object] | None = None) -> Reconstruction:
    return reconstruct(shared(f"cases/measured/{name}"), AS_PUBLISHED | (overrides or {}))


def seconds(found: Reconstruction) -> float:
    return sum(found.summary["seconds"].values())


def far_starts(name: str) -> list[dict[str, object]]:
    """Each unknown with `log` ten times below or above its given start, in all combinations."""
    unknowns = load_case(shared(f"cases/measured/{name}")).tables["unknown"]
    starts = {f"unknown.{u['name']}.initial": u["initial"] for u in unknowns if u.get("log")}
    return [
        {key: factor * start for (key, start), factor in zip(starts.items(), factors, strict=True)}
        for factors in product((0.1, 10), repeat=len(starts))
    ]


def compare(names: list[str]) -> None:
    print(f"{'':16}{'start':8}{'values':>9}{'errors':>9}{'RMSE':>9}{'seconds':>9}")
    for name in names:
        fit(name)  # Libraries are loaded at their first use.
        for label, starts in {"given": [{}], "far": far_starts(name)}.items():
            fits = [fit(name, start) for start in starts]
            worst = np.max([REFERENCES[name].deviations(found) for found in fits], axis=0)
            cells = "".join(f"{share:9.2%}" for share in worst)
            print(f"{name:16}{label:8}{cells}{max(map(seconds, fits)):9.2f}", flush=True)


def prediction_error(settings: dict[str, object], test: str) -> float:
    """The RMSE of one of Lauswiesen's tests, by a fit to the others."""
    fitted, left_out = (
        settings | {"data.where": f"pumped == 0 and experiment {is_} '{test}'"}
        for is_ in ("!=", "==")
    )
    case = load_case(shared("cases/measured/lauswiesen"), left_out)
    problem = read_problem(case, Domain(case))
    misfit = problem.predict(fit("lauswiesen", fitted).result.x) - problem.data
    return float(np.sqrt(np.mean(misfit**2)))


def leave_one_test_out(labels: list[str]) -> None:
    print(f"RMSE in mm, of the fit to all and of each test left out: {', '.join(TESTS)}")
    for label in labels:
        found = fit("lauswiesen", TRANSMISSIVITIES[label])
        span = f"T from {np.min(found.values['T']):.2g} to {np.max(found.values['T']):.2g}"
        print(f"{label}: {span}, {seconds(found):.1f} s, {1e3 * found.summary['rmse']:.1f}")
        for test in TESTS:
            print(f"  {1e3 * prediction_error(TRANSMISSIVITIES[label], test):.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(REFERENCES)}; default: all")
    parser.add_argument("--field", action="store_true")
    arguments = parser.parse_args()
    if arguments.field:
        leave_one_test_out(list(TRANSMISSIVITIES))
    else:
        compare(arguments.names or list(REFERENCES))
