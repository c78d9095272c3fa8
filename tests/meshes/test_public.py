"""Other projects' meshes: each has its listed size and carries a reconstruction."""

import csv

import numpy as np
import pytest
from conftest import SHARED

from inlm_fem.meshes.reading.reader import read_mesh
from inlm_fem.pde.runs.reconstruct import reconstruct
from inlm_fem.pde.runs.simulate import simulate
from inlm_fem.support.errors import InputError

FOLDER = SHARED / "data" / "meshes"
TABLE = (FOLDER / "expected.tsv").read_text().splitlines() if FOLDER.is_dir() else []
ROWS = {row["file"]: row for row in csv.DictReader(TABLE, delimiter="\t")}
SURFACES = ["surfacesphere_bin.msh", "chamonix_surf.meshb"]
LOADED = [name for name in ROWS if name not in SURFACES]


@pytest.mark.parametrize("name", [name for name in LOADED if ROWS[name]["measure"]])
def test_size_is_the_listed_one(name):
    mesh, row = read_mesh(FOLDER / name), ROWS[name]
    assert mesh.dimension == int(row["dimension"])
    assert mesh.measure == pytest.approx(
        float(row["measure"]), rel=[1e-6, 0.01][mesh.kind.order - 1]
    )
    if "+" not in row["cell_types"]:
        assert (mesh.cell_type, len(mesh.cells)) == (row["cell_types"], int(row["cells"]))


@pytest.mark.parametrize("name", SURFACES)
def test_curved_surfaces_are_refused(shared, name):
    with pytest.raises(InputError, match=f"{name}.*curved"):
        read_mesh(FOLDER / name)


FAULTS = SHARED / "faults" / "meshes"
LINES = (FAULTS / "expected.tsv").read_text().splitlines() if FAULTS.is_dir() else []
AWKWARD = list(csv.DictReader(LINES, delimiter="\t"))


@pytest.mark.parametrize("row", AWKWARD, ids=lambda r: r["file"])
def test_awkward_files_keep_their_size_and_names(row):
    if row["outcome"] == "refuse":
        with pytest.raises(InputError, match=row["file"]):
            read_mesh(FAULTS / row["file"])
        return
    mesh = read_mesh(FAULTS / row["file"])
    assert mesh.measure == pytest.approx(float(row["measure"]), rel=1e-5)
    assert set(row["names"].split(",")) <= {"", *mesh.boundaries, *mesh.regions}


def test_side_sets_of_cubit_shells_cover_the_exterior(shared):
    mesh = read_mesh(FOLDER / "squaremotor-30.exo")
    both = mesh.boundary(["OuterBoundary", "InnerBoundary", "all"])
    assert (
        len(mesh.boundary(100)) + len(mesh.boundary(101)) == len(both) == len(mesh.exterior_facets)
    )


@pytest.mark.parametrize("name", LOADED)
def test_mesh_carries_a_reconstruction(name, tmp_path):
    mesh = read_mesh(FOLDER / name)
    start, width = mesh.points[:, 0].min(), np.ptp(mesh.points[:, 0])
    sensors = mesh.cell_centres[:: len(mesh.cells) // 150 + 1]
    header = ",".join("xyz"[: mesh.dimension])
    np.savetxt(tmp_path / "sensors.csv", sensors, delimiter=",", header=header, comments="")
    case = tmp_path / "case.toml"
    case.write_text(f"""
        mesh = {{ file = '{FOLDER / name}', order = {2 if len(mesh.cells) < 150 else 1} }}
        equation = {{ source = 1 }}
        boundary = [{{ on = "all", value = 0 }}]
        data = {{ file = "sensors.csv" }}
        prior = {{ length = {width} }}
        [unknown]
        coefficient = "diffusion"
        log = true
        initial = 1
        truth = "2 + (x - {start}) / {width}"
    """)
    readings = simulate(case, noise=0.002, out=tmp_path / "simulated")["value"]
    noise_level = float(0.002 * np.linalg.norm(readings))
    data = {"data.file": "simulated/simulated.csv", "data.noise_level": noise_level}
    result = reconstruct(case, data)
    assert result.summary["relative_error"] < 0.3  # The start has 1.
