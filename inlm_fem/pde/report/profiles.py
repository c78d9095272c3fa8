"""Fields as curves: along a 1D mesh, along a boundary, or in time."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.report.fields import FoundField, axis_names
from inlm_fem.report.figures import BLUE, INK, PALETTE
from inlm_fem.report.scene import Field
from inlm_fem.report.tiles import Chart, Trace

WIDE = (4.6, 2.7)  # inches
_BREAK = -1  # in a path of nodes or cells


def field_chart(reconstruction: Reconstruction, field: FoundField) -> Chart:
    """The result within two standard deviations, and the truth."""
    mesh, names = reconstruction.mesh, axis_names(reconstruction)
    if field.times is not None:
        x, path, label = field.times, np.arange(len(field.times)), "t"
    elif field.facets is not None and mesh.dimension == 2:
        path = _chained(field.facets)
        x, label = _abscissa(along(mesh.points, path), names)
    else:
        (x, path), label = along_line(mesh, field.found.on_cells), names[0]
    found = along(field.found.values, path)
    traces = [Trace(x, found, "line", BLUE, "result")]
    if field.std:
        reach = 2 * np.outer([-1, 1], along(field.std.values, path))
        band = found * np.exp(reach) if field.log else found + reach
        traces.append(Trace(x, band, "band", BLUE, "± 2 std"))
    if field.truth:
        traces.append(Trace(x, along(field.truth.values, path), "dashed", INK, "truth"))
    is_log_x = field.times is None and has_log_radius(reconstruction)
    title = f"Reconstructed {field.name}" + " along its boundary" * (field.facets is not None)
    is_log_y = field.log and np.nanmax(found) > 10 * np.nanmin(found)
    return Chart(title, (label, field.name), traces, is_log_x, is_log_y, inches=WIDE)


def state_profiles(reconstruction: Reconstruction) -> Chart:
    """In 1D: u of the first experiment, at a few times."""
    assert reconstruction._history
    steps = [(t, next(iter(states.values()))) for t, states in reconstruction._history()][1:]
    chosen = np.linspace(0, len(steps) - 1, min(len(steps), 5)).round().astype(int)
    traces = [
        state_trace(
            reconstruction.mesh, Field(steps[index][1]), colour, f"t = {steps[index][0]:.4g}"
        )
        for index, colour in zip(chosen, PALETTE, strict=False)
    ]
    labels = axis_names(reconstruction)[0], "u"
    return Chart("State u", labels, traces, has_log_radius(reconstruction), inches=WIDE)


def state_trace(mesh: Mesh, state: Field, colour: str, label: str) -> Trace:
    x, path = along_line(mesh, on_cells=False)
    return Trace(
        x, along(state.values.reshape(len(mesh.points), -1)[:, 0], path), "line", colour, label
    )


def has_log_radius(reconstruction: Reconstruction) -> bool:
    radii = reconstruction.mesh.points
    is_radial = axis_names(reconstruction) == ["r"]
    return is_radial and 0 < 50 * radii.min() < radii.max()


def along_line(mesh: Mesh, on_cells: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rising positions on a 1D mesh, and the node or the cell at each."""
    x = mesh.points[:, 0]
    if not on_cells:
        return np.sort(x), np.argsort(x)
    order = np.argsort(mesh.cell_centres[:, 0])
    return np.sort(x[mesh.corners[order]]).ravel(), order.repeat(2)


def along(values: np.ndarray, path: np.ndarray) -> np.ndarray:
    """NaN at each break."""
    picked = values[path].astype(float)
    picked[path == _BREAK] = np.nan
    return picked


def _chained(edges: np.ndarray) -> np.ndarray:
    """A path over all edges, with a break between its pieces."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for first, second in edges.tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)

    def walk(node: int) -> Iterator[int]:
        yield node
        while neighbours[node]:
            last, node = node, neighbours[node].pop()
            neighbours[node].remove(last)
            yield node

    path: list[int] = []
    for start in sorted(neighbours, key=lambda node: (len(neighbours[node]) != 1, node)):
        if neighbours[start]:
            path += [*walk(start), _BREAK]
    return np.array(path[:-1])


def _abscissa(points: np.ndarray, names: list[str]) -> tuple[np.ndarray, str]:
    """A coordinate that tells the points of a path apart, or else the distance along it."""
    steps = np.nan_to_num(np.diff(points, axis=0))
    lengths = np.linalg.norm(steps, axis=1)
    spans = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    axis = int(spans.argmax())
    if 0.7 * lengths.sum() < np.abs(steps[:, axis]).sum() < 1.001 * spans[axis]:
        return points[:, axis], names[axis]
    start, following = points[0], steps[0] / lengths[0]
    way = int(np.abs(following).argmax())
    towards = "+−"[int(following[way] < 0)] + names[way]
    return np.r_[
        0, lengths.cumsum()
    ], f"distance from ({start[0]:.4g}, {start[1]:.4g}), first in {towards}"
