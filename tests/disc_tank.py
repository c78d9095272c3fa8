"""A small round tank with electrodes, and cases on it."""

import itertools

import meshio
import numpy as np
from scipy.spatial import Delaunay

from inlm_fem.fem.space import CellSpace
from inlm_fem.meshes.mesh import Mesh
from inlm_fem.pde.electrodes.body import ElectrodeBody
from inlm_fem.pde.electrodes.model import ElectrodeModel
from inlm_fem.pde.electrodes.rows import ElectrodeRows

HEADER = "a,b,m,n,current,voltage"
CASE = """
[mesh]
file = "disc.msh"
order = 2
[electrodes]
on = "e*"
contact_impedance = 0.01
[unknown]
coefficient = "diffusion"
log = true
[prior]
kind = "edges"
[data]
file = "target.csv"
reference = "water.csv"
[output]
inclusions = true
"""


def disc(count=16, facets=2):
    """The unit disc. Electrode l starts at the angle 2 pi l / count, and is as wide as a gap."""
    on_rim = 2 * count * facets
    rings = [np.exp(2j * np.pi * np.arange(on_rim) / on_rim), [0]]
    for radius in np.linspace(1, 0, round(on_rim / 5.5), endpoint=False)[1:]:
        number = round(on_rim * radius)
        rings.append(radius * np.exp(2j * np.pi * (np.arange(number) + 0.3) / number))
    points = np.concatenate(rings).view(float).reshape(-1, 2)
    starts = 2 * facets * np.arange(count)[:, None] + np.arange(facets)
    boundaries = {f"e{k + 1}": np.column_stack([s, s + 1]) for k, s in enumerate(starts)}
    return Mesh(points, Delaunay(points).simplices, "triangle", boundaries)


def body_on(space, **options):
    return ElectrodeBody(space, list(space.mesh.boundaries.values()), **options)


def usual_rows(count=16, skips=(1, 5)):
    """Currents between electrodes some places apart, and voltages between all neighbours."""
    numbers = itertools.product(skips, range(count), range(count))
    electrodes = np.array([(a, a + skip, m, m + 1) for skip, a, m in numbers]) % count
    return ElectrodeRows(electrodes, np.full(len(electrodes), 0.5), count)


def voltages(rows, objects=(), water=2.0, impedances=0.01, facets=4):
    """On a finer mesh than the case's. An object is (x, y, radius, contrast)."""
    mesh = disc(rows.count, facets)
    conductivity = np.full(len(mesh.cells), water)
    for *centre, radius, contrast in objects:
        conductivity[np.hypot(*(mesh.cell_centres - centre).T) < radius] *= contrast
    body = body_on(CellSpace(mesh), order=2)
    return ElectrodeModel(body, np.full(rows.count, impedances), rows, rows.selection)(
        conductivity
    )[0]


def write_rows(path, rows, values, kept=slice(None)):
    table = np.column_stack([rows.electrodes + 1, rows.currents, values])[kept]
    np.savetxt(path, table, "%.12g", ",", header=HEADER, comments="")


def write_case(folder, objects, noise=1e-4, drift=1.0, **tank):
    """Returns the case file."""
    mesh, rows, rng = disc(), usual_rows(), np.random.default_rng(0)
    lines = np.vstack(list(mesh.boundaries.values()))
    tags = [np.repeat(np.arange(1, 17), 2), np.ones(len(mesh.cells), int)]
    meshio.Mesh(
        np.pad(mesh.points, [(0, 0), (0, 1)]),
        [("line", lines), ("triangle", mesh.cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array([k + 1, 1]) for k, name in enumerate(mesh.boundaries)},
    ).write(folder / "disc.msh", "gmsh22", binary=False)
    for name, exact in {
        "water": voltages(rows, **tank),
        "target": voltages(rows, objects, 2.0 * drift, **tank),
    }.items():
        write_rows(folder / f"{name}.csv", rows, exact + noise * rng.standard_normal(len(rows)))
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"
