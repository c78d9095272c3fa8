"""The iterates as a ParaView series: `iterations.pvd`, and a VTU file for each step."""

from collections.abc import Callable

import numpy as np

from inlm_fem.engine.state import State
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.vtk import Fields, write_vtu
from inlm_fem.support.atomic import atomic_write

_MOST_EARLY_STEPS = 32
_NODES_OF_EARLY_STEPS = 500_000


class Series:
    """A callback for `solve`. `fields(x)` gives an iterate's point data and cell data.

    `every=n` keeps each nth iterate, and 0 none. Left out, the first 32 iterates are kept (fewer
    on a large mesh), then each second one until the count has doubled, then each fourth, and so
    on. A long run or a huge mesh thus fills no disk, and the choice depends on the iteration
    alone, so that a resumed run leaves the series of an unbroken one.
    """

    def __init__(
        self,
        folder: RunFolder,
        mesh: Mesh,
        fields: Callable[[np.ndarray], tuple[Fields, Fields]],
        every: int | None = None,
    ) -> None:
        self._folder, self._mesh, self._fields, self._every = folder, mesh, fields, every
        self._early = int(np.clip(_NODES_OF_EARLY_STEPS // len(mesh.points), 1, _MOST_EARLY_STEPS))
        self._steps: set[int] = set()
        self._last: State | None = None

    def __call__(self, state: State) -> None:
        if self._every == 0:
            return
        if self._last is None:
            self._adopt(before=state.iteration)
        self._last = state
        if self._keeps(state.iteration):
            self._write(state)

    def finish(self) -> None:
        """Add the last iterate."""
        if self._last and self._last.iteration not in self._steps:
            self._write(self._last)

    def _keeps(self, iteration: int) -> bool:
        stride = self._every or 2 ** (max(iteration - 1, 0) // self._early).bit_length()
        return iteration % stride == 0

    def _adopt(self, before: int) -> None:
        """Take over the steps that a resumed run wrote before it was broken off."""
        for iteration in filter(self._keeps, range(before)):
            if (self._folder.path / _name(iteration)).exists():
                self._folder.file(_name(iteration))
                self._steps.add(iteration)

    def _write(self, state: State) -> None:
        path = self._folder.file(_name(state.iteration))
        write_vtu(path, self._mesh, *self._fields(state.x), sync=False)
        self._write_index(self._steps | {state.iteration})
        self._steps.add(state.iteration)

    def _write_index(self, steps: set[int]) -> None:
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="1.0">\n<Collection>',
            *(f'<DataSet timestep="{k}" part="0" file="{_name(k)}"/>' for k in sorted(steps)),
            "</Collection>\n</VTKFile>\n",
        ]
        with atomic_write(self._folder.file("iterations.pvd"), sync=False) as file:
            file.write("\n".join(lines).encode())


def _name(iteration: int) -> str:
    return f"iterations/step_{iteration:05d}.vtu"
