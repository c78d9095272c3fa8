"""What the keys of a case file mean, against solutions that are known."""

import re

import meshio
import numpy as np
import pandas as pd
import pytest
from small_cases import PLATE, WELLS, plate_case, wells_case, write_case

from inlm_fem.meshes.box import box_mesh
from inlm_fem.pde.paper.problem import paper_problem
from inlm_fem.pde.runs.reconstruct import reconstruct
from inlm_fem.pde.runs.simulate import simulate
from inlm_fem.pde.runs.sweep import sweep
from inlm_fem.support.errors import InputError

ROD = """
[mesh]
box = [1, 1]
cells = 4
order = 2

[[boundary]]
on = "left"
value = 1

[unknown]
coefficient = "reaction"
truth = 0

[data]
file = "readings.csv"
"""
X = np.array([0.2, 0.5, 0.9])
PLACES = {"x": X, "y": [0.3, 0.6, 0.1]}

GRID = """
[mesh]
grid = 100

[equation]
source = "200*exp(-10*((x-0.5)^2 + (y-0.5)^2))"

[unknown]
coefficient = "reaction"
truth = { file = "truth.npy" }

[data]
file = "state.npy"
noise_level = 0
"""


def write_mesh(path, cells=4, plane=(0, 1), size=(1, 1), **fields):
    """Each field is a function of x, on the nodes, or in the cells if its name starts with c."""
    mesh = box_mesh(size, cells)
    points = np.zeros((len(mesh.points), 3))
    points[:, plane] = mesh.points
    meshio.Mesh(
        points,
        [("triangle", mesh.cells)],
        point_data={k: f(mesh.points[:, 0]) for k, f in fields.items() if k[0] != "c"},
        cell_data={k: [f(mesh.cell_centres[:, 0])] for k, f in fields.items() if k[0] == "c"},
    ).write(path)


@pytest.mark.parametrize(
    ("overrides", "exact"),
    [
        (['boundary.1={on="right", value="2 + x"}'], 1 + 2 * X),
        (['boundary.1={where="x == 1", flux=3}', "equation.diffusion=2"], 1 + 1.5 * X),
        (['boundary.1={on=["right"], transfer=1, ambient=5}'], 1 + 2 * X),
        (["equation.source=2"], 1 + 2 * X - X**2),
        (['boundary.1={on="left", value=4}'], 4 + 0 * X),
        (["unknown.coefficient=source", "unknown.truth=2", "equation.source=9"], 1 + 2 * X - X**2),
        (
            [
                "equation.diffusion=1 + x",
                "equation.source=-1",
                "boundary.on=all",
                "boundary.value=x",
            ],
            X,
        ),
    ],
)
def test_equation_and_boundaries(tmp_path, overrides, exact):
    path = write_case(tmp_path, ROD, readings=PLACES)
    assert simulate(path, overrides)["value"] == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    "diffusion",
    [
        '{ "1" = 1, "2" = 4 }',
        '{ "*" = 1, "2" = 4 }',
        '{ field = "conductivity" }',
        '{ file = "rod.vtu", field = "conductivity" }',
        '{ file = "coarse.vtu" }',
        '"where(x < 0.5, 1, 4)"',
    ],
)
@pytest.mark.parametrize("refine", [0, 1])
def test_a_field_in_each_of_its_forms(tmp_path, diffusion, refine):
    def conductivity(x):
        return np.where(x < 0.5, 1.0, 4.0)

    write_mesh(tmp_path / "rod.vtu", conductivity=conductivity, code=lambda x: 1 + (x > 0.5))
    write_mesh(tmp_path / "coarse.vtu", cells=2, conductivity=conductivity)
    overrides = [
        *("mesh.file=rod.vtu", "mesh.regions=code", f"mesh.refine={refine}"),
        *("boundary.where=x == 0", 'boundary.1={where="x == 1", flux=1}'),
        f"equation.diffusion={diffusion}",
    ]
    values = simulate(write_case(tmp_path, ROD, readings=PLACES), overrides)["value"]
    assert values == pytest.approx([1.2, 1.5, 1.6])


def test_a_mesh_in_the_xz_plane_keeps_its_coordinates(tmp_path):
    write_mesh(tmp_path / "wall.vtu", plane=(0, 2))
    path = write_case(tmp_path, ROD, readings={"x": X, "y": 0, "z": [0.1, 0.2, 0.3]})
    overrides = ["mesh.file=wall.vtu", "boundary.on=all", "boundary.value=x + 10*z"]
    assert simulate(path, overrides)["value"] == pytest.approx(X + [1, 2, 3])


def test_point_sources_are_reciprocal_and_rows_keep_their_order(tmp_path):
    rows = {"tag": ["a", "b", "c"], "x": [0.25, 0.75, 0.25], "y": 0.5}
    path = write_case(tmp_path, WELLS, readings={**rows, "experiment": ["east", "West", "west"]})
    columns = simulate(path)
    assert list(columns) == ["tag", "x", "y", "experiment", "value"]
    assert list(columns["tag"]) == rows["tag"]
    at_west, at_east, at_source = columns["value"]
    assert at_west == pytest.approx(at_east)
    assert at_source > 10 * at_west > 0


def test_simulated_noise_has_the_stated_norm_and_seed(tmp_path):
    path = plate_case(tmp_path)
    exact, noisy = simulate(path)["value"], simulate(path, noise=0.01, seed=1)["value"]
    assert np.linalg.norm(noisy - exact) == pytest.approx(0.01 * np.linalg.norm(exact))
    assert np.array_equal(noisy, simulate(path, noise=0.01, seed=1)["value"])
    assert not np.array_equal(noisy, simulate(path, noise=0.01, seed=2)["value"])


def test_the_truth_never_steers(tmp_path):
    path = plate_case(tmp_path)
    with_truth, without = reconstruct(path), reconstruct(path, {"unknown.truth": None})
    assert with_truth.summary["relative_error"] < 0.1
    assert "relative_error" not in without.summary
    assert np.array_equal(with_truth.coefficient, without.coefficient)


def test_missing_readings_are_counted_and_the_noise_norm_follows(tmp_path):
    path = plate_case(tmp_path)
    table = pd.read_csv(tmp_path / "readings.csv")
    write_case(tmp_path, PLATE, fewer=table[6:])
    table.loc[:3, "value"], table.loc[4:5, "value"] = np.nan, -200
    write_case(tmp_path, PLATE, readings=table)
    found = reconstruct(path, ["data.missing=-200"])
    assert found.summary["noise_level"] == pytest.approx(0.01 * 12)
    assert "6 of 150 readings are missing" in found.summary["notes"][0]
    assert found.coefficient == pytest.approx(
        reconstruct(path, ["data.file=fewer.csv"]).coefficient
    )


def test_a_sigma_for_each_reading_weighs_it(tmp_path):
    path = plate_case(tmp_path)
    table = pd.read_csv(tmp_path / "readings.csv").assign(sigma=0.01)
    table.loc[:9, ["value", "sigma"]] += 3.0
    found = reconstruct(write_case(tmp_path, PLATE, readings=table), ["data.sigma="])
    assert found.summary["noise_level"] == pytest.approx(np.sqrt(150))
    misfit = (found.predicted - table["value"]) / table["sigma"]
    assert found.result.residual_norm == pytest.approx(np.linalg.norm(misfit))
    assert found.summary["relative_error"] < 0.1
    assert reconstruct(path, ["data.sigma=5"]).coefficient == pytest.approx(found.coefficient)


def test_with_no_noise_level_it_is_estimated(tmp_path):
    found = reconstruct(plate_case(tmp_path), ["data.sigma="])
    assert found.result.converged
    assert found.summary["noise_level"] == pytest.approx(0.01 * np.sqrt(150), rel=0.3)


@pytest.mark.parametrize("name", ["u", "cell_u"])
@pytest.mark.parametrize("cells", [(16, 8), (21, 13)], ids=["same mesh", "another mesh"])
def test_a_field_as_data(tmp_path, name, cells):
    write_mesh(tmp_path / "camera.vtu", cells, size=(2, 1), **{name: np.zeros_like})
    path = write_case(tmp_path, PLATE.replace('"readings.csv"', f'"camera.vtu"\nfield = "{name}"'))
    simulate(path, noise=0.002, out=tmp_path / "made")
    found = reconstruct(path, ["data.file=made/simulated.vtu", "data.sigma=0.012"])
    assert found.summary["noise_level"] == pytest.approx(0.012 * np.sqrt(2)), "the L2 norm"
    assert found.summary["relative_error"] < 0.1


def test_several_experiments_share_the_unknown(tmp_path):
    found = reconstruct(wells_case(tmp_path))
    assert found.result.converged
    assert found.summary["relative_error"] < 0.1
    assert {"state", "state_west", "state_east", "state_flow"} <= set(found.point_data)
    assert found.to_pyvista()["coefficient"] == pytest.approx(found.coefficient)
    assert "relative error" in repr(found) and "<table>" in found._repr_html_()


@pytest.mark.parametrize("log", [True, False])
@pytest.mark.parametrize("unit", [1e-9, 1e4])
def test_with_no_start_the_units_do_not_matter(tmp_path, log, unit):
    path = wells_case(tmp_path)
    table = pd.read_csv(tmp_path / "readings.csv")
    write_case(tmp_path, WELLS, readings=table.assign(value=table["value"] / unit))
    overrides = {"unknown.initial": None, "unknown.log": log, "data.sigma": 0.0005 / unit}
    found = reconstruct(path, {**overrides, "unknown.truth": f"{unit} * exp(sin(3*x)*y)"})
    assert np.abs(found.coefficient / found.point_data["truth"] - 1).mean() < 0.05


def test_a_diffusion_stays_positive_though_the_data_ask_for_less(tmp_path):
    path = write_case(tmp_path, ROD, readings={**PLACES, "value": [1e7, -1e7, 1e7]})
    overrides = ["unknown.coefficient=diffusion", "unknown.truth=", "unknown.initial=1"]
    found = reconstruct(path, [*overrides, "equation.source=1", "data.sigma=1"])
    assert not found.result.converged
    assert 0 < found.coefficient.min() < 0.1


def test_an_insulated_body_needs_no_start(tmp_path):
    path = write_case(tmp_path, ROD, readings={**PLACES, "value": 0.25})
    found = reconstruct(path, ["boundary=", "equation.source=10", "data.sigma=1e-4"])
    assert found.coefficient == pytest.approx(40, rel=1e-2)


def test_one_value_for_each_region(tmp_path):
    write_mesh(tmp_path / "rod.vtu", code=lambda x: 1 + (x > 0.5))
    path = write_case(tmp_path, ROD, readings={**PLACES, "value": [1.2, 1.5, 1.6]})
    overrides = [
        *("mesh.file=rod.vtu", "mesh.regions=code", "data.noise_level=0"),
        *("boundary.where=x == 0", 'boundary.1={where="x == 1", flux=1}'),
        'unknown={coefficient="diffusion", space="regions", initial=2}',
    ]
    assert reconstruct(path, overrides).summary["regions"] == pytest.approx({"1": 1, "2": 4})


@pytest.mark.parametrize("file", ["state.npy", "state.txt", "state.csv"])
def test_a_grid_case_with_numbers_is_the_papers_algorithm(tmp_path, file):
    paper = paper_problem()
    state = paper.exact_data.reshape(100, 100)
    np.save(tmp_path / "truth.npy", paper.truth.reshape(100, 100))
    np.save(tmp_path / "state.npy", state)
    np.savetxt(tmp_path / "state.txt", state, header="u at x, y")
    np.savetxt(tmp_path / "state.csv", state, delimiter=",")
    solver = "solver={inertia=0.6, damping=0.1, cg_steps=2, tau=1, max_iterations=10}"
    history = reconstruct(write_case(tmp_path, GRID), [solver, f"data.file={file}"]).result.history
    errors = [history[k]["relative_error"] for k in (1, 10)]
    assert errors == pytest.approx([0.749935, 0.509653], abs=1e-6)


def test_rows_of_a_grid_array_run_along_x(tmp_path):
    path = write_case(tmp_path, GRID)
    overrides = ["mesh.grid=5", "data.file=", "unknown.truth=0", "equation.source=0"]
    simulate(path, [*overrides, 'boundary={where="x == 1", value=1}'], out=tmp_path / "made")
    state = np.load(tmp_path / "made" / "simulated.npy")
    assert (np.diff(state, axis=1) > 0).all()
    assert state == pytest.approx(state[::-1])


def test_readings_at_points_on_a_grid(tmp_path):
    np.savetxt(tmp_path / "points.txt", [[0.5, 0.5, 9], [0.25, 0.5, 7]], header="x y value")
    overrides = ["mesh.grid=20", "unknown.truth=", "data.file=points.txt", "data.sigma=0.001"]
    found = reconstruct(write_case(tmp_path, GRID), overrides)
    assert found.predicted == pytest.approx([9, 7], abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 5 6\n", "the array is 2 x 3, but grid = 3 needs 3 x 3"),
        ("1 2 3\n4 5\n7 8 9\n", "line 2: has 2 numbers"),
        ("1;2;3\n4;five;6\n7;8;9\n", "line 2: could not convert"),
        ("1,2,3\n4,inf,6\n7,8,9\n", "the entry [1, 1] is infinite"),
    ],
)
def test_bad_grid_arrays(tmp_path, text, message):
    (tmp_path / "u.txt").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        reconstruct(
            write_case(tmp_path, GRID), ["mesh.grid=3", "unknown.truth=", "data.file=u.txt"]
        )


def test_a_grid_array_from_a_european_spreadsheet(tmp_path):
    (tmp_path / "u.csv").write_text("1,5;2;3\n4;;6\n7;8;9,25\n")
    overrides = ["mesh.grid=3", "unknown.truth=", "data.file=u.csv", "solver.max_iterations=0"]
    found = reconstruct(write_case(tmp_path, GRID), overrides)
    assert list(found.measured) == [1.5, 2, 3, 4, 6, 7, 8, 9.25]


def test_a_sweep_is_each_run_in_turn(tmp_path):
    path = plate_case(tmp_path)
    runs = sweep(path, {"prior.kind": ["l2", "h1"], "solver.inertia": np.array([0, 0.3])})
    assert runs[1].summary["overrides"]["prior.kind"] == "l2"
    alone = reconstruct(path, {"prior.kind": "h1", "solver.inertia": 0})
    assert [np.array_equal(run.coefficient, alone.coefficient) for run in runs] == [0, 0, 1, 0]


GOOD = {**PLACES, "value": [1.0, 2.0, 3.0]}


@pytest.mark.parametrize(
    ("overrides", "table", "message"),
    [
        ([], {**GOOD, "x": [0.2, 3.0, 0.5]}, "readings.csv, row 3: The point (3, 0.6) lies 2 "),
        ([], {**GOOD, "y": [0.2, 0.3, None]}, "row 4: the reading lacks a coordinate"),
        ([], {**GOOD, "sigma": [1, 0, 1]}, "row 3: sigma must be positive"),
        ([], {**GOOD, "sigma": [1, None, 1]}, "row 3: sigma is empty"),
        ([], {**GOOD, "value": [1, "broken", 3]}, "broken"),
        ([], {**GOOD, "value": np.nan}, "readings"),
        ([], {**GOOD, "z": [0, 0, 1]}, "row 4: z differs"),
        ([], {**PLACES, "head": 1.0}, 'field = "..."'),
        ([], {**GOOD, "experiment": ["a", "b", "a"]}, "defines no [[experiment]]"),
        (['experiment=[{name="a"}, {name="b"}]'], GOOD, "needs a column 'experiment'"),
        (['experiment=[{name="a"}, {name="A"}]'], GOOD, "names two experiments"),
        (['experiment={name="west"}'], {**GOOD, "experiment": "wets"}, "Did you mean 'west'"),
        (["data.file=reading.csv"], GOOD, "Did you mean 'readings.csv'"),
        (["data.file="], GOOD, "data.file: this key is missing"),
        (["boundary.on=lefd"], GOOD, "boundary.0.on: the box has no boundary 'lefd'"),
        (["boundary.where=x > 5"], GOOD, "holds on no facet of the boundary, which has x from 0"),
        (["boundary.where=x"], GOOD, "is not a condition"),
        (["boundary.ambient=1"], GOOD, "goes with transfer"),
        (["equation.diffusion=x - 0.5"], GOOD, "equation.diffusion: must be positive"),
        (["equation.source=log(x - 2)"], GOOD, "equation.source: the formula gives nan"),
        (["equation.point_sources={at=[4, 0], strength=1}"], GOOD, "point_sources: The point"),
        (["equation.point_sources={at=[4], strength=1}"], GOOD, "needs the coordinates [x, y]"),
        (["unknown.log=true"], GOOD, "unknown.truth: with log = true it must be positive"),
        (["unknown.lower=2", "unknown.upper=1"], GOOD, "lies below the lower one"),
        (["unknown.space=regions"], GOOD, "has no regions"),
        (["boundary.value=0"], GOOD, "nothing drives the equation"),
        (["mesh.cells=100000"], GOOD, "limit"),
        (["mesh.refine=40"], GOOD, "limit"),
        (["mesh.grid=10"], GOOD, "mesh.order: a grid has none"),
        (["solver.linear_solver=amd"], GOOD, "amg"),
    ],
)
def test_mistakes_are_named(tmp_path, overrides, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        reconstruct(write_case(tmp_path, ROD, readings=table), overrides)


def test_the_plate(shared):
    found = reconstruct(shared / "cases/plate/case.toml")
    assert found.result.converged
    assert found.summary["relative_error"] < 0.10


def test_the_aquifer_matches_hippylib(shared):
    folder = shared / "cases/aquifer"
    exact = pd.read_csv(folder / "wells_exact.csv")["value"].to_numpy()
    assert simulate(folder)["value"] == pytest.approx(exact, abs=1e-8)
    assert reconstruct(folder).summary["relative_error"] < 0.575, "that of hIPPYlib's MAP point"


def test_the_blocks_match_the_published_outputs(shared):
    folder = shared / "cases/blocks"
    published = pd.read_csv(folder / "forward_expected.csv")
    for name in published.columns[2:]:
        values = simulate(folder, {"unknown.truth.field": name})["value"]
        assert values == pytest.approx(published[name].to_numpy(), abs=1e-8)


def test_the_soft_and_the_stiff_block_are_found(shared):
    found = reconstruct(shared / "cases/blocks")
    truth = found.cell_data["truth"]
    assert truth[found.coefficient.argmin()] == pytest.approx(truth.min())
    assert truth[found.coefficient.argmax()] == pytest.approx(truth.max())
