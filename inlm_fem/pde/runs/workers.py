"""The experiments of a case, spread over Dask workers that keep their factorisations.

What a worker holds is only ever a cache. One that lacks something says so, and is then sent all it
needs to rebuild it. So a task may run anywhere, and a lost worker costs only time.
"""

import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from inlm_fem.fem.jacobian import Jacobian
from inlm_fem.fem.recipe import BuiltModel, Recipe
from inlm_fem.support.cluster import connect, gather


@contextmanager
def spreading(scheduler: Any, notes: list[str]) -> Iterator[Callable[[Recipe], BuiltModel]]:
    """Builds models that run on the scheduler's workers until the block ends."""
    with ExitStack() as stack:

        def build(recipe: Recipe) -> BuiltModel:
            model = SpreadModel(stack.enter_context(connect(scheduler)), recipe)
            stack.callback(model.release)
            notes.append(f"The experiments are spread over {model.worker_count} worker(s).")
            return model

        yield build


@dataclass(frozen=True)
class _Request:
    share: str
    task: str  # a method of _Resident
    point: int = 0  # names an evaluation, and so its factorisations
    vectors: Any = None
    # Sent along only when the worker has no use for the request without them.
    x: np.ndarray | None = None
    recipe: Recipe | None = None


@dataclass
class _Resident:
    """A share of the experiments, as it lives on a worker."""

    model: BuiltModel
    jacobians: dict[int, Any] = field(default_factory=dict)
    lock: Any = field(default_factory=threading.Lock)

    def describe(self, request: _Request) -> tuple[bool, int]:
        return self.model.needs_reaction, self.model.motion_count

    def evaluate(self, request: _Request) -> np.ndarray:
        assert request.x is not None
        self.jacobians = {k: v for k, v in self.jacobians.items() if k in request.vectors}
        value, self.jacobians[request.point] = self.model(request.x)
        return value

    def states(self, request: _Request) -> dict[str, np.ndarray]:
        assert request.x is not None
        return self.model.states(request.x)

    def forward(self, request: _Request) -> np.ndarray:
        return self.jacobians[request.point].matmat(request.vectors)

    def transpose(self, request: _Request) -> np.ndarray:
        return self.jacobians[request.point].rmatmat(request.vectors)


_residents: dict[str, _Resident] = {}


def _serve(request: _Request) -> tuple[str, Any, int] | None:
    """On a worker: its address, the answer and the solves spent; None if it needs more."""
    from distributed import get_worker

    if request.share not in _residents:
        if request.recipe is None:
            return None
        _residents[request.share] = _Resident(request.recipe.build())
    resident = _residents[request.share]
    with resident.lock:
        if request.task in ("forward", "transpose") and request.point not in resident.jacobians:
            if request.x is None:
                return None
            resident.jacobians[request.point] = resident.model(request.x)[1]
        before = resident.model.solves
        answer = getattr(resident, request.task)(request)
        return get_worker().address, answer, resident.model.solves - before


def _evict(shares: Sequence[str]) -> None:
    for share in shares:
        _residents.pop(share, None)


class SpreadModel:
    """The model of a recipe, with a run of consecutive experiments on each worker."""

    def __init__(self, client: Any, recipe: Recipe) -> None:
        self._client, self.solves, experiments = client, 0, recipe.experiments
        self._homes = sorted(client.nthreads())[: len(experiments)]
        self.worker_count = len(self._homes)
        self._recipes = {
            uuid.uuid4().hex: replace(recipe, experiments=experiments[run[0] : run[-1] + 1])
            for run in np.array_split(range(len(experiments)), self.worker_count)
        }
        self._points = count()
        self._in_use: WeakValueDictionary[int, Jacobian] = WeakValueDictionary()
        needs, counts = zip(*self._ask("describe"), strict=True)
        self.needs_reaction, self.motion_count = any(needs), sum(counts)
        # Each share sees the parameters, and the free motions of its own experiments.
        ends = np.cumsum([recipe.parameters.size, *counts])
        self._entries = [np.r_[: ends[0], first:last] for first, last in pairwise(ends)]

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Jacobian]:
        x, point = np.array(x), next(self._points)
        self._rebalance()
        values = self._ask("evaluate", x, point, [set(self._in_use)] * self.worker_count)
        cuts = np.cumsum([len(value) for value in values])

        def forward(changes: np.ndarray) -> np.ndarray:
            return np.vstack(
                self._ask("forward", x, point, [changes[own] for own in self._entries])
            )

        def transpose(weights: np.ndarray) -> np.ndarray:
            total = np.zeros((len(x), weights.shape[1]))
            parts = self._ask("transpose", x, point, np.split(weights, cuts[:-1]))
            for own, part in zip(self._entries, parts, strict=True):
                total[own] += part
            return total

        self._in_use[point] = jacobian = Jacobian((int(cuts[-1]), len(x)), forward, transpose)
        return np.concatenate(values), jacobian

    def states(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {name: u for share in self._ask("states", x) for name, u in share.items()}

    def release(self) -> None:
        """Free the workers' memory, since a shared cluster outlives the run."""
        if self._client.status == "running":
            self._client.run(_evict, list(self._recipes), on_error="ignore")

    def _ask(
        self, task: str, x: np.ndarray | None = None, point: int = 0, vectors: Any = None
    ) -> list[Any]:
        """Each share's answer. `vectors` has an entry for each share."""
        own_x = [None if x is None else x[self._entries[i]] for i in range(self.worker_count)]
        needed_x = own_x if task in ("evaluate", "states") else [None] * self.worker_count
        pending = {
            index: _Request(share, task, point, vectors and vectors[index], needed_x[index])
            for index, share in enumerate(self._recipes)
        }
        answers: list[Any] = [None] * self.worker_count
        while pending:
            futures = [self._submit(request, self._homes[i]) for i, request in pending.items()]
            for index, reply in zip(list(pending), gather(self._client, futures), strict=True):
                request = pending.pop(index)
                if reply is None:
                    pending[index] = replace(
                        request, x=own_x[index], recipe=self._recipes[request.share]
                    )
                else:
                    self._homes[index], answers[index], solves = reply
                    self.solves += solves
        return answers

    def _submit(self, request: _Request, home: str) -> Any:
        with warnings.catch_warnings():
            # Dask advises scattering large arguments, but scattered data die with their worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _serve, request, workers=[home], allow_other_workers=True, pure=False
            )

    def _rebalance(self) -> None:
        """Two shares on one worker, after the loss of another, part when a new one joins."""
        doubled = [i for i, home in enumerate(self._homes) if home in self._homes[:i]]
        if doubled:
            idle = sorted(set(self._client.nthreads()) - set(self._homes))
            for index, worker in zip(doubled, idle, strict=False):
                self._homes[index] = worker
