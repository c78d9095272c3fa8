import pytest

from inlm_fem.sensor.pool import threads


@pytest.fixture
def pool():
    with threads() as pool:
        yield pool
