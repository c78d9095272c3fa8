"""What a workload is made of. `benchmarks.speed` runs those in benchmarks/workloads."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# See docs/public-data.md.
PUBLIC_DATA = Path(os.environ.get("INLM_FEM_DATA", ROOT.parent / "shared")).expanduser().resolve()


@dataclass
class Outcome:
    seconds: float
    error: float | None = None
    solves: int | None = None
    iterations: int | None = None
    note: str = ""


@dataclass(frozen=True)
class Workload:
    """Each contender runs `repeats` times in a process of its own, and its best time counts.

    Times are compared with the first contender's. `prepare` runs before, also in its own
    process, and writes what the contenders read into the folder that they all get.
    """

    name: str
    title: str
    contenders: dict[str, Callable[[Path], Outcome]]
    prepare: Callable[[Path], None] | None = None
    repeats: int = 3


class Skip(Exception):
    """A peer or an input is missing. The message says how to get it."""


class Stopwatch:
    """Sums the wall time of all the `with` blocks that it is used in."""

    seconds = 0.0

    def __enter__(self) -> "Stopwatch":
        self._start = time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start


def shared(name: str) -> Path:
    path = PUBLIC_DATA / name
    if not path.exists():
        raise Skip(f"{name} is not in the folder of public data; see docs/public-data.md")
    return path
