import numpy as np
import pandas as pd
import pytest
from sensor_samples import curved_table, least_squares_prediction, linear_table, rmse

from inlm_fem.sensor.data.provide import simulate_sensors, write_simulation
from inlm_fem.sensor.train import train
from inlm_fem.support.errors import InputError

AIR = ["PT08.S1(CO)", "PT08.S2(NMHC)", "PT08.S3(NOx)", "PT08.S4(NO2)", "T", "RH"]
DRIFT = [f"s{number}" for number in (1, *range(3, 16))]


@pytest.mark.parametrize(
    "file, target, inputs, rows, errors",
    [
        ("AirQualityUCI.csv", "PT08.S5(O3)", AIR, (7191, 1800), (131.787, 173.952)),
        ("AirQualityUCI.csv", "C6H6(GT)", AIR, (7191, 1800), (1.18906, 1.71835)),
        ("gas_drift.csv", "s16", DRIFT, (4000, 397), (473.109, 808.218)),
    ],
)
def test_measured_tables_reach_the_least_squares_errors(shared, file, target, inputs, rows, errors):
    path = shared / "data/sensors" / file
    summary = train(path, target, inputs, missing=-200, test_rows=rows[1]).summary
    assert summary["converged"]
    assert (summary["train_rows"], summary["test_rows"]) == rows
    assert (summary["train_rmse"], summary["test_rmse"]) == pytest.approx(errors, rel=1e-5)


def test_benzene_with_eight_hidden_units(shared):
    path = shared / "data/sensors/AirQualityUCI.csv"
    frame = pd.read_csv(path, sep=";", decimal=",")
    for seed in range(3):
        found = train(frame, "C6H6(GT)", AIR, missing=-200, test_rows=1800, hidden=8, seed=seed)
        assert found.summary["stop_reason"] == "validation"
        assert found.summary["test_rmse"] < 0.048


@pytest.mark.parametrize("seed", range(12))
def test_any_units_offsets_and_outliers_give_least_squares(seed):
    random = np.random.default_rng(seed)
    plain = linear_table(int(random.integers(10, 3000)), seed, noise=10.0 ** random.integers(-3, 2))
    plain.iloc[0] *= 1 + 50 * (seed % 3 == 0)
    units, offsets = 10.0 ** random.integers(-12, 12, 4), 10.0 ** random.integers(0, 6, 4)
    frame = (plain + offsets) * units
    found = train(frame, "y", test_rows=0)
    expected = least_squares_prediction(plain, plain, list("abc"))
    assert found.result.converged
    assert found.summary["train_rmse"] / units[3] == pytest.approx(rmse(expected - plain.y), 1e-5)
    assert found.model.predict(frame) / units[3] - offsets[3] == pytest.approx(expected, abs=1e-4)


def test_exact_relation_reports_its_true_error():
    frame = linear_table(noise=1e-9)
    found = train(frame, "y", test_rows=0)
    assert found.result.converged
    error = rmse(found.model.predict(frame) - frame.y)
    assert found.summary["train_rmse"] == pytest.approx(error, rel=1e-3)
    assert error < 1e-6


@pytest.mark.parametrize("hidden", [None, 3])
def test_constant_and_collinear_inputs_are_named_and_harmless(hidden):
    frame = linear_table().assign(flat=0.1, mix=lambda f: f.a - 2 * f.b)
    found = train(frame, "y", hidden=hidden, test_rows=100)
    expected = least_squares_prediction(frame[:300], frame[300:], list("abc"))
    assert found.result.converged
    # Tanh units only approach a straight line. The target's own spread is 40 times this error.
    factor = 2 if hidden else 1 + 1e-7
    assert found.summary["test_rmse"] < factor * rmse(expected - frame.y[300:])
    assert found.model.predict(frame.assign(flat=9.0)) == pytest.approx(found.model.predict(frame))
    constant, collinear, *_ = found.summary["notes"]
    assert constant.startswith("'flat': constant") and "linear combination" in collinear


@pytest.mark.parametrize(
    "hidden, activation, limit", [(8, "tanh", 0.03), ((6, 4), "tanh", 0.03), (10, "paper", 0.1)]
)
def test_hidden_layers_learn_a_curve_and_stop_on_validation(hidden, activation, limit):
    frame = curved_table()
    found = train(frame, "y", hidden=hidden, activation=activation)
    summary, errors = found.summary, found.model.predict(frame) - frame.y
    assert summary["converged"] and summary["test_rmse"] < limit
    assert summary["train_rmse"] == pytest.approx(rmse(errors[:640]))
    assert summary["test_rmse"] == pytest.approx(rmse(errors[640:]))
    assert summary["validation_rmse"] == min(row["validation"] for row in found.result.history)


def test_data_with_no_noise_stop_too():
    frame = pd.DataFrame({"a": np.random.default_rng(0).uniform(-1, 1, 200)})
    summary = train(frame.assign(y=np.sin(2 * frame.a)), "y", hidden=6).summary
    assert summary["converged"] and summary["test_rmse"] < 1e-3


def test_test_rows_never_steer_and_the_seed_decides():
    frame = curved_table(300)
    spoilt = frame.copy()
    spoilt[240:] *= 100
    first, second, third = (
        train(data, "y", hidden=4, seed=seed).result.x
        for data, seed in ((frame, 1), (spoilt, 1), (frame, 2))
    )
    assert np.array_equal(first, second) and not np.allclose(first, third)


def test_several_files_with_gaps_and_other_column_order_are_one_table(tmp_path):
    frame = linear_table().assign(date="2024-01-01")
    frame.loc[[5, 250, 399], "b"] = np.nan
    frame[:150].to_csv(tmp_path / "1.csv", index=False)
    frame[150:].iloc[:, ::-1].to_parquet(tmp_path / "2.parquet", index=False)
    summary = train([tmp_path / "1.csv", tmp_path / "2.parquet"], "Y", test_rows=300).summary
    fitted, tested = frame.dropna()[:97], frame.dropna()[97:]
    errors = least_squares_prediction(fitted, tested, list("abc")) - tested.y
    assert summary["test_rmse"] == pytest.approx(rmse(errors))
    assert summary["performance"] == pytest.approx(1 - np.mean(np.abs(errors / tested.y)))
    assert summary["incomplete_rows"] == 3 and "3 of 400 rows" in summary["notes"][0]


def test_papers_format_gives_the_result_of_the_same_numbers_in_memory(tmp_path):
    found = train(write_simulation(500, 3, tmp_path), "s16")
    assert found.model.inputs == [f"s{number}" for number in range(1, 16)]
    expected = train(simulate_sensors(500, seed=3), "s16", found.model.inputs)
    assert found.result.x == pytest.approx(expected.result.x, rel=1e-9)


def test_unstated_marker_is_pointed_out():
    frame = linear_table()
    frame.loc[7, "a"] = -200
    assert "--missing -200" in train(frame, "y").summary["notes"][0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"target": "yy"}, "Did you mean 'y'"),
        ({"inputs": ["a", "y"]}, "is the target"),
        ({"inputs": ["a", "A"]}, "given twice"),
        ({"inputs": []}, "no column of numbers"),
        ({"test_rows": 398}, "Lower --test-rows"),
        ({"test_rows": -1}, "test_rows must be"),
        ({"hidden": (8, 0)}, "hidden must be"),
        ({"hidden": 10**9}, "the limit is"),
        ({"hidden": 2, "activation": "tahn"}, "Did you mean 'tanh'"),
        ({"activation": "tanh"}, "for hidden layers"),
        ({"resume": True}, "needs out"),
        ({"data": np.ones((9, 2))}, "not a ndarray"),
        ({"data": []}, "is empty"),
        ({"data": linear_table().assign(y=3.0)}, "nothing to learn"),
        ({"data": linear_table().assign(a=1.0), "inputs": "a"}, "every input is constant"),
        ({"data": linear_table().assign(a=np.nan), "inputs": "a"}, "no complete row.*'a'"),
        ({"data": linear_table() * [1, 1e200, 1, 1]}, "'b' has numbers too large"),
        ({"data": linear_table().assign(a=["x"] + ["1"] * 399)}, "row 0, column 'a'"),
        ({"scheduler": "local"}, "give files"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        train(**{"data": linear_table(), "target": "y", **options})


@pytest.mark.parametrize("bent", [True, False])
def test_the_linear_model_stands_beside_the_network(bent):
    frame = curved_table(400) if bent else linear_table(400)
    inputs = [name for name in frame if name != "y"]
    if not bent:  # The test rows lie far from the training rows, where tanh units level off.
        frame[320:] = frame[:320].mean() + 6 * (frame[320:] - frame[:320].mean())
    summary = train(frame, "y", hidden=4).summary
    errors = least_squares_prediction(frame[:320], frame, inputs) - frame.y
    assert summary["linear_train_rmse"] == pytest.approx(rmse(errors[:320]))
    assert summary["linear_test_rmse"] == pytest.approx(rmse(errors[320:]))
    assert any("linear model wins" in note for note in summary["notes"]) != bent


def test_decay_shrinks_the_weights_and_is_no_part_of_the_error():
    frame = curved_table(400)
    free, tamed = (train(frame, "y", hidden=4, decay=decay, test_rows=0) for decay in (0, 3))
    assert np.linalg.norm(tamed.result.x) < np.linalg.norm(free.result.x)
    assert tamed.summary["train_rmse"] == pytest.approx(rmse(tamed.model.predict(frame) - frame.y))
