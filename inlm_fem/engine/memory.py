"""The states of a run's rules, gathered so that a State or a checkpoint can hold them."""

from typing import TypeVar

from inlm_fem.engine.arrays import Array

# By "rule.field".
Snapshot = dict[str, float | Array | None]
RuleState = TypeVar("RuleState")


class Memory:
    def __init__(self) -> None:
        self._states: dict[str, object] = {}

    def keep(self, rule: str, state: RuleState) -> RuleState:
        """Register a dataclass of numbers and arrays. Arrays may be replaced, but not changed."""
        self._states[rule] = state
        return state

    def snapshot(self) -> Snapshot:
        states = self._states.items()
        return {f"{rule}.{k}": value for rule, state in states for k, value in vars(state).items()}

    def forget(self, *rules: str) -> None:
        for state in (self._states[rule] for rule in rules):
            vars(state).update(vars(type(state)()))

    def restore(self, snapshot: Snapshot) -> None:
        """A field that the snapshot lacks keeps its default."""
        for key in snapshot.keys() & self.snapshot().keys():
            rule, field = key.split(".")
            setattr(self._states[rule], field, snapshot[key])
