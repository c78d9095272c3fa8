"""Progress on standard error: a bar on a terminal, an occasional line in a log."""

import math
import sys
import time
from typing import Any, Self

from inlm_fem.support.terminal import printable

_SECONDS_BETWEEN_LINES = 5.0


class Progress:
    """A callback for `solve`. Use it in a `with` block.

    The number of iterations is seldom known beforehand. So the bar shows the share of `total`
    iterations done or, if that is larger, of the way from the first residual down to the noise
    level `goal`, on a logarithmic scale. With neither, it counts.
    """

    def __init__(
        self, label: str, *, enabled: bool = True, total: int | None = None, goal: Any = None
    ) -> None:
        self._label, self._enabled, self._total = printable(label), enabled, total
        self._goal = goal if isinstance(goal, int | float) and goal > 0 else None
        self._bar: Any = None
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        if self._enabled and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            meter = "{percentage:3.0f}%|{bar}| " if self._total or self._goal else ""
            layout = "{desc}: " + meter + "{elapsed}{postfix}"
            self._bar = tqdm(
                desc=self._label, total=1.0, bar_format=layout, leave=False, miniters=0
            )
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, state: Any) -> None:
        if not self._enabled:
            return
        status = f"iteration {state.iteration}, residual {state.residual_norm:.4g}"
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(max(0.0, self._share_done(state) - self._bar.n))
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            note(f"{self._label}: {status}")

    def _share_done(self, state: Any) -> float:
        share = state.iteration / self._total if self._total else 0.0
        first = state.history[0]["residual_norm"] if state.history else 0.0
        if self._goal and first > self._goal and state.residual_norm > 0:
            share = max(share, math.log(first / state.residual_norm) / math.log(first / self._goal))
        return min(share, 0.99)


def note(text: str) -> None:
    """Tell the user something that is no result."""
    print(printable(text), file=sys.stderr, flush=True)
