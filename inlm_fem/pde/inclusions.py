"""What lies below or above the background of a reconstruction."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlm_fem.fem.fields import NodeValues, in_cells
from inlm_fem.fem.space import FieldSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.meshes.refine import refine
from inlm_fem.pde.electrodes.shape_search import can_find_shapes, find_shapes
from inlm_fem.pde.inverse import InverseProblem
from inlm_fem.pde.peaks import hills, median
from inlm_fem.pde.reconstruction import Reconstruction
from inlm_fem.pde.unknowns import Block

# By dimension: a coarser mesh is refined to show the outlines.
_FEWEST_CELLS = {1: 1_000, 2: 30_000, 3: 40_000}
# Hills below these shares of the greatest height, or integral, are taken for ripples.
_LOWEST_HILL, _LIGHTEST_HILL = 0.35, 0.03
_LEAST_CONTRAST = 0.05
# In noise variances: by how much the field must fit better than the best constant.
_LEAST_EVIDENCE = 50.0


def mark_inclusions(reconstruction: Reconstruction, problem: InverseProblem) -> Reconstruction:
    """With the cell field ``inclusion``, on a finer mesh if need be, and the summary's list."""
    started, x = time.perf_counter(), reconstruction.result.x
    mesh = replace(
        reconstruction.mesh,
        point_data=reconstruction.point_data,
        cell_data=reconstruction.cell_data,
    )
    # After Ctrl-C the user waits for the files, not for a further fit.
    hurried = reconstruction.result.stop_reason == "interrupted"
    by_shapes = not hurried and can_find_shapes(problem)
    mesh, values, background = (_by_shapes if by_shapes else _by_level)(mesh, problem, x)
    marks = np.nan_to_num(np.sign(values - background)).astype(np.int8)
    is_ratio = problem.field.log or problem.field.role == "diffusion"
    found = _describe(mesh, marks, values / background if is_ratio else values - background)
    seconds = reconstruction.summary["seconds"] | {"inclusions": time.perf_counter() - started}
    summary = reconstruction.summary | {
        "background": background,
        "inclusions": found,
        "pde_solves": problem.model.solves,
        "seconds": seconds,
    }
    cell_data = {**mesh.cell_data, "inclusion": marks}
    return replace(
        reconstruction, mesh=mesh, point_data=mesh.point_data, cell_data=cell_data, summary=summary
    )


def _by_shapes(
    mesh: Mesh, problem: InverseProblem, x: np.ndarray
) -> tuple[Mesh, np.ndarray, float]:
    """The fine mesh, the coefficient in its marked cells and NaN in the others, the background."""
    shapes, background = find_shapes(problem, x)
    mesh = _refined(mesh, problem.field)
    values = np.full(len(mesh.cells), np.nan)
    for shape in sorted(shapes, key=lambda shape: -shape.size):
        values[shape.contains(mesh.cell_centres)] = background * shape.contrast
    return mesh, values, background


def _by_level(mesh: Mesh, problem: InverseProblem, x: np.ndarray) -> tuple[Mesh, np.ndarray, float]:
    """The same, for the cells in which the field is past half the height of their hill."""
    space, values = problem.space, problem.field_values(x)
    background = median(space, values)
    shares = np.zeros(space.size)
    if _beats_constant(problem, x):
        shares = _shares_of_summits(space, *_deviation(problem, values, background))
    field = space.on_mesh(shares)
    if isinstance(field, NodeValues):
        mesh = _refined(
            replace(mesh, point_data={**mesh.point_data, "share": field.values}), problem.field
        )
        field = NodeValues(mesh.point_data.pop("share"))
        in_each_cell = in_cells(NodeValues(mesh.point_data["coefficient"]), mesh)
    else:
        in_each_cell = mesh.cell_data["coefficient"]
    return mesh, np.where(in_cells(field, mesh) >= 0.5, in_each_cell, np.nan), background


def _shares_of_summits(space: FieldSpace, deviation: np.ndarray, least: float) -> np.ndarray:
    """Each point's height over that of its hill; 0 outside the hills that are more than ripples."""
    heights, shares = np.abs(deviation), np.zeros(space.size)
    lowest = max(_LOWEST_HILL * heights.max(), least)
    found = [hill for sign in (-1, 1) for hill in hills(space, sign * deviation, lowest / 4, 0.6)]
    masses = [heights[hill] @ space.volumes[hill] for hill in found]
    for hill, mass in zip(found, masses, strict=True):
        if heights[hill].max() >= lowest and mass >= _LIGHTEST_HILL * max(masses):
            shares[hill] = heights[hill] / heights[hill].max()
    return shares


def _deviation(
    problem: InverseProblem, values: np.ndarray, background: float
) -> tuple[np.ndarray, float]:
    """How much each value stands out, and the least that counts."""
    if problem.field.role == "diffusion":
        # A ratio of 10 diverts nearly as much flux as one of 1000, and as much as one of 1/10.
        return (values - background) / (values + background), _LEAST_CONTRAST / 2
    if problem.field.log:
        return np.log(values / background), _LEAST_CONTRAST
    return values - background, _LEAST_CONTRAST * abs(background)


def _beats_constant(problem: InverseProblem, x: np.ndarray) -> bool:
    """Whether the readings ask for more than a background."""
    size = problem.space.size
    root = 1.0 if problem.weights is None else np.sqrt(problem.weights)
    misfit = np.sum((root * (problem.data - problem.model(x)[0])) ** 2)
    flat = np.r_[np.full(size, median(problem.space, x[:size])), x[size:]]
    try:
        value, jacobian = problem.model(flat)
    except ArithmeticError:
        return True
    residual, slope = root * (problem.data - value), root * (jacobian @ (np.arange(len(x)) < size))
    constant_misfit = residual @ residual - (residual @ slope) ** 2 / (slope @ slope or 1.0)
    return bool(constant_misfit - misfit > _LEAST_EVIDENCE * misfit / len(problem.data))


def _refined(mesh: Mesh, block: Block) -> Mesh:
    """With the fields as the model sees them: where `log` is set, logarithms are interpolated."""
    names = {"coefficient", "truth", block.name, f"truth_{block.name}"} if block.log else set()

    def mapped(mesh: Mesh, function: np.ufunc) -> Mesh:
        fields = {k: function(v) if k in names else v for k, v in mesh.point_data.items()}
        return replace(mesh, point_data=fields)

    mesh = mapped(mesh, np.log)
    while len(mesh.cells) < _FEWEST_CELLS[mesh.dimension]:
        mesh = refine(mesh)
    return mapped(mesh, np.exp)


def _describe(mesh: Mesh, marks: np.ndarray, contrasts: np.ndarray) -> list[dict[str, Any]]:
    """Each group of marked cells that touch, largest first."""
    found = []
    for sign in (-1, 1):
        cells = np.flatnonzero(marks == sign)
        corners = mesh.corners[cells]
        ends = np.repeat(corners[:, 0], corners.shape[1]), corners.ravel()
        links = sparse.coo_array((np.ones(corners.size), ends), shape=(mesh.vertex_count,) * 2)
        groups = connected_components(links, directed=False)[1][corners[:, 0]]
        for members in (cells[groups == group] for group in np.unique(groups)):
            volumes = mesh.cell_volumes[members]
            found.append(
                {
                    "sign": sign,
                    "centre": np.average(mesh.cell_centres[members], 0, volumes).tolist(),
                    "size": float(volumes.sum()),
                    "contrast": float(np.average(contrasts[members], weights=volumes)),
                }
            )
    return sorted(found, key=lambda inclusion: -inclusion["size"])
