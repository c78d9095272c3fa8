from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Public meshes, cases and tables that the project may not ship."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the public data in ../shared are absent")
    return SHARED
