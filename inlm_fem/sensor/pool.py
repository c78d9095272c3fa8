"""Where the parts of a table are kept and the passes over them run: here, on threads."""

import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from inlm_fem.support.cores import usable_cores


class Pool(Protocol):
    def keep(self, jobs: Iterable[Callable[[], tuple[Any, Any]]]) -> list[tuple[Any, Any]]:
        """Run jobs that give (large, small). Returns (a handle, small) for each."""

    def run(self, jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The results of (function, *arguments), in order. A handle stands for (large, small)."""


class _Threads:
    def __init__(self, executor: ThreadPoolExecutor) -> None:
        self._executor = executor

    def keep(self, jobs: Iterable[Callable[[], tuple[Any, Any]]]) -> list[tuple[Any, Any]]:
        # A job may hold a stretch of a file's text, so only a few wait at a time.
        waiting: deque[Future[Any]] = deque()
        results = []
        for job in jobs:
            waiting.append(self._executor.submit(job))
            if len(waiting) > 2 * usable_cores():
                results.append(waiting.popleft().result())
        results += [future.result() for future in waiting]
        return [(result, result[1]) for result in results]

    def run(self, jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        calls = [partial(function, *arguments) for function, *arguments in jobs]
        if len(calls) == 1:
            return [calls[0]()]
        return list(self._executor.map(operator.call, calls))


@contextmanager
def threads() -> Iterator[Pool]:
    """A thread for each core. The products in a block are too small for BLAS's own threads."""
    executor = ThreadPoolExecutor(usable_cores())
    try:
        with threadpool_limits(1):
            yield _Threads(executor)
    finally:
        executor.shutdown(cancel_futures=True)
