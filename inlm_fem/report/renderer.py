"""Pictures from tiles, by a child process that does its slow imports while the parent solves.

Only the child uses pyvista, so that a crash cannot take the run down: on a machine with no OpenGL,
VTK aborts instead of raising an exception. This module imports nothing heavy itself.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from inlm_fem.report.child import Child

if TYPE_CHECKING:
    import numpy as np

    from inlm_fem.report.scene import Scene
    from inlm_fem.report.sheet import Easel
    from inlm_fem.report.tiles import Rows

_WORKER = "inlm_fem.report.pyvista_easel.PyvistaEasel"
_WHAT_TO_INSTALL = (
    "With no display, pyvista needs a software OpenGL: `apt install libosmesa6` on Debian and "
    "Ubuntu, `dnf install mesa-libOSMesa` on Fedora"
)


class Renderer:
    """Use it in a `with` block. `ahead` says that there is work to do before the first picture."""

    def __init__(self, ahead: bool = False) -> None:
        self.notes: list[str] = []
        self._ahead = ahead
        self._child: Child | None = None

    def __enter__(self) -> Self:
        if self._ahead and "matplotlib.figure" not in sys.modules:
            with suppress(OSError):
                self._started()
        return self

    def __exit__(self, *exception: object) -> None:
        child, self._child = self._child, None
        if child:
            child.stop()

    def expect_space(self) -> None:
        """Call it as soon as it is known that there will be scenes in space."""
        with suppress(OSError):  # The first such scene finds the fault again, and reports it.
            self._started().tell("start_pyvista")

    def draw(self, rows: Rows, with_sheet: bool = False) -> tuple[list[bytes], bytes]:
        """A PNG of each tile and, if wanted, of the sheet of them all."""
        from inlm_fem.report.tiles import scenes_of

        return self._call(scenes_of(rows), "pictures", rows, with_sheet)

    def paint(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        """An RGB image for each scene."""
        return self._call(scenes, "paint", scenes)

    def _call(self, scenes: Sequence[Scene], method: str, *arguments: object) -> Any:
        """In the child, if there is one or pyvista is needed. Otherwise, or if it fails, here."""
        needs_pyvista = any(scene.is_in_space for scene in scenes)
        if self._child or needs_pyvista:
            try:
                return self._started().call(method, *arguments)
            except OSError as error:  # It fails again at once, with the same words.
                if needs_pyvista and not self.notes:
                    self.notes.append(
                        f"pyvista could not render ({error}), so matplotlib drew the pictures. "
                        + _WHAT_TO_INSTALL
                    )
        return getattr(self._easel, method)(*arguments)

    def _started(self) -> Child:
        self._child = self._child or Child(_WORKER)
        return self._child

    @cached_property
    def _easel(self) -> Easel:
        from inlm_fem.report.sheet import Easel

        return Easel()
