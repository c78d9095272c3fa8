"""The iteration's state, and the result of a run."""

from dataclasses import dataclass, field
from html import escape

import numpy as np

from inlm_fem.engine.arrays import Array
from inlm_fem.engine.memory import Snapshot


@dataclass(frozen=True, eq=False)
class State:
    """All that the iteration knows after k steps. Pass it as `x0` to go on from there."""

    iteration: int
    x: Array  # w_k, the point at which the residual is known
    base: Array = field(repr=False)  # x_k
    previous: Array = field(repr=False)  # x_{k-1}
    start: Array = field(repr=False)  # x_0
    residual_norm: float
    history: list[dict[str, float]] = field(repr=False)
    _memory: Snapshot = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    x: Array
    converged: bool
    stop_reason: str
    message: str
    iterations: int
    residual_norm: float
    noise_level: float | None
    history: list[dict[str, float]]
    evaluations: int
    applications: int
    covariance: Array | None = None
    estimated_noise_level: float | None = None  # by the data alone, whatever was given

    @property
    def std(self) -> Array | None:
        """The standard error of each parameter; infinite where the readings leave it open."""
        return None if self.covariance is None else np.sqrt(np.diag(self.covariance))

    def _facts(self) -> dict[str, str]:
        return {
            "converged": str(self.converged),
            "stop_reason": self.stop_reason,
            "iterations": str(self.iterations),
            "residual_norm": f"{self.residual_norm:.6g}",
            "noise_level": "None" if self.noise_level is None else f"{self.noise_level:.6g}",
            "x": self._values(),
            "message": self.message,
        }

    def _values(self) -> str:
        x, std = self.x, self.std
        if std is None or x.size > 10:
            return f"{x.size} values from {x.min():.6g} to {x.max():.6g}"
        return ", ".join(f"{value:.6g} +- {error:.2g}" for value, error in zip(x, std, strict=True))

    def __repr__(self) -> str:
        return "\n".join(["Result", *(f"  {k:<14}{v}" for k, v in self._facts().items())])

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{k}</th><td>{escape(v)}</td></tr>" for k, v in self._facts().items())
        return f"<table>{''.join(rows)}</table>"
