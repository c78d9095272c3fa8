"""The keywords of `solve` that choose the method, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from inlm_fem.engine.arrays import Array, finite_vector
from inlm_fem.support.errors import InputError

if TYPE_CHECKING:
    from inlm_fem.engine.inertia import SafeguardedInertia

Schedule = Callable[[int], float]
Numbers = ArrayLike | Schedule


@dataclass(frozen=True)
class Settings:
    noise_level: float | str | None
    tau: float | None
    inertia: "Numbers | SafeguardedInertia | None"
    damping: Numbers | None
    cg_steps: int | None
    cg_tolerance: float | None
    max_iterations: int | None
    validation: Callable[[Array], float] | None
    monitor: Callable[[Array], dict[str, float]] | None
    seed: int
    loss: str | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.noise_level, str):
            if self.noise_level != "estimate":
                raise InputError(
                    f'noise_level must be a number, "estimate" or None, not {self.noise_level!r}'
                )
        elif self.noise_level is not None:
            checked_number(self.noise_level, "noise_level", zero_allowed=True)
        for name in ("tau", "cg_tolerance"):
            if getattr(self, name) is not None:
                checked_number(getattr(self, name), name)
        if self.penalty is not None:
            checked_number(self.penalty, "penalty", zero_allowed=True)
            if self.tau is not None:
                raise InputError("tau stops early, and penalty runs to a minimum: give one of them")
        if self.loss is not None and self.regularising:
            raise InputError("loss cannot stop at a noise_level: leave that out, or add a penalty")
        for name, least in (("cg_steps", 1), ("max_iterations", 0), ("seed", 0)):
            count = getattr(self, name)
            whole = isinstance(count, Integral) and not isinstance(count, bool)
            if count is not None and not (whole and count >= least):
                raise InputError(f"{name} must be a whole number from {least} up, not {count!r}")

    @property
    def delta(self) -> float | None:
        """The noise level, if it is a positive number."""
        given = self.noise_level
        return float(given) if given and not isinstance(given, str) else None

    @property
    def regularising(self) -> bool:
        """Whether the run is meant to stop before the misfit's minimum."""
        return bool(self.noise_level) and self.penalty is None

    @property
    def is_automatic_fit(self) -> bool:
        """Whether only the minimum counts, and the way there is ours to choose."""
        given = (self.inertia, self.damping, self.cg_steps, self.cg_tolerance, self.validation)
        return not self.regularising and all(each is None for each in given)

    @property
    def seeks_directions(self) -> bool:
        """Whether an operator's steps are sought in a subspace that the stopping rule can read."""
        is_papers = self.damping is not None or (self.cg_steps and self.inertia is not None)
        return self.regularising and not is_papers

    @property
    def has_fixed_inertia(self) -> bool:
        return self.inertia is not None and not (
            isinstance(self.inertia, Real) and not self.inertia
        )

    @property
    def iteration_limit(self) -> int:
        if self.max_iterations is not None:
            return self.max_iterations
        return 200 if self.regularising and self.damping is None and not self.cg_steps else 1000


def checked_number(value: object, name: str, *, zero_allowed: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero_allowed and number == 0)):
        wanted = "a finite number, zero or more" if zero_allowed else "a positive, finite number"
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    return number


def as_schedule(given: Numbers, name: str, *, zero_allowed: bool = False) -> Schedule:
    """k -> value, from a number, a function of k, or a sequence whose last entry repeats."""
    if callable(given):
        return lambda k: checked_number(given(k), f"{name}({k})", zero_allowed=zero_allowed)
    entries = [given] if isinstance(given, Real | str) else finite_vector(given, name).tolist()
    values = [checked_number(entry, name, zero_allowed=zero_allowed) for entry in entries]
    return lambda k: values[min(k, len(values) - 1)]
