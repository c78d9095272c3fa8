from inlm_fem.sensor.report import sensor_advice


def test_drift_is_pointed_out():
    assert "4.0 times" in next(sensor_advice({"train_rmse": 1, "test_rmse": 4}))
    assert "times" not in next(sensor_advice({"train_rmse": 1, "test_rmse": 1.1}))
