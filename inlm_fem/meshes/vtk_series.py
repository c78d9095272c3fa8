"""Series for ParaView: the iterates in `iterations.pvd`, and the state in time in `state.pvd`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from inlm_fem.engine.state import State
from inlm_fem.files.run_folder import RunFolder
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.vtk import Fields, write_vtu
from inlm_fem.support.atomic import atomic_write

_MOST_EARLY_STEPS = 32
_NODES_OF_EARLY_STEPS = 500_000


def write_time_series(
    folder: RunFolder, mesh: Mesh, steps: Iterable[tuple[float, Fields]], name: str = "state"
) -> list[str]:
    """Write `NAME.pvd` from pairs of a time and point data. Returns notes for the user."""
    collection = _Collection(folder, name, mesh)
    for step, (time, point_data) in enumerate(steps):
        collection.add(step, float(time), point_data, {})
    return collection.finish()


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
        self._collection = _Collection(folder, "iterations", mesh)
        self._fields, self._every = fields, every
        self._early = int(np.clip(_NODES_OF_EARLY_STEPS // len(mesh.points), 1, _MOST_EARLY_STEPS))
        self._last: State | None = None

    def __call__(self, state: State) -> None:
        if self._every == 0:
            return
        if self._last is None:
            self._adopt(before=state.iteration)
        self._last = state
        if self._keeps(state.iteration):
            self._write(state)

    def finish(self) -> list[str]:
        """Add the last iterate. Returns notes for the user."""
        if not self._last:
            return []
        if self._last.iteration not in self._collection.times:
            self._write(self._last)
        return self._collection.finish()

    def _keeps(self, iteration: int) -> bool:
        stride = self._every or 2 ** (max(iteration - 1, 0) // self._early).bit_length()
        return iteration % stride == 0

    def _adopt(self, before: int) -> None:
        """Take over the steps that a resumed run wrote before it was broken off."""
        for iteration in filter(self._keeps, range(before)):
            self._collection.adopt(iteration, time=iteration)

    def _write(self, state: State) -> None:
        self._collection.add(state.iteration, state.iteration, *self._fields(state.x))
        self._collection.write_index()


class _Collection:
    """`NAME.pvd`, and its steps in the folder NAME.

    Windows refuses to replace a file that a viewer holds open, which is no reason to end a run.
    """

    def __init__(self, folder: RunFolder, name: str, mesh: Mesh) -> None:
        self._folder, self._name, self._mesh = folder, name, mesh
        self.times: dict[int, float] = {}
        self._refused: set[str] = set()

    def add(self, step: int, time: float, point_data: Fields, cell_data: Fields) -> None:
        with self._replacing(self._file(step)) as path:
            write_vtu(path, self._mesh, point_data, cell_data, sync=False)
            self.times[step] = time

    def adopt(self, step: int, time: float) -> None:
        if (self._folder.path / self._file(step)).exists():
            self._folder.file(self._file(step))
            self.times[step] = time

    def write_index(self) -> None:
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="1.0">\n<Collection>',
            *(
                f'<DataSet timestep="{time}" part="0" file={quoteattr(self._file(step))}/>'
                for step, time in sorted(self.times.items())
            ),
            "</Collection>\n</VTKFile>\n",
        ]
        with self._replacing(f"{self._name}.pvd") as path, atomic_write(path, sync=False) as file:
            file.write("\n".join(lines).encode())

    def finish(self) -> list[str]:
        self.write_index()
        return [
            f"{name} is not up to date: it could not be replaced. Is it open in another program?"
            for name in sorted(self._refused)
        ]

    def _file(self, step: int) -> str:
        return f"{self._name}/step_{step:05d}.vtu"

    @contextmanager
    def _replacing(self, name: str) -> Iterator[Path]:
        path = self._folder.file(name)
        try:
            yield path
            self._refused.discard(name)
        except PermissionError:
            self._refused.add(name)
