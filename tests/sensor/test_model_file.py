import json

import numpy as np
import pytest
from sensor_samples import curved_table

from inlm_fem.sensor.model_file import SensorModel
from inlm_fem.sensor.train import train
from inlm_fem.support.errors import InputError

TABLE = curved_table(200)


@pytest.fixture
def saved(tmp_path):
    train(TABLE, "y", hidden=(4, 3), max_iterations=5).model.save(tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.mark.parametrize("options", [{}, {"hidden": 3}, {"hidden": (4, 3), "activation": "paper"}])
def test_loaded_model_predicts_the_same_bits(tmp_path, options):
    model = train(TABLE, "y", max_iterations=5, **options).model
    model.save(tmp_path / "model.json")
    loaded = SensorModel.load(tmp_path)
    assert (loaded.inputs, loaded.target) == (["a", "b"], "y")
    assert np.array_equal(loaded.predict(TABLE[["b", "a"]]), model.predict(TABLE))


def test_file_means_what_the_manual_says(saved):
    content = json.loads(saved.read_text())
    offset, scale = (np.array(content["scaling"][key]) for key in ("offset", "scale"))
    signal = (TABLE[content["inputs"]].to_numpy() - offset[:-1]) / scale[:-1]
    for layer in content["layers"]:
        signal = signal @ np.transpose(layer["weights"]) + layer["bias"]
        signal = np.tanh(signal) if layer["activation"]["name"] == "tanh" else signal
    expected = offset[-1] + scale[-1] * signal[:, 0]
    assert SensorModel.load(saved).predict(TABLE) == pytest.approx(expected)


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda c: c.update(format=2), "Upgrade"),
        (lambda c: c.pop("layers"), "lacks 'layers'"),
        (lambda c: c.update(layers=c["layers"][:2]), "one output"),
        (lambda c: c.update(inputs="ab"), "a list is needed"),
        (lambda c: c["layers"][0]["weights"].pop(), "'weights' must be"),
        (lambda c: c["layers"][1].update(bias=[None, 1, 2]), "'bias' must be finite"),
        (lambda c: c["layers"][0]["activation"].update(name="relu"), "unknown activation"),
        (lambda c: c["scaling"].update(scale=[1, 0, 1]), "positive"),
    ],
)
def test_damaged_or_newer_model_is_refused(saved, damage, message):
    content = json.loads(saved.read_text())
    damage(content)
    saved.write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"model.json.*{message}"):
        SensorModel.load(saved)


def test_rows_with_a_gap_keep_their_place():
    model, holes = train(TABLE, "y", hidden=2, missing=-200, max_iterations=3).model, TABLE.copy()
    holes.loc[3, "a"], holes.loc[8, "b"], holes.loc[9, "y"] = np.nan, -200, np.nan
    expected = model.predict(TABLE)
    expected[[3, 8]] = np.nan
    assert np.array_equal(model.predict(holes), expected, equal_nan=True)
