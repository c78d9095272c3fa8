"""Reconstructions made up on the spot, to test what is written and drawn without a solve."""

from dataclasses import replace

import numpy as np

from inlm_fem.engine.solve import solve
from inlm_fem.meshes.box import box_mesh
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.reconstruction import Reconstruction


def second_order(mesh, bend=lambda points: points):
    """The mesh with second-order cells, its points moved by `bend`. Cells share only corners."""
    kind = mesh.kind.quadratic
    weights = mesh.kind.shape(kind.nodes[kind.corner_count :])
    extra = np.einsum("pn,cnd->cpd", weights, mesh.points[mesh.cells]).reshape(-1, mesh.dimension)
    numbers = len(mesh.points) + np.arange(len(extra)).reshape(len(mesh.cells), -1)
    return Mesh(bend(np.vstack([mesh.points, extra])), np.hstack([mesh.cells, numbers]), kind.name)


def unit_mesh(cell_type, cells=2):
    linear = {"triangle6": "triangle", "quad9": "quad", "tetra10": "tetra"}.get(
        cell_type, cell_type
    )
    linear = linear.removesuffix("27")
    mesh = box_mesh([1.0] * (2 if linear in ("triangle", "quad") else 3), cells, linear)
    return mesh if linear == cell_type else second_order(mesh)


def bump(points, at=0.3):
    """A hill at the same share of each side of the points' bounding box."""
    shares = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    return np.exp(-((shares - at) ** 2).sum(axis=1) / 0.04)


def made_up(mesh, *, on_cells=False, extras=(), sensors=20, **changes):
    """`extras` are further fields: any of "truth", "std" and "inclusion"."""
    places = mesh.cell_centres if on_cells else mesh.points
    random = np.random.default_rng(0)
    fields = {
        "coefficient": np.exp(2 * bump(places) - 1.5 * bump(places, 0.75)),
        "truth": np.exp(2.3 * bump(places, 0.32) - 1.7 * bump(places, 0.75)),
        "std": 0.5 - 0.4 * bump(places, 0.5),
    }
    fields = {name: values for name, values in fields.items() if name in ("coefficient", *extras)}
    point_data = {"state": bump(mesh.points, 0.5), **({} if on_cells else fields)}
    cell_data = dict(fields) if on_cells else {}
    if "inclusion" in extras:
        above, below = (bump(mesh.cell_centres, at) > 0.5 for at in (0.3, 0.75))
        cell_data["inclusion"] = above.astype(int) - below
    times = np.linspace(0, 1, 40)
    measured = np.exp(times) + 0.01 * random.standard_normal(40)
    result = solve(
        lambda x: (np.exp(x * times), (times * np.exp(x * times))[:, None]),
        measured,
        [-1.0],
        noise_level=0.07,
        tau=1.0,
    )
    keys = ("converged", "stop_reason", "message", "iterations")
    reconstruction = Reconstruction(
        mesh=mesh,
        point_data=point_data,
        cell_data=cell_data,
        result=result,
        measured=measured,
        predicted=np.exp(result.x * times),
        sigma=np.full(40, 0.01),
        sensors=mesh.cell_centres[random.integers(len(mesh.cells), size=sensors)],
        summary={key: getattr(result, key) for key in keys},
    )
    return replace(reconstruction, **changes)
