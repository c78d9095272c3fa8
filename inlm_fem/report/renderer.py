"""Painting scenes with pyvista in a child process, where a crash cannot take the run down.

On a machine with no OpenGL, VTK aborts the process instead of raising an exception. The child also
saves time: its second or so of imports passes while the parent solves. So this module imports
nothing heavy itself.
"""

from __future__ import annotations

import io
import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import numpy as np

    from inlm_fem.report.scene import Scene

_CHILD = Path(__file__).with_name("pyvista_child.py")
_PATIENCE_SECONDS = 120
_WHAT_TO_INSTALL = (
    "With no display, pyvista needs a software OpenGL: `apt install libosmesa6` on Debian and "
    "Ubuntu, `dnf install mesa-libOSMesa` on Fedora"
)


class Renderer:
    """Open it in a `with` block as early as it is known that pictures are wanted."""

    def __init__(self, enabled: bool = True) -> None:
        self.enabled = enabled
        self.notes: list[str] = []
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if self.enabled:
            with suppress(OSError):  # `paint` tries again, and reports it.
                self._child = _start_child()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_child()

    def paint(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        """An RGB image for each scene: pyvista's or else, with a note, matplotlib's."""
        from inlm_fem.report.scene import paint_with_matplotlib

        try:
            return self._ask_child(scenes)
        except (OSError, subprocess.TimeoutExpired) as error:
            cause = "it gave no answer" if isinstance(error, subprocess.TimeoutExpired) else error
            self.notes.append(
                f"pyvista could not render ({cause}), so matplotlib drew the pictures. "
                + _WHAT_TO_INSTALL
            )
        finally:
            self._stop_child()
        return [paint_with_matplotlib(scene) for scene in scenes]

    def _ask_child(self, scenes: Sequence[Scene]) -> list[np.ndarray]:
        import numpy as np

        child = self._child = self._child or _start_child()
        answer, complaints = child.communicate(_encode(scenes), timeout=_PATIENCE_SECONDS)
        if child.returncode != 0 or not answer:
            lines = complaints.decode(errors="replace").strip().splitlines()
            raised = child.returncode == 1 and lines
            raise ChildProcessError(lines[-1][:200] if raised else "VTK crashed")
        images = np.load(io.BytesIO(answer))
        return [images[f"arr_{index}"] for index in range(len(scenes))]

    def _stop_child(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with suppress(BrokenPipeError), child:
                child.kill()


def _start_child() -> subprocess.Popen[bytes]:
    # In a session of its own, so that after Ctrl-C it can still paint the best result so far.
    # It ends when its standard input does, so it does not outlive a killed parent.
    pipe = subprocess.PIPE
    command = [sys.executable, "-P", str(_CHILD)]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)


def _encode(scenes: Sequence[Scene]) -> bytes:
    import numpy as np

    arrays: dict[str, Any] = {}
    described = []
    for scene in scenes:
        layers = []
        for layer in scene.layers:
            surface, field = layer.surface, layer.surface.field
            own = {"points": surface.points, "triangles": surface.triangles}
            own |= {"colours": layer.colours} | ({"values": field.values} if field else {})
            keys = {name: str(id(array)) for name, array in own.items()}  # Shared ones go once.
            arrays |= {keys[name]: array for name, array in own.items()}
            look = {"opacity": layer.opacity, "solid": layer.solid}
            layers.append({"arrays": keys, "on_cells": bool(field and field.on_cells), **look})
        described.append({"size": scene.size, "layers": layers})
    request = io.BytesIO()
    np.savez(request, scenes=json.dumps(described), **arrays)
    return request.getvalue()
