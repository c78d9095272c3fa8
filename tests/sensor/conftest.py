import os

import pytest

from inlm_fem.sensor.pool import threads
from inlm_fem.workflows.sensor_data import MIRROR_VARIABLE

# For the whole session and its subprocesses: no test may download the paper's data.
os.environ[MIRROR_VARIABLE] = "file:///no-download-in-tests"


@pytest.fixture
def pool():
    with threads() as pool:
        yield pool
