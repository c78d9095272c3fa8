import numpy as np
import pytest

from inlm_fem.sensor.moments import Moments


@pytest.mark.parametrize("width", [2, 15, 40])
@pytest.mark.parametrize("rows", [2, 1023, 1024, 3000, 40_000])
def test_moments_equal_numpys(width, rows):
    table = 1e3 + np.random.default_rng(rows).standard_normal((width, rows))
    moments = Moments.of(list(table))
    np.testing.assert_allclose(moments.mean, table.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(moments.scatter / (rows - 1), np.cov(table), atol=1e-10)
    np.testing.assert_allclose([moments.low, moments.high], [table.min(1), table.max(1)])
