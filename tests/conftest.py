import os

import pytest

from benchmarks.harness import PUBLIC_DATA as SHARED

# Before NumPy loads. The tests' matrices are small, and parallel workers already fill the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_configure():
    from inlm_fem.sensor.data.provide import MIRROR_VARIABLE

    # For subprocesses too: no test may download the paper's data.
    os.environ[MIRROR_VARIABLE] = "file:///no-download-in-tests"


@pytest.fixture(scope="session")
def shared():
    """Public meshes, cases and tables that the project may not ship."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the public data are absent; see docs/public-data.md")
    return SHARED
