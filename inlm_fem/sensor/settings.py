"""The user's choices for a training run, checked, and what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from inlm_fem.sensor.activation import HIDDEN_ACTIVATIONS
from inlm_fem.sensor.data.loading import Readings
from inlm_fem.sensor.data.sources import Markers, Source
from inlm_fem.sensor.network import Network
from inlm_fem.support.errors import InputError
from inlm_fem.support.suggest import quoted, unknown_name

# Each pass sums a matrix of this size squared.
MOST_WEIGHTS = 3000
_TEST_SHARE = 0.2
_FEWEST_ROWS_FOR_VALIDATION = 16


def whole_number(value: Any, name: str, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def as_widths(hidden: Any) -> tuple[int, ...]:
    """None or 0, a number of units, or one for each layer."""
    widths = list(hidden) if isinstance(hidden, list | tuple) else [hidden or 0]
    return () if widths == [0] else tuple(whole_number(width, "hidden", 1) for width in widths)


@dataclass(frozen=True)
class TrainingSettings:
    target: str
    inputs: Sequence[str] | None = None
    missing: Markers = ()
    test_rows: int | None = None
    hidden: tuple[int, ...] = ()
    activation: str | None = None
    seed: int = 0
    solver: dict[str, Any] = field(default_factory=dict)  # keywords of `solve`
    decay: float = 0.0

    def __post_init__(self) -> None:
        whole_number(self.seed, "seed", 0)
        if self.test_rows is not None:
            whole_number(self.test_rows, "test_rows", 0)
        if self.activation is not None and self.activation not in HIDDEN_ACTIVATIONS:
            raise InputError(unknown_name("activation", str(self.activation), HIDDEN_ACTIVATIONS))
        if not isinstance(self.decay, Real) or not 0 <= float(self.decay) < float("inf"):
            raise InputError(f"decay must be a number from 0 up, not {self.decay!r}")
        if self.decay and not self.hidden:
            raise InputError("decay is for hidden layers: give --hidden 8, or no --decay")
        if self.activation == "tanh" and not self.hidden:
            raise InputError("tanh is for hidden layers: give --hidden 8, or no --activation")

    @property
    def activation_used(self) -> str:
        return self.activation or ("tanh" if self.hidden else "paper")

    def choose_columns(self, source: Source) -> list[str]:
        """The inputs and then the target, as the data spell them."""
        table = source.table
        target = table.find(str(self.target))
        if self.inputs is None:
            inputs = [name for name in source.usual_inputs() if name != target]
        else:
            inputs = [table.find(str(name)) for name in self.inputs]
        if not inputs:
            raise InputError(
                f"{table.name}: there is no column of numbers to predict {quoted(target)} from"
            )
        if target in inputs:
            raise InputError(f"{quoted(target)} is the target, so it cannot be an input too")
        if self.inputs is not None and (twice := [n for n in inputs if inputs.count(n) > 1]):
            raise InputError(f"the input {quoted(twice[0])} is given twice")
        self.network(len(inputs))
        return [*inputs, target]

    def network(self, inputs: int) -> Network:
        network = Network.of_the_paper(inputs)
        if self.hidden:
            unit = HIDDEN_ACTIVATIONS[self.activation_used]
            network = Network.with_hidden_layers(inputs, self.hidden, unit)
        if network.size > MOST_WEIGHTS:
            raise InputError(
                f"this network has {network.size:,} weights, and the limit is {MOST_WEIGHTS:,}. "
                "Take fewer hidden units or inputs"
            )
        return network

    def train_rows(self, readings: Readings) -> int:
        count = len(readings.rows)
        test_rows = int(_TEST_SHARE * count) if self.test_rows is None else self.test_rows
        needed = max(len(readings.names), _FEWEST_ROWS_FOR_VALIDATION if self.hidden else 0)
        if count - test_rows < needed:
            raise InputError(
                f"{readings.label}: has {count:,} complete rows, but {test_rows:,} test rows and "
                f"at least {needed} training rows are needed. Lower --test-rows, or give more "
                f"rows. {' '.join(readings.notes)}".strip()
            )
        return count - test_rows
