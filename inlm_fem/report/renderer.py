"""Pictures from tiles, with the slow imports done by child processes while the parent solves.

One child draws with matplotlib. Another paints the scenes in space with pyvista, where a crash
cannot take the run down: on a machine with no OpenGL, VTK aborts instead of raising an exception.
This module imports nothing heavy itself.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from inlm_fem.report.child import Child

if TYPE_CHECKING:
    import numpy as np

    from inlm_fem.report.scene import Scene
    from inlm_fem.report.tiles import Rows

_DRAWING, _PAINTING = "inlm_fem.report.sheet", "inlm_fem.report.pyvista_painter"
_WHAT_TO_INSTALL = (
    "With no display, pyvista needs a software OpenGL: `apt install libosmesa6` on Debian and "
    "Ubuntu, `dnf install mesa-libOSMesa` on Fedora"
)


class Renderer:
    """Use it in a `with` block. `ahead` says that there is work to do before the first picture."""

    def __init__(self, ahead: bool = False) -> None:
        self.notes: list[str] = []
        self._ahead = ahead
        self._children: dict[str, Child] = {}

    def __enter__(self) -> Self:
        if self._ahead and "matplotlib.figure" not in sys.modules:
            with suppress(OSError):
                self._child(_DRAWING)
        return self

    def __exit__(self, *exception: object) -> None:
        while self._children:
            self._children.popitem()[1].stop()

    def expect_space(self) -> None:
        """Call it as soon as it is known that there will be scenes in space."""
        with suppress(OSError):  # `paint` tries again, and reports it.
            self._child(_PAINTING)

    def draw(self, rows: Rows, with_sheet: bool = False) -> tuple[list[bytes], bytes]:
        """A PNG of each tile and, if wanted, of the sheet of them all."""
        from inlm_fem.report.tiles import scenes_of

        painted = self._in_space([scene for scene in scenes_of(rows) if scene.is_in_space])
        if _DRAWING in self._children:
            try:
                return self._children[_DRAWING].call("pictures", rows, painted, with_sheet)
            except OSError:  # If the tiles are at fault, the error comes again below.
                self._children.pop(_DRAWING).stop()
        from inlm_fem.report.sheet import pictures

        return pictures(rows, painted, with_sheet)

    def paint(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        """An RGB image for each scene."""
        from inlm_fem.report.painting import paint

        in_space = iter(self._in_space([scene for scene in scenes if scene.is_in_space]))
        return [next(in_space) if scene.is_in_space else paint(scene) for scene in scenes]

    def _in_space(self, scenes: list[Scene]) -> list[np.ndarray]:
        """By pyvista or else, with a note, by matplotlib."""
        from inlm_fem.report.painting import paint

        if scenes and not self.notes:
            try:
                return self._child(_PAINTING).call("paint", scenes)
            except OSError as error:
                self.notes.append(
                    f"pyvista could not render ({error}), so matplotlib drew the pictures. "
                    + _WHAT_TO_INSTALL
                )
        return list(map(paint, scenes))

    def _child(self, module: str) -> Child:
        if module not in self._children:
            self._children[module] = Child(module)
        return self._children[module]
